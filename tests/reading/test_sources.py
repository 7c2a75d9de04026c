"""Several files as one log, JSON, and cells that other formats store oddly."""

import datetime
import io
import json
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from common import LOGS, after_answers, assert_same_history, figures, read_text

import jaxgrp
from jaxgrp import InputError
from jaxgrp.history.jobs import Jobs

ORDERS = pd.read_csv(LOGS / "work_orders.csv")
LABELS = {"INSP": "ignore", "REPL": "new"}
WHOLE = jaxgrp.read(ORDERS, labels=LABELS)


@pytest.mark.parametrize("columns", [list(ORDERS), list(ORDERS)[1:]], ids=["numbered", "not numbered"])
def test_overlapping_files_are_one_log(columns, command, tmp_path):
    ORDERS[150:].to_csv(tmp_path / "b.csv", index=False, columns=columns[::-1], sep=";")
    ORDERS[:200].to_csv(tmp_path / "a.csv", index=False, columns=columns)
    assert_same_history(jaxgrp.read([tmp_path / "b.csv", str(tmp_path / "a.csv")], labels=LABELS), WHOLE)
    assert command("inspect", tmp_path / "a.csv", tmp_path / "b.csv", "--json").json["data"]["planned"] == 44


def test_the_later_export_of_an_order_counts():
    history = jaxgrp.read(
        [ORDERS[150:], ORDERS[:200].assign(Cost=ORDERS.Cost.mask(ORDERS.index >= 150, 1))], labels=LABELS
    )
    assert Jobs.of(history).failures.mean_cost() == pytest.approx(5766.40, abs=0.005)


def test_numbers_that_start_again_in_each_file_are_other_orders():
    parts = [part.assign(**{"WO Number": range(len(part))}) for part in (ORDERS[:150], ORDERS[150:])]
    assert_same_history(jaxgrp.read(parts, labels=LABELS), WHOLE)


def test_an_error_names_its_file_and_row(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"a.csv": "time\n1\n2", "b.csv": "time\n3\nsoon", "c.csv": "Zeit\n4"}.items():
        (tmp_path / name).write_text(text)
    assert command("fit", "a.csv", "b.csv").refused("Row 3 of b.csv")
    assert command("fit", "a.csv", "c.csv").refused("same names")
    assert command("fit", "a.csv", "d.csv").refused("Cannot read d.csv")


def test_a_file_for_each_machine():
    parts = [pd.DataFrame({"time": times}) for times in ([3, 9, 20], [4, 9, 15])]
    history, question = after_answers(parts)
    assert "a system of its own" in question and figures(history) == (2, 6, 0, 35)


FORMS = {
    "records": lambda frame: frame.to_json(orient="records"),
    "lines": lambda frame: frame.to_json(orient="records", lines=True),
    "columns": lambda frame: frame.to_json(),
    "split": lambda frame: frame.to_json(orient="split"),
    "nested": lambda frame: json.dumps(
        {"count": 1, "features": [{"attributes": one} for one in json.loads(frame.to_json(orient="records"))]}
    ),
    "milliseconds": lambda frame: frame.assign(
        **{name: pd.to_datetime(frame[name]).astype("M8[ms]").astype(int) for name in ("Start Date", "End Date")}
    ).to_json(orient="records"),
}


@pytest.mark.parametrize("form", FORMS)
def test_json(form, command, tmp_path):
    (tmp_path / "log.json").write_text(FORMS[form](ORDERS))
    assert_same_history(jaxgrp.read(tmp_path / "log.json", labels=LABELS), WHOLE)
    assert command("fit", tmp_path / "log.json").refused("question")


def test_a_list_of_records_for_each_machine():
    machines = {name: [{"asset": name, "time": time} for time in times] for name, times in (("A", [3, 9]), ("B", [4]))}
    assert figures(read_text(json.dumps(machines))) == (2, 3, 0, 13)


def test_an_order_whose_date_was_corrected_counts_once():
    earlier = ORDERS[:200].copy()
    last = earlier.index[earlier["Work Type"] == "CM"][-1]
    earlier.loc[last, "Start Date"] = ORDERS["Start Date"][last - 1]
    assert_same_history(jaxgrp.read([earlier.loc[:last], ORDERS[last:]], labels=LABELS), WHOLE)


def test_broken_json_and_an_endless_line():
    with pytest.raises(InputError, match=r"not valid JSON.*line 2"):
        read_text('{"gap": 3}\n{"gap": 4')
    with pytest.raises(InputError, match="A line has over"):
        read_text("1," * 2**21)


def test_parquet_with_binary_text_and_a_placeholder_date():
    days = [datetime.datetime(2021, 1, day) for day in (1, 5, 9)]
    columns = {
        "date": days,
        "event": [b"failure", b"planned", b"failure"],
        "exit": [datetime.datetime(9999, 12, 31)] * 3,
    }
    pq.write_table(pa.table(columns), file := io.BytesIO(), use_deprecated_int96_timestamps=True)
    assert figures(jaxgrp.read(io.BytesIO(file.getvalue()))) == (1, 1, 1, 8)


MERGED = [["asset", "gap"], ["A", 3], [None, 4], ["B", 5], ["A", 6], [None, 7]]


def test_merged_cells_in_xlsx(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in MERGED:
        book.active.append(row)
    for cells in ("A2:A3", "A5:A6"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "log.xlsx")
    assert jaxgrp.read(tmp_path / "log.xlsx").gaps.tolist() == [3, 4, 6, 7, 5]


def test_merged_cells_and_long_durations_in_ods(tmp_path):
    pytest.importorskip("python_calamine")

    def text(word, rows=1):
        attributes = f'office:value-type="string" table:number-rows-spanned="{rows}"'
        return f"<table:table-cell {attributes}><text:p>{word}</text:p></table:table-cell>"

    names = [text("A", 2), "<table:covered-table-cell/>", text("B"), text("A", 2), "<table:covered-table-cell/>"]
    gaps = [f'<table:table-cell office:value-type="time" office:time-value="PT{h}H15M00S"/>' for h in (36, 4, 5, 6, 70)]
    rows = [text("asset") + text("gap"), *map(str.__add__, names, gaps)]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(LOGS / "dates.ods") as model, zipfile.ZipFile(tmp_path / "log.ods", "w") as book:
        for name in model.namelist():
            content = model.read(name)
            if name == "content.xml":
                head, tail = content.partition(b"<table:table-row")[0], content.rpartition(b"</table:table-row>")[2]
                content = head + table.encode() + tail
            book.writestr(name, content)
    assert jaxgrp.read(tmp_path / "log.ods").gaps.tolist() == [36.25, 4.25, 6.25, 70.25, 5.25]
