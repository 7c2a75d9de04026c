"""Columns of dates, as seconds since 1970. The order of day and month and the zones are settled across all of them."""

import datetime
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.units import SECONDS
from jaxgrp.reading.cells.grammar import DAY, ORDERS, Clock, Day, is_date, read_period, read_stamp
from jaxgrp.reading.cells.labels import as_text, is_missing
from jaxgrp.reading.cells.numbers import is_number
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.table import Column

_SERIAL_OF_1970 = 25_569
_SERIALS, _YEARS, _UNIX = (10_000, 80_000), (1700, 2200), (3e8, 4e9)
_LONGEST_SHORT_SPAN = 60 * 365
# What databases write for no date: 0001-01-01, 1753-01-01, 1899-12-30, 1900-01-01, 2099-12-31, or 2999 and later.
_PLACEHOLDERS, _FIRST_PLACEHOLDER_DAY = (-719_162, -79_257, -25_569, -25_567, 47_481), 375_835
_FIELDS = np.dtype(
    [("days", float, 3), ("seconds", float), ("offset", float), ("until", float), ("period", float)]
    + [(flag, bool) for flag in ("missing", "timed", "short_year", "named_month")]
)


class Stamps(NamedTuple):
    column: Column
    cells: np.ndarray
    """A record of _FIELDS for each distinct cell. `period` is the length in days of a bare month or year."""
    unknown_zones: set[str]
    has_ranges: bool

    def invalid(self, order: int) -> np.ndarray:
        return np.isnan(self.cells["days"][:, order]) & ~self.cells["missing"]

    def seconds(self, order: int, offset: float = 0) -> np.ndarray:
        """On the clock of the zone with the given offset."""
        cells = self.cells
        seconds = DAY * cells["days"][:, order] + cells["seconds"] + np.nan_to_num(offset - cells["offset"])
        return seconds[self.column.codes]

    def problem(self, wrong: np.ndarray, what: str) -> InputError:
        row = self.column.first_with(np.flatnonzero(wrong))
        return self.column.problem(row, f"{str(self.column.cell(row))[:40]!r} {what}")


def _at(days: float, seconds: float | None = None, offset: float = math.nan) -> tuple[Day, Clock | None]:
    return Day((days,) * 3), None if seconds is None else Clock(seconds, offset)


def _read_cell(cell: Any) -> tuple[Day, Clock | None] | None:
    if isinstance(cell, datetime.date):
        days = cell.toordinal() - datetime.date(1970, 1, 1).toordinal()
        if not isinstance(cell, datetime.datetime):
            return _at(days)
        seconds, zone = 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6, cell.utcoffset()
        return _at(days, seconds or None) if zone is None else _at(days, seconds, zone.total_seconds())
    if isinstance(cell, str) and (stamp := read_stamp(cell)):
        return stamp
    text = as_text(cell)
    if (stamp := read_stamp(text)) or not is_number(text):
        return stamp
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    if _SERIALS[0] <= value <= _SERIALS[1]:  # Excel's count of days.
        return _at(math.floor(value) - _SERIAL_OF_1970, round(value % 1 * DAY) or None)
    if _YEARS[0] <= value <= _YEARS[1]:
        return _at(0, round((value - 1970) * SECONDS["years"]))
    seconds = value / 1000 if value > _UNIX[1] else value  # JSON often counts milliseconds.
    return _at(0, seconds) if _UNIX[0] <= seconds <= _UNIX[1] else None


def _period_of(cell: Any) -> tuple[float, float] | None:
    text = as_text(cell)
    if text.isdecimal() and len(text) == 4 and _YEARS[0] <= int(text) <= _YEARS[1]:
        january, december = read_period(f"{text}-01"), read_period(f"{text}-12")
        return (january[0], december[1]) if january and december else None
    return read_period(text)


def holds_dates(column: Column) -> bool:
    return any(isinstance(cell, str) and is_date(cell) for cell in column.distinct[:3])


def stamps(column: Column) -> Stamps:
    return column.remember("stamps", lambda: _stamps(column))


def _stamps(column: Column) -> Stamps:
    unreadable, midnight, zones = Day((math.nan,) * 3), Clock(0), set()
    in_periods = all(is_missing(cell) or _period_of(cell) for cell in column.distinct)

    def record(cell: Any) -> tuple[Any, ...]:
        missing = is_missing(cell)
        if in_periods and (period := _period_of(cell)):  # A month or a year stands for its end.
            return ((period[1],) * 3, 0, math.nan, math.nan, period[1] - period[0], False, False, False, False)
        day, time = (None if missing else _read_cell(cell)) or (unreadable, None)
        if day.days[0] in _PLACEHOLDERS or day.days[0] >= _FIRST_PLACEHOLDER_DAY:
            day, time, missing = unreadable, None, True
        clock = time or midnight
        zones.add(clock.unknown_zone)
        flags = (missing, time is not None, day.short_year, day.named_month)
        return (day.days, clock.seconds, clock.offset, clock.until, 0, *flags)

    cells = np.fromiter(map(record, column.distinct), _FIELDS, len(column.distinct))
    # 08:00-09:00 could be a range or an offset. Offsets are few and often "end" before they begin.
    could = cells[~np.isnan(cells["until"])]
    offsets = np.unique(could["offset"])
    as_offsets = len(could) and np.ptp(offsets) <= 3600 and np.mean(could["until"] <= could["seconds"]) >= 0.25
    if not as_offsets:
        cells["offset"][~np.isnan(cells["until"])] = np.nan
    return Stamps(column, cells, zones - {""}, bool(len(could) and not as_offsets))


