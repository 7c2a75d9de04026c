import datetime
import io
import sys
import zipfile

import pytest
from common import LOGS

import jaxgrp
from jaxgrp import InputError


def workbook(sheets, hidden=(), number_format=None):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for [cell, *_] in sheet.iter_rows(min_row=2) if number_format else ():
            cell.number_format = number_format
    book.active = len(sheets) - 1
    book.save(buffer := io.BytesIO())
    return io.BytesIO(buffer.getvalue())


def test_formulas_with_no_stored_value_are_named():
    with pytest.raises(InputError, match="cell A3 holds a formula"):
        jaxgrp.read(workbook({"Log": [["gap"], [3], ["=A2*2"], [5]]}))
    with pytest.raises(InputError, match="cell B2 holds a formula"):
        jaxgrp.read(workbook({"Log": [["Pump", "Spell"], ["a", "=1+1"], ["a", "=2+1"]]}))
    history = jaxgrp.read(workbook({"Log": [["gap", "mean so far"], [3, "=A2"], [5, "=A3"]]}))
    assert history.gaps.tolist() == [3, 5] and "B2" in history.notes[0]


@pytest.mark.parametrize("number_format", ["h:mm", "[h]:mm"])
def test_durations_over_a_day(number_format):
    hours = [5.5, 30, 24, 2000.25]
    book = workbook({"Log": [["gap"], *([one / 24] for one in hours)]}, number_format=number_format)
    history = jaxgrp.read(book)
    assert history.gaps == pytest.approx(hours) and history.unit == "hours"


def test_a_hidden_sheet_never_wins():
    sheets = {"Old": [["gap"], [1], [2]], "Log": [["Spell"], [30], [7], [19]]}
    assert jaxgrp.read(workbook(sheets, hidden=["Old"])).gaps.tolist() == [30, 7, 19]
    assert jaxgrp.read(workbook(sheets, hidden=["Old"]), sheet="old").gaps.tolist() == [1, 2]
    with pytest.raises(InputError, match="Which sheet"):
        jaxgrp.read(workbook(sheets))


@pytest.mark.parametrize(("library", "member"), [("openpyxl", "xl/workbook.xml"), ("python_calamine", "content.xml")])
def test_an_absent_library_is_named(library, member, command, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "log", "w") as book:
        book.writestr(member, "")
    monkeypatch.setitem(sys.modules, library, None)
    outcome = command("fit", tmp_path / "log")
    assert outcome.refused(library, "CSV") and "damaged" not in outcome.err


def test_xls_and_ods(tmp_path):
    pytest.importorskip("python_calamine")
    xlwt = pytest.importorskip("xlwt")
    dates = [datetime.datetime(2024, 1, 1, 6), datetime.datetime(2024, 1, 3), datetime.datetime(2024, 2, 2, 12)]
    book = xlwt.Workbook()
    sheet = book.add_sheet("Log")
    sheet.write(0, 0, "Raised")
    for row, date in enumerate(dates, 1):
        sheet.write(row, 0, date, xlwt.easyxf(num_format_str="dd/mm/yyyy hh:mm"))
    book.save(tmp_path / "log.xls")
    written_by_odfpy = LOGS / "dates.ods"  # With the same dates.
    for path in (written_by_odfpy, tmp_path / "log.xls"):
        assert jaxgrp.read(path).gaps.tolist() == [1.75, 30.5]
    sheet.write(4, 0, xlwt.Formula("1+1"))
    sheet.write(5, 0, dates[-1], xlwt.easyxf(num_format_str="dd/mm/yyyy"))
    book.save(tmp_path / "log.xls")
    with pytest.raises(InputError, match=r"row 5.*missing"):
        jaxgrp.read(tmp_path / "log.xls")
