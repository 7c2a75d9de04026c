"""A table as a sheet of a workbook, ready to read and print."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from jaxgrp.text import printable

_NARROWEST, _LINE = 17, 16
"""A column's width in characters, and a line's height in points."""
_BOLD = Font("Calibri", 11, bold=True)


def new_book() -> Workbook:
    book = Workbook()
    book.remove(book.worksheets[0])
    return book


def mark_total(sheet: Worksheet) -> None:
    """Its last row is a total, which sorting or filtering would lose."""
    sheet.auto_filter.ref = None
    for cell in sheet[sheet.max_row]:
        cell.font = _BOLD


def add_sheet(
    book: Workbook, title: str, columns: dict[str, str], rows: Iterable[Sequence[Any]], widest: int = 48
) -> Worksheet:
    """`columns` gives each one's format. One with no value is left out."""
    sheet, rows = book.create_sheet(title), list(rows)
    used = [place for place in range(len(columns)) if not rows or any(_is_given(row[place]) for row in rows)]
    for column, place in enumerate(used, 1):
        name, form = list(columns.items())[place]
        values = [name, *(row[place] for row in rows)]
        longest = max((len(value) for value in values[1:] if isinstance(value, str)), default=0)
        width = sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 4, _NARROWEST), widest)
        placing = Alignment("left" if form == "@" else "right", "top", wrap_text=True, indent=1)
        for number, value in enumerate(values, 1):
            cell = sheet.cell(number, column)
            cell.number_format, cell.alignment = form, placing
            if isinstance(value, str):
                cell.value, cell.data_type = printable(value), "s"  # Or a label that begins with = would be run.
                if (lines := len(textwrap.wrap(value, width - 4))) > 1:  # Not every program fits a row to its text.
                    sheet.row_dimensions[number].height = max(sheet.row_dimensions[number].height or 0, _LINE * lines)
            elif _is_given(value):
                cell.value = value
        sheet.cell(1, column).font, sheet.cell(1, column).fill = _BOLD, PatternFill("solid", fgColor="DDEBF7")
    sheet.freeze_panes, sheet.auto_filter.ref, sheet.print_title_rows = "A2", sheet.dimensions, "1:1"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    return sheet


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and not math.isfinite(value))