def possible_orders(columns: Sequence[Stamps]) -> list[int]:
    """The orders of day, month and year that read the most cells, first the one that keeps the rows closest."""
    failures = [sum(int(one.invalid(order).sum()) for one in columns) for order in range(len(ORDERS))]

    def disorder(order: int) -> tuple[float, bool]:
        steps = np.diff(max(columns, key=lambda one: len(one.cells)).seconds(order))
        month_first = any("/" in str(one.column.distinct[0]) and "M" in str(one.column.distinct[0]) for one in columns)
        return float(np.nansum(np.abs(steps))), month_first != (ORDERS[order] == "mdy")

    orders = [order for order, count in enumerate(failures) if count == min(failures)]
    if len(orders) > 1 and all(np.all(one.cells["named_month"] | ~one.cells["short_year"]) for one in columns):
        # 24-Mar-05 has its day first, unless that leaves the rows out of order and the other way does not.
        steps = [np.diff(columns[0].seconds(order)) for order in (0, 2)]
        if not np.any(steps[0] < 0) or np.all(steps[0] <= 0) or np.any(steps[1] < 0):
            orders = [order for order in orders if order != 2] or orders
    return sorted(orders, key=disorder) if len(orders) > 1 else orders


def _order(used: Sequence[Stamps], others: Sequence[Stamps], given: str | None) -> int:
    orders = [ORDERS.index(given)] if given else possible_orders(used)
    for one in used:
        if (wrong := one.invalid(orders[0])).any():
            elsewhere = not np.isnan(one.cells["days"][wrong][0]).all()
            why = f" in the order {ORDERS[orders[0]]} of the others" if elsewhere else ""
            numeric = is_number(one.column.distinct[int(np.argmax(wrong))])
            remedy = ", or read numbers as times with --column time=NAME" if numeric else ""
            raise one.problem(wrong, f"is not a date{why}. Write it as 2024-03-31 or 2024-03-31 14:30{remedy}.")
    for witness in others:
        orders = [order for order in orders if not witness.invalid(order).any()] or orders
    for one in used:
        days = one.cells["days"][:, orders]
        if (differing := np.any(days != days[:, :1], axis=1) & ~one.cells["missing"]).any():
            names = " or ".join(ORDERS[order] for order in orders)
            asked = one.problem(differing, f"could be written {names}, and no other row settles it. Which is it?")
            raise Unclear(str(asked), *(Options(date_order=ORDERS[order]) for order in orders))
    return orders[0]


def _offset(used: Sequence[Stamps]) -> float:
    """The offset of the first zone. Times without a clock, and those of options, are taken to be in it."""
    unknown = set().union(*(one.unknown_zones for one in used))
    zoned = [one for one in used if not np.isnan(one.cells["offset"]).all()]
    if len(unknown) + bool(zoned) > 1:
        raise InputError(
            f"The time zone {min(unknown).upper()} has no one meaning. Write it as an offset, like +05:30."
        )
    for one in used if zoned else ():
        if len(one.column) > 1 and (bare := one.cells["timed"] & np.isnan(one.cells["offset"])).any():
            raise one.problem(bare, "has no time zone, while other times do. Give all or none one.")
    return float(zoned[0].cells["offset"][~np.isnan(zoned[0].cells["offset"])][0]) if zoned else 0.0


class Calendar(NamedTuple):
    """How a log writes its dates."""

    order: int
    offset: float

    @classmethod
    def of(cls, columns: Sequence[Column], witnesses: Sequence[Column], order: str | None) -> "Calendar":
        """The first column is the log's clock. `witnesses` only help to settle the order."""
        used = [stamps(column) for column in columns]
        found = cls(_order(used, [stamps(column) for column in witnesses], order), _offset(used))
        short = np.concatenate([one.cells["days"][one.cells["short_year"], found.order] for one in used])
        if len(short) and np.diff(np.sort(short), prepend=short.min()).max() > _LONGEST_SHORT_SPAN:
            raise InputError("Years of two digits mean 1950 to 2049, which tears this log apart. Write them in full.")
        return found

    def seconds(self, column: Column) -> np.ndarray:
        return stamps(column).seconds(self.order, self.offset)

    def order_of(self, column: Column) -> str | None:
        """None if the column reads the same in every order."""
        days = stamps(column).cells["days"]
        return None if np.array_equal(days, days[:, [0, 0, 0]], equal_nan=True) else ORDERS[self.order]


def as_date(seconds: float) -> str:
    """To the day, unless it has a time of day."""
    return str(np.datetime64(round(seconds), "s")).replace("T", " ").removesuffix(" 00:00:00")
