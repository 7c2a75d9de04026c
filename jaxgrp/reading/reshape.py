"""Cells that hold less or more than one value: merged names, dates split over columns, times with a mark."""

import dataclasses
import itertools
import re

from jaxgrp.history.log.ordering import latest
from jaxgrp.reading.cells.dates import holds_dates
from jaxgrp.reading.cells.labels import as_text
from jaxgrp.reading.cells.numbers import is_number
from jaxgrp.reading.options import Options
from jaxgrp.reading.table import Column, Table
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import plain

_MARKED = re.compile(r"(.*\d) ?([-+*])")


def reshaped(table: Table, options: Options) -> Table:
    return _with_whole_dates(_with_marks_apart(_with_systems_filled(table)), options)


def _with_systems_filled(table: Table) -> Table:
    """Merged cells, and pivot tables, name each system only on its first row."""
    for position, column in enumerate(table.columns):
        names_systems = hints.SYSTEM(column.name) and not hints.CATEGORY(column.name)
        if not names_systems or "" not in column.distinct or column.cell(0) == "":
            continue
        named = column.codes != column.distinct.index("")
        once_each = named.sum() == len(column.distinct) - 1 > 1 and (~named).sum() > 1
        if once_each and not (position and all(map(is_number, filter(None, column.distinct)))):
            filled = Column.of(column.name, map(column.cell, latest(named).tolist()), column.rows)
            notes = (*table.notes, f"A blank in {column.name!r} was taken to repeat the name above it.")
            columns = [*table.columns[:position], filled, *table.columns[position + 1 :]]
            return dataclasses.replace(table, columns=columns, notes=notes)
    return table


def _with_whole_dates(table: Table, options: Options) -> Table:
    """Year, month and day columns become one column of dates. With no day, they give months or ISO weeks."""
    found = {plain(column.name): position for position, column in enumerate(table.columns)}
    if "year" not in found and (first := _year_before_month_and_day(table)) is not None:
        found = {"year": first, "month": first + 1, "day": first + 2}
    if "year" not in found or not {"month", "week"} & found.keys():
        return table
    names, prefix = (("year", "month", "day"), "") if "month" in found else (("year", "week"), "W")
    parts = [found[name] for name in names if name in found]
    named = {plain(str(name)) for name in (*options.columns.values(), *options.covariates)}
    named |= {plain(text.partition("=")[0]) for text in options.where} & {"month", "week", "day"}
    if any(plain(table.columns[i].name) in named for i in parts):
        return table
    year, *rest = (table.columns[position] for position in parts)
    cells = (
        "-".join([as_text(year.cell(row)), *(prefix + as_text(part.cell(row)).zfill(2) for part in rest)])
        for row in range(len(table))
    )
    columns = list(table.columns)
    columns.append(Column.of(" ".join(part.name for part in (year, *rest)), cells, year.rows))
    for position in parts[1:]:
        columns[position] = Column.of(columns[position].name, itertools.repeat(""), year.rows)
    return dataclasses.replace(table, columns=columns, merged=(*table.merged, *parts))


def _year_before_month_and_day(table: Table) -> int | None:
    """Under names in any language."""

    def within(column: Column, low: int, high: int) -> bool:
        texts = map(as_text, column.distinct)
        return all(text.isdecimal() and len(text) < 5 and low <= int(text) <= high for text in texts)

    for position, (year, month, day) in enumerate(zip(*(table.columns[i:] for i in range(3)), strict=False)):
        if within(year, 1950, 2100) and within(month, 1, 12) and within(day, 1, 31) and not within(day, 1, 12):
            return None if any(map(holds_dates, table.columns)) else position
    return None


def _with_marks_apart(table: Table) -> Table:
    """A mark after a number, as in 1200+ for a unit still running, moves to a column of its own."""
    columns, marks = list(table.columns), {}
    for position, column in enumerate(table.columns):
        if not any(isinstance(cell, str) and cell.endswith(("-", "+", "*")) for cell in column.distinct):
            continue
        matches = [_MARKED.fullmatch(cell) if isinstance(cell, str) else None for cell in column.distinct]
        bare = [match[1] if match else cell for match, cell in zip(matches, column.distinct, strict=True)]
        if any(matches) and all(cell == "" or is_number(cell) for cell in bare):
            signs = [match[2] if match else "" for match in matches]
            columns[position] = Column.of(column.name, (bare[code] for code in column.codes), column.rows)
            marks[position] = len(columns)
            columns.append(Column.of(f"mark on {column.name}", (signs[code] for code in column.codes), column.rows))
    return dataclasses.replace(table, columns=columns, marks=marks) if marks else table
