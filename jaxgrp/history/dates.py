"""Dates, for a log that has them."""

import numpy as np
from numpy.typing import ArrayLike

from jaxgrp.history.spans import END
from jaxgrp.history.timeline import Timeline
from jaxgrp.history.units import SECONDS

_LONG_BEFORE = np.timedelta64(90, "D")
_FARTHEST = 200 * SECONDS["years"]


def year(history: Timeline) -> float | None:
    """In the history's unit, if that is a unit of time."""
    return SECONDS["years"] / SECONDS[history.unit] if history.unit in SECONDS else None


def calendar_year(history: Timeline) -> float | None:
    """Like `year`. But a log in hours with no dates may count running hours, which make none."""
    on_calendar = history.origins is not None or history.unit not in ("hours", "minutes", "seconds")
    return year(history) if on_calendar else None


def moments(history: Timeline, times: ArrayLike, systems: ArrayLike | slice = slice(None)) -> np.ndarray:
    """Times on the systems' calendars, as datetime64. NaT if the log has no dates, or for a time centuries away."""
    origins = history.origins
    if origins is None:
        return np.full(np.shape(times), np.datetime64("NaT", "s"))
    seconds = np.asarray(times, float) * SECONDS[history.unit or "days"]
    offsets = np.where(np.abs(seconds) < _FARTHEST, np.round(seconds), np.nan).astype("timedelta64[s]")
    return origins[systems].astype("datetime64[s]") + offsets  # type: ignore[index]


def ahead(history: Timeline, waits: ArrayLike, systems: ArrayLike | slice = slice(None)) -> np.ndarray:
    """The same for times counted from the end of each system's record."""
    return moments(history, history.calendar.ends[systems] + np.asarray(waits, float), systems)  # type: ignore[index]


def in_service(history: Timeline) -> np.ndarray:
    """False for a system whose dated record was closed long before the log ends: it is taken as retired."""
    if history.origins is None:
        return np.ones(history.systems, bool)
    calendar = history.calendar
    ends, began = moments(history, calendar.ends), moments(history, calendar.starts).min()
    early = ends.max() - ends > max(_LONG_BEFORE, (ends.max() - began) / 10)
    return ~(early & (calendar.rows.kind[calendar.last_rows] == END))


def fleet_ahead(history: Timeline, waits: ArrayLike) -> np.ndarray:
    """The same for the whole fleet. NaT unless the records of all systems in service end within a day."""
    ends = ahead(history, np.zeros(history.systems))
    together = np.ptp(ends[in_service(history)]) <= np.timedelta64(1, "D")
    return ahead(history, waits if together else np.full(np.shape(waits), np.nan), int(np.argmax(ends)))


def written(moment: np.ndarray | np.datetime64, history: Timeline) -> str | None:
    """To the day, or to the minute if the log's unit is shorter than a day."""
    if np.isnat(moment):
        return None
    brief = SECONDS[history.unit or "days"] < SECONDS["days"]
    return str(np.datetime_as_string(moment, "m" if brief else "D")).replace("T", " ")
