"""Cells of a workbook that are merged over several rows. Only the first holds the value."""

import io
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from jaxgrp.reading.sources.header import Row, is_data

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class _Merge(NamedTuple):
    first_row: int
    last_row: int
    column: int


def unmerged(rows: list[Row], content: bytes, title: str) -> list[Row]:
    """With each merged value on all of its rows, apart from those of a header."""
    cells = {number: list(row) for number, row in rows}
    if all("" not in row for row in cells.values()):
        return rows
    for merge in _merges(content, title):
        value = cells.get(merge.first_row, [])[merge.column : merge.column + 1]
        below = [cells[n] for n in range(merge.first_row + 1, min(merge.last_row, rows[-1][0]) + 1) if n in cells]
        holds_data = any(is_data(cell) for row in below for cell in row)
        for row in below if value and holds_data else ():
            row += [""] * (merge.column + 1 - len(row))
            row[merge.column] = value[0]
    return list(cells.items())


def _merges(content: bytes, title: str) -> Iterator[_Merge]:
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "content.xml" in archive.namelist():
                yield from _in_open_document(archive.read("content.xml"), title)
                return
            if not any(b"mergeCell " in archive.read(name) for name in archive.namelist() if "sheets/" in name):
                return
    from python_calamine import CalamineWorkbook

    sheet = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(title)
    yield from (_Merge(top + 1, bottom + 1, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ())


def _in_open_document(xml: bytes, title: str) -> Iterator[_Merge]:
    """Calamine does not list these."""
    from defusedxml.ElementTree import fromstring

    sheets = fromstring(xml).iter(f"{_TABLE}table") if b"number-rows-spanned" in xml else ()
    number = 1
    for row in (row for one in sheets if one.get(f"{_TABLE}name") == title for row in one.iter(f"{_TABLE}table-row")):
        column = 0
        for cell in row:
            yield _Merge(number, number + int(cell.get(f"{_TABLE}number-rows-spanned", 1)) - 1, column)
            column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        number += int(row.get(f"{_TABLE}number-rows-repeated", 1))
