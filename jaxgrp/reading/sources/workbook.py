"""Workbooks. openpyxl reads .xlsx, and calamine reads .xls, .xlsb and .ods.

Calamine is faster, but it gives an error cell or an uncomputed formula as an empty one, and a row could vanish.
"""

import dataclasses
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

from jaxgrp.errors import InputError
from jaxgrp.limits import MOST_CELLS, MOST_ROWS, MOST_UNPACKED_BYTES, require_within
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.sources.frames import as_cell
from jaxgrp.reading.sources.header import HEADER_WITHIN, Row, find_header, is_data, known_header, tabulate
from jaxgrp.reading.sources.merged import unmerged
from jaxgrp.reading.table import Table, Uncomputed
from jaxgrp.text import listed

_ZIP, _OLD_EXCEL = SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
ALL = "all"
_DATE_SYSTEM = re.compile(rb"\x22\x00\x02\x00([\x00\x01])\x00")
"""The record of an .xls file that says whether its days count from 1904."""
_ODS_DURATION = re.compile(r"PT(\d{1,9})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
_LONGEST_DURATION = datetime.timedelta(hours=200_000)


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Iterator[Row]
    """Read only if the sheet is wanted."""


def read_workbook(content: bytes, named: Collection[str], sheet: str | None) -> dict[str, Table]:
    """The sheets that hold the log, by their titles."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions, which are not read.
            sheets = _xlsx_sheets(content) if _is_xlsx(content) else _other_sheets(content)
            wanted = [one for one in sheets if one.title.casefold() == (sheet or "").casefold()]
            wanted = wanted or [one for one in sheets if one.visible and (sheet or ALL).casefold() == ALL]
            filled = {one.title: rows for one in wanted if (rows := list(one.rows))}
            filled = {title: unmerged(rows, content, title) for title, rows in filled.items()}
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"This workbook needs the library {error.name}. Install it, or save the log as CSV.") from None
    except Exception as error:  # A damaged workbook fails in any of zipfile, the XML parser and the readers.
        raise InputError(
            f"The file is damaged, has a password or is not a workbook ({error}). Save it as plain .xlsx or CSV."
        ) from None
    if not wanted or (not filled and len(wanted) < len(sheets)):
        raise InputError(f"Name the sheet that holds the log with --sheet: {', '.join(s.title for s in sheets)}.")
    tables = {title: tabulate(filled.get(title, []), named) for title in _choose(filled, named, sheet is not None)}
    if left := [repr(one.title) for one in sheets if one.title not in tables]:
        title, table = next(iter(tables.items()))
        note = f"Sheets not read: {listed(left)}." if len(tables) > 1 else f"Only the sheet {title!r} was read."
        tables[title] = dataclasses.replace(table, notes=(note, *table.notes))
    return tables


def _choose(sheets: dict[str, list[Row]], named: Collection[str], all_of_them: bool) -> list[str]:
    sizes = {title: sum(any(map(is_data, cells)) for _, cells in rows[:1000]) for title, rows in sheets.items()}
    known = [title for title, rows in sheets.items() if known_header(rows, named)[1] and sizes[title]]
    # A sheet with names that say nothing is a rival too, if it holds more.
    least = max((sizes[title] for title in known), default=0)
    logs = [title for title in sheets if title in known or sizes[title] > least]
    logs.sort(key=lambda title: (title not in known, -sizes[title]))
    if len(logs) < 2:
        return [next(iter(logs or sheets), "")]

    def header(title: str) -> set[str]:
        rows = sheets[title][: 4 * HEADER_WITHIN]
        return {str(cell).casefold() for cell in rows[find_header(rows, named)][1]} - {""}

    best = header(logs[0])
    alike = [title for title in sheets if title in logs and 2 * len(header(title) & best) > len(best)] or logs
    if all_of_them:
        return alike
    raise Unclear("Which sheet holds the log?", *(Options(sheet=title) for title in [ALL] * (len(alike) > 1) + logs))


def _is_xlsx(content: bytes) -> bool:
    if not content.startswith(_ZIP):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_within("bytes when unpacked", sum(item.file_size for item in archive.infolist()), MOST_UNPACKED_BYTES)
        return not {"content.xml", "xl/workbook.bin"} & set(archive.namelist())


def _numbered(rows: Iterable[Iterable[Any]], epoch: datetime.datetime) -> Iterator[Row]:
    cells = 0
    for number, values in enumerate(rows, 1):
        row = [value if isinstance(value, Uncomputed) else as_cell(_duration(value, epoch, number)) for value in values]
        cells += len(row)
        require_within("cells", cells, MOST_CELLS)
        require_within("rows", number, MOST_ROWS)
        if any(cell != "" for cell in row):
            yield number, row


def _duration(value: Any, epoch: datetime.datetime, row: int) -> Any:
    """A duration of a day or more that is formatted as a time of day arrives as a date soon after the epoch."""
    if isinstance(value, str) and (match := _ODS_DURATION.fullmatch(value)):
        return datetime.timedelta(hours=int(match[1]), minutes=int(match[2]), seconds=float(match[3]))
    if not isinstance(value, datetime.date):
        return value
    moment = value if isinstance(value, datetime.datetime) else datetime.datetime.combine(value, datetime.time())
    if not epoch <= moment < epoch + _LONGEST_DURATION:
        return value
    # Excel counts a 29 February 1900, which never was.
    if moment.date() == datetime.date(1900, 2, 28):
        raise InputError(f"Row {row} has a duration of 59 or 60 days, which its format hides. Format it as [h]:mm.")
    return moment - epoch - datetime.timedelta(days=moment < datetime.datetime(1900, 3, 1))


def _xlsx_sheets(content: bytes) -> list[_Sheet]:
    import openpyxl

    def cells(title: str, computed: bool) -> Iterator[Any]:
        sheet = books[computed][title]
        sheet.reset_dimensions()  # The stated size is often wrong, and trusting it can drop rows.
        return sheet.iter_rows()

    def values(title: str) -> Iterator[list[Any]]:
        formulas, position = cells(title, False), 0
        for number, row in enumerate(cells(title, True), 1):
            found = [cell.value for cell in row]
            # An empty cell that the file spells out may be a formula. Only then are the formulas read.
            empty = [i for i, c in enumerate(row) if c.value is None and c.data_type == "n" and hasattr(c, "row")]
            while empty and position < number:
                written, position = next(formulas), position + 1
            for i in empty:
                if written[i].data_type == "f":
                    found[i] = Uncomputed(written[i].coordinate)
            yield found

    books = {
        flag: openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=flag) for flag in (True, False)
    }
    return [
        _Sheet(one.title, one.sheet_state == "visible", _numbered(values(one.title), books[True].epoch))
        for one in books[True].worksheets
    ]


def _other_sheets(content: bytes) -> list[_Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    system = _DATE_SYSTEM.search(content) if content.startswith(_OLD_EXCEL) else None
    epoch = datetime.datetime(1904, 1, 1) if system and system[1][0] else datetime.datetime(1899, 12, 30)

    def rows(title: str) -> Iterator[Row]:
        sheet = book.get_sheet_by_name(title)
        require_within("cells", (sheet.total_height + 1) * (sheet.total_width + 1), MOST_CELLS)
        previous = None
        for number, cells in _numbered(sheet.to_python(skip_empty_area=False), epoch):
            if previous and number > previous + 1 and sheet.width == 1:
                yield previous + 1, [""] * len(cells)  # In a lone column, a blank may be an error cell: report it.
            yield number, cells
            previous = number if any(map(is_data, cells)) else None

    worksheets = (one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet)
    return [_Sheet(one.name, one.visible == SheetVisibleEnum.Visible, rows(one.name)) for one in worksheets]
