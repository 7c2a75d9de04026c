"""Ageing by use. With a meter, the running clock counts time at the fleet's average rate of use."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.log.events import NEW, Log
from jaxgrp.history.log.ordering import Ordered, before, in_order, latest, number_systems, running_totals
from jaxgrp.history.log.origins import older_by
from jaxgrp.history.units import SECONDS
from jaxgrp.text import count_of

_LEAST_USE = 0.01
"""Of the average. Two failures at one reading must still lie apart."""
_TELLING_YEARS = 1 / 12
"""Readings that lie closer together than this say little about a system's usual pace."""
_FASTEST = 1.5
"""Times the busiest system's pace. A first reading that would take more is from a meter that did not begin at 0."""


class Meter(NamedTuple):
    average: float
    """How far the fleet's meters advance in one unit of time, apart from any downtime."""
    recent: np.ndarray
    """Each system's use over its last year of readings, as a multiple of that."""


class _Stretches(NamedTuple):
    """From one reading of a meter to a later one, with none between."""

    start: np.ndarray
    stop: np.ndarray
    """Both are rows."""
    system: np.ndarray
    time: np.ndarray
    rise: np.ndarray

    @classmethod
    def of(cls, readings: np.ndarray, rows: Ordered) -> "_Stretches":
        life = np.cumsum(rows.first | before(rows.kind == NEW))  # A new system has a new meter.
        read = np.flatnonzero(~np.isnan(readings) & (rows.kind != NEW))
        read = read[(np.diff(life[read], prepend=-1) != 0) | (np.diff(rows.time[read], prepend=-1) > 0)]
        follows = np.diff(life[read]) == 0
        start, stop = read[:-1][follows], read[1:][follows]
        rise = np.maximum(readings[stop] - readings[start], 0)
        if not rise.any():
            raise InputError(
                "No system's meter rises from one reading to a later one, so the rate of use is unknown. "
                "Leave it out with --column meter=none."
            )
        return cls(start, stop, rows.system[stop], rows.time[stop] - rows.time[start], rise)

    @property
    def average(self) -> float:
        return float(self.rise.sum() / self.time.sum())

    def paces(self, usual: np.ndarray, least_time: float, counted: np.ndarray | bool = True) -> np.ndarray:
        """Each system's over the counted stretches. Where those fall short of that time, `usual` fills in the rest."""
        rise, time = (np.bincount(self.system, column * counted, len(usual)) for column in (self.rise, self.time))
        missing = np.maximum(least_time - time, 0)
        return np.asarray((rise + missing * usual) / (time + missing))

    def plus(self, others: "_Stretches") -> "_Stretches":
        order = np.argsort(np.concatenate([self.stop, others.stop]))
        return _Stretches(*(np.concatenate(pair)[order] for pair in zip(self, others, strict=True)))


def _from_new(readings: np.ndarray, rows: Ordered, seen: np.ndarray) -> _Stretches:
    """From the start of each life that was watched from new, when its meter read 0, to its first reading."""
    opening = latest(rows.first | before(rows.kind == NEW))
    read = np.flatnonzero(~np.isnan(readings) & (rows.kind != NEW))
    stop = read[np.diff(opening[read], prepend=-1) != 0]
    start = opening[stop] - 1
    time = rows.time[stop] - np.where(rows.first[opening[stop]], 0, rows.time[start])
    found = _Stretches(start, stop, rows.system[stop], time, readings[stop])
    return _Stretches(*(column[seen[opening[stop]] & (time > 0)] for column in found))


def _year(unit: str | None) -> float:
    return SECONDS["years"] / SECONDS[unit or "days"]


def _first_readings(readings: np.ndarray, rows: Ordered) -> np.ndarray:
    """The row of each system's, for those that have one before any replacement."""
    marked = np.flatnonzero(~np.isnan(readings) | (rows.kind == NEW))
    first = marked[np.diff(rows.system[marked], prepend=-1) != 0]
    return first[rows.kind[first] != NEW]


def by_use(log: Log, rows: Ordered, seen: np.ndarray, unit: str | None) -> tuple[Ordered, Meter, str]:
    """The rows on the clock of use, and a note. A system is taken to run evenly between two readings."""
    assert log.meter is not None
    readings, systems = log.meter[rows.source], int(rows.system[-1]) + 1
    read, numbers, year = _Stretches.of(readings, rows), np.arange(len(readings)), _year(unit)
    average, telling = np.full(systems, read.average), _TELLING_YEARS * year
    from_new = _from_new(readings, rows, seen)
    from_zero = from_new.rise <= _FASTEST * read.paces(average, telling).max() * from_new.time
    stretches = read.plus(_Stretches(*(column[from_zero] for column in from_new)))

    last_read = np.zeros(systems, int)
    np.maximum.at(last_read, stretches.system, stretches.stop)
    usual = stretches.paces(average, telling)
    recent = stretches.paces(usual, telling, rows.time[stretches.stop] > rows.time[last_read[stretches.system]] - year)
    pace = np.where(numbers > last_read[rows.system], recent[rows.system], usual[rows.system])

    first = _first_readings(readings, rows)
    first = first[rows.time[first] > 0]
    unwatched, first_read = average.copy(), np.full(systems, -1)
    unwatched[rows.system[first]], first_read[rows.system[first]] = readings[first] / rows.time[first], first
    pace = np.where(~seen & (numbers <= first_read[rows.system]), unwatched[rows.system], pace)
    within = np.minimum(np.searchsorted(stretches.stop, numbers), len(stretches.stop) - 1)
    between = (stretches.start[within] < numbers) & (numbers <= stretches.stop[within])
    pace = np.where(between, (stretches.rise / stretches.time)[within], pace)

    gap = rows.gap * np.maximum(pace / read.average, _LEAST_USE)
    running = dataclasses.replace(rows, gap=gap, time=running_totals(gap, rows.first))
    note = _note(read.average, unit, systems - len(np.unique(stretches.system)), int(np.sum(~from_zero)))
    return running, Meter(read.average, np.maximum(recent / read.average, _LEAST_USE)), note


def _note(average: float, unit: str | None, unread: int, not_from_zero: int) -> str:
    note = (
        f"Systems age by their meters. Ages and scales are in {unit} at the average use, each of which is "
        f"{average:.4g} on the meter."
    )
    if unread:
        note += f" For want of two readings, {count_of(unread, 'system')} got the average use."
    if not_from_zero:
        note += (
            f" The first reading of {count_of(not_from_zero, 'new system')} is too high for a meter that began at 0, "
            "so the usual use stands in until then."
        )
    return note


def with_ages_from_meters(log: Log, unit: str | None) -> Log:
    """A system with no in-service date is taken to have been new when its meter, at its usual pace, read 0."""
    if log.meter is None or log.age_unknown is None or not log.age_unknown.any():
        return log
    labels, system = number_systems(log.system)
    rows = in_order(log, system)
    readings = log.meter[rows.source]
    stretches, first = _Stretches.of(readings, rows), _first_readings(readings, rows)
    first = first[log.age_unknown[rows.source[first]]]
    read, older = rows.system[first], np.zeros(len(labels))
    paces = stretches.paces(np.full(len(labels), stretches.average), _TELLING_YEARS * _year(unit))
    pace = np.maximum(paces[read], 10 * _LEAST_USE * stretches.average)
    seconds = SECONDS[unit or "days"]  # Origins are whole seconds.
    older[read] = np.round(np.maximum(readings[first] / pace - rows.time[first], 0) * seconds) / seconds
    return older_by(dataclasses.replace(log, age_unknown=log.age_unknown & ~np.isin(system, read)), system, older, unit)
