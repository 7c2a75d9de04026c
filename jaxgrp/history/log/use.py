"""Ageing by use. With a meter, the running clock counts time at the fleet's average rate of use."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.log.events import NEW, Log
from jaxgrp.history.log.ordering import Ordered, before, in_order, number_systems, running_totals
from jaxgrp.history.log.origins import older_by
from jaxgrp.history.units import SECONDS
from jaxgrp.text import count_of

_LEAST_USE = 0.01
"""Of the average. Two failures at one reading must still lie apart."""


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

    def use(self, systems: int, counted: np.ndarray | bool = True) -> np.ndarray:
        """Each system's over the counted stretches, against the average. 1 if it has none."""
        rise, time = (np.bincount(self.system, column * counted, systems) for column in (self.rise, self.time))
        return np.maximum(np.divide(rise, self.average * time, out=np.ones(systems), where=time > 0), _LEAST_USE)


def _first_readings(readings: np.ndarray, rows: Ordered) -> np.ndarray:
    """The row of each system's, for those that have one before any replacement."""
    marked = np.flatnonzero(~np.isnan(readings) | (rows.kind == NEW))
    first = marked[np.diff(rows.system[marked], prepend=-1) != 0]
    return first[rows.kind[first] != NEW]


def by_use(log: Log, rows: Ordered, seen: np.ndarray, unit: str | None) -> tuple[Ordered, Meter, str]:
    """The rows on the clock of use, and a note. A system is taken to run evenly between two readings."""
    assert log.meter is not None
    readings, systems = log.meter[rows.source], int(rows.system[-1]) + 1
    stretches, numbers = _Stretches.of(readings, rows), np.arange(len(readings))
    last_read = np.zeros(systems, int)
    np.maximum.at(last_read, stretches.system, stretches.stop)
    year = SECONDS["years"] / SECONDS[unit or "days"]
    recent = stretches.use(systems, rows.time[stretches.stop] > rows.time[last_read[stretches.system]] - year)

    use = np.where(numbers > last_read[rows.system], recent[rows.system], stretches.use(systems)[rows.system])
    first = _first_readings(readings, rows)
    first = first[rows.time[first] > 0]
    from_new, first_read = np.ones(systems), np.full(systems, -1)
    from_new[rows.system[first]], first_read[rows.system[first]] = readings[first] / rows.time[first], first
    use = np.where(~seen & (numbers <= first_read[rows.system]), from_new[rows.system] / stretches.average, use)
    within = np.minimum(np.searchsorted(stretches.stop, numbers), len(stretches.stop) - 1)
    between = (stretches.start[within] < numbers) & (numbers <= stretches.stop[within])
    use = np.where(between, (stretches.rise / stretches.time)[within] / stretches.average, use)

    gap, unread = rows.gap * np.maximum(use, _LEAST_USE), systems - len(np.unique(stretches.system))
    note = (
        f"Systems age by their meters. Ages and scales are in {unit} at the average use, each of which is "
        f"{stretches.average:.4g} on the meter."
    )
    note += f" For want of two readings, {count_of(unread, 'system')} got the average use." * bool(unread)
    running = dataclasses.replace(rows, gap=gap, time=running_totals(gap, rows.first))
    return running, Meter(stretches.average, recent), note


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
    pace = stretches.average * np.maximum(stretches.use(len(labels))[read], 10 * _LEAST_USE)
    older[read] = np.maximum(readings[first] / pace - rows.time[first], 0)
    return older_by(dataclasses.replace(log, age_unknown=log.age_unknown & ~np.isin(system, read)), system, older, unit)
