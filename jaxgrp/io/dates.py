"""Calendar dates and timestamps, as seconds."""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.io.cells import as_text, is_missing
from jaxgrp.io.table import Column

ORDERS = ("dmy", "mdy", "ymd")
CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?", re.IGNORECASE)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[ T,]+(.*))?")
_WORDED = re.compile(r"(?=.*\d)(?=.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))", re.IGNORECASE)
_EPOCH = datetime.datetime(1970, 1, 1)
_LONGEST = 60


def looks_like_dates(cells: Sequence[Any]) -> bool:
    first = next((cell for cell in cells if not is_missing(cell)), None)
    if not isinstance(first, str):
        return isinstance(first, datetime.date)
    numeric = _NUMERIC.fullmatch(first)
    return bool(numeric and len(numeric[4]) != 3) or bool(_WORDED.match(first[:_LONGEST]))


def _parse(cell: Any, order: str) -> datetime.datetime | None:
    """None if the cell is not a whole date in the given order."""
    if isinstance(cell, datetime.date):
        return cell if isinstance(cell, datetime.datetime) else datetime.datetime(cell.year, cell.month, cell.day)
    text = as_text(cell)
    try:
        if match := _NUMERIC.fullmatch(text):
            parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
            if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
                return None
            year = int(parts["y"]) if len(parts["y"]) == 4 else datetime.datetime.strptime(parts["y"], "%y").year
            day = datetime.datetime(year, int(parts["m"]), int(parts["d"]))
            if not match[5]:
                return day
            text = f"{day.date()} {match[5]}"
        elif not (re.fullmatch(r"(19|20)\d{6}(T.*)?", text) or _WORDED.match(text[:_LONGEST])):
            return None
        return _from_words(text)
    except (ValueError, OverflowError, Warning):
        return None


def _from_words(text: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        from dateutil import parser

    # The parser fills in what is missing, so a date is whole only if the filler does not show.
    with warnings.catch_warnings(action="error"):
        one, other = (
            parser.parse(text[:_LONGEST], default=datetime.datetime(2000 + 4 * k, 1 + 2 * k, 1 + k)) for k in (0, 1)
        )
    return one if one == other else None


def seconds(columns: Sequence[Column], order: str | None) -> list[np.ndarray]:
    """Seconds since 1970 for each column, NaN where missing. All columns share one order of day and month."""
    cells = {cell: column for column in reversed(columns) for cell in reversed(column.cells) if not is_missing(cell)}
    cells = dict(reversed(cells.items()))

    def problem(cell: Any, what: str) -> InputError:
        return cells[cell].problem(cells[cell].cells.index(cell), what)

    unordered = [c for c in cells if isinstance(c, str) and (m := _NUMERIC.fullmatch(as_text(c))) and len(m[1]) < 4]
    readings = {o: {cell: _parse(cell, o) for cell in unordered} for o in ([order] if order else ORDERS)}
    best = min(readings, key=lambda o: sum(date is None for date in readings[o].values()))
    dates = {cell: readings[best][cell] if cell in readings[best] else _parse(cell, best) for cell in cells}
    for cell, date in dates.items():
        if date is None:
            as_others = f" in the order {best} of the others" if cell in readings[best] else ""
            counts = ", or read numbers as times with --column time=NAME" if as_text(cell)[:5].isdecimal() else ""
            raise problem(cell, f"{str(cell)[:40]!r} is not a date{as_others}. Write it as 2024-03-31{counts}.")
    for other, reading in readings.items():
        if None not in reading.values() and (differing := [c for c in unordered if reading[c] != dates[c]]):
            raise problem(
                differing[0],
                f"the order of day and month in {differing[0]!r} could be {best} or {other}, and no other row "
                "settles it. Give --date-order dmy, mdy or ymd.",
            )
    zoned = {cell: date.tzinfo is not None for cell, date in dates.items() if date and _has_clock(date)}
    if len(set(zoned.values())) > 1:
        raise problem(
            min(zoned, key=zoned.__getitem__), "it has no time zone, while other times do. Give all or none one."
        )
    zone = next((date.tzinfo for date in dates.values() if date and date.tzinfo), datetime.UTC)
    epoch = _EPOCH.replace(tzinfo=datetime.UTC)
    values = {c: ((d if d.tzinfo else d.replace(tzinfo=zone)) - epoch).total_seconds() for c, d in dates.items() if d}
    return [np.array([values.get(cell, np.nan) for cell in column.cells]) for column in columns]


def _has_clock(date: datetime.datetime) -> bool:
    return date.tzinfo is not None or date.time() != datetime.time()
