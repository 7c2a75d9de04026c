"""The calendar as the models see it, and spans cut into pieces that each lie within one month.

A month is a twelfth of 365.25 days, which keeps within three days of the real ones. They are numbered so that the
number over 12 is the year: 24,252 is January 2021. A *moment* is such a number with a fraction.
"""

import datetime
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgrp.errors import InputError, require_choice
from jaxgrp.history.spans import END, FILLER, NO_DATES, Spans
from jaxgrp.history.timeline import Placement, Timeline
from jaxgrp.history.units import SECONDS
from jaxgrp.limits import MOST_ROWS
from jaxgrp.numerics.arrays import AnyArray, namespace

_EPOCH = 12 * 1970
_SLIVER = 1e-9
"""In months. Rounding is not to make a piece of its own."""
NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
Date = str | datetime.date | np.datetime64


class Origin(NamedTuple):
    """Where a clock stands on the calendar."""

    seconds: float
    """Its time 0, since 1970."""
    unit: str

    @classmethod
    def of(cls, start: Date | None, unit: str) -> "Origin | None":
        require_choice("unit", unit, SECONDS)
        if start is None:
            return None
        try:
            date = datetime.datetime.fromisoformat(str(start))
        except ValueError:
            raise InputError(f"The date of time 0 is written as 2021-01-01 is, and not as {start!r}.") from None
        return cls(date.replace(tzinfo=datetime.UTC).timestamp(), unit)

    @property
    def moment(self) -> float:
        return _EPOCH + self.seconds / SECONDS["months"]

    @property
    def pace(self) -> float:
        return pace_of(self.unit)

    def dates(self, times: Any) -> np.ndarray:
        return np.round(1000 * (self.seconds + SECONDS[self.unit] * np.asarray(times))).astype("datetime64[ms]")

    def cuts_within(self, horizon: float) -> int:
        """No more months than this end within it."""
        return int(self.moment % 1 + self.pace * horizon + _SLIVER)


def pace_of(unit: str | None) -> float:
    """The months in one unit of time."""
    return SECONDS[unit or "days"] / SECONDS["months"]


def _origins(history: Timeline) -> np.ndarray:
    if history.origins is None:
        raise InputError(NO_DATES)
    return history.origins


def moments(history: Timeline, times: np.ndarray, systems: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Of times on the calendars of a dated history's systems."""
    seconds = _origins(history)[systems].astype("datetime64[ms]").astype(np.int64) / 1000
    return _EPOCH + seconds / SECONDS["months"] + pace_of(history.unit) * times


def dates_of(moments: Any) -> np.ndarray:
    """To the nearest day."""
    return np.round((np.asarray(moments) - _EPOCH) * SECONDS["months"] / SECONDS["days"]).astype("datetime64[D]")


def month_and_year(year: float) -> str:
    """2023.5 gives July 2023."""
    whole, month = divmod(int(np.floor(12 * year + _SLIVER)), 12)
    return f"{NAMES[month]} {whole}"


class Pieces(NamedTuple):
    """Times count from when the span that was cut came under observation."""

    row: Int[AnyArray, " pieces"]
    month: Float[AnyArray, " pieces"]
    opened: Float[AnyArray, " pieces"]
    closed: Float[AnyArray, " pieces"]
    first: Bool[AnyArray, " pieces"]
    last: Bool[AnyArray, " pieces"]
    """Of its span."""
    used: Bool[AnyArray, " pieces"]
    needed: Int[AnyArray, ""]

    @classmethod
    def of(cls, spans: Spans, began: AnyArray, pace: float, room: int | None = None) -> "Pieces":
        """`began` has the moment at which each span came under observation. Traced spans need `room`."""
        xp, length = namespace((spans, began)), spans.gap - spans.skip
        first_month = xp.floor(began + _SLIVER)
        counts = xp.maximum(xp.ceil(began + pace * length - _SLIVER) - first_month, 1).astype(int)
        ends = xp.cumsum(counts)
        if room is None and (room := int(ends[-1])) > MOST_ROWS:
            raise InputError(
                f"Cut at each month's end, this log has {room:,} pieces, and the limit is {MOST_ROWS:,}. Take fewer "
                "systems or a shorter period, or a model with no season, change or months."
            )
        numbers = xp.arange(room)
        row = xp.minimum(xp.searchsorted(ends, numbers, side="right"), len(counts) - 1)
        place = numbers - (ends - counts)[row]
        month = first_month[row] + place
        opened, closed = ((month + edge - began[row]) / pace for edge in (0, 1))
        return cls(row, month, opened, closed, place == 0, place == counts[row] - 1, numbers < ends[-1], ends[-1])

    def cut(self, spans: Spans, down: Any = 0.0) -> Spans:
        """`down` is the time for which each piece's span began with its clock stopped."""
        xp, whole = namespace((self, spans)), Spans(*(column[self.row] for column in spans))
        opened, closed = (xp.clip(whole.skip + (edge - down), whole.skip, whole.gap) for edge in self[2:4])
        skip, gap = xp.where(self.first, whole.skip, opened), xp.where(self.last, whole.gap, closed)
        pieces = whole._replace(
            gap=gap,
            skip=skip,
            left=xp.where(self.last, whole.left - (skip - whole.skip), gap - skip),
            kind=xp.where(self.last, whole.kind, END),
            type=xp.where(self.last, whole.type, 0),
            first=whole.first & self.first,
            month=self.month[:, None],
        )
        used = (self.used.reshape(-1, *[1] * (column.ndim - 1)) for column in pieces)
        return Spans(*map(xp.where, used, pieces, FILLER))


def pieces_of(history: Timeline) -> Pieces:
    """Their times are on the calendar."""
    _origins(history)  # Before anything that a traced history would fail at.
    calendar = history.calendar
    began = moments(history, calendar.places.began, calendar.row_system)
    return Pieces.of(calendar.rows, began, pace_of(history.unit))


def in_months(history: Timeline) -> tuple[Spans, Placement]:
    """On the running clock, as the history's own spans are."""
    pieces, rows, calendar = pieces_of(history), history.rows, history.calendar
    lengths, running = calendar.rows.gap - calendar.rows.skip, rows.gap - rows.skip
    down = lengths - running
    if history.meter:  # Within a span, a system is taken to run evenly.
        use = (running / np.where(lengths > 0, lengths, 1))[pieces.row]
        pieces, down = pieces._replace(opened=pieces.opened * use, closed=pieces.closed * use), np.zeros_like(down)
    spans, places = pieces.cut(rows, down[pieces.row]), Placement(*(column[pieces.row] for column in history.places))
    intervened = places.born + spans.elapsed
    return spans, places._replace(
        began=np.where(pieces.first, places.began, intervened + spans.skip),
        time=np.where(pieces.last, places.time, intervened + spans.gap),
    )
