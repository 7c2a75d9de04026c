"""The schedules of service and replacement that a log shows."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from jaxgrp.display.tables import number
from jaxgrp.history.history import History
from jaxgrp.history.log.ordering import before, latest
from jaxgrp.history.spans import FAILURE, PLANNED
from jaxgrp.history.timeline import Timeline
from jaxgrp.simulation.policies import Policy

_CLEAR = 0.01
LATE = 1.25
_MOST_OVERDUE = 0.15
"""A schedule is kept if under this share of the time lies further than `LATE` intervals from the last service."""


class Waited(NamedTuple):
    """For each system at the end of its record, in running time."""

    since_service: np.ndarray
    since_repair: np.ndarray
    failures: np.ndarray
    """Since that service."""


class Routine(NamedTuple):
    """One kind of service, and when it is done."""

    label: str
    every: float
    restarts: bool = False
    """Whether a repair restarts the wait."""
    regular: bool = True
    """If not, `every` is only the average."""
    repair: float = math.nan
    """The share of the whole age that it leaves; NaN if it acts as it did in the log."""
    replaces: bool = False
    """Whether it puts a new system in the old one's place."""
    by_meter: bool = False
    """Whether it goes by use. `every` is then on the running clock."""
    policy: Policy | None = None
    """If it is not periodic. `every` is then inf."""

    @property
    def happens(self) -> bool:
        return self.every < math.inf or self.policy is not None

    def by(self, policy: Policy) -> "Routine":
        """The same work, timed by a policy."""
        return Routine(self.label, math.inf, repair=self.repair, policy=policy)

    def waited(self, history: History) -> Waited:
        rows, last = history.rows, history.last_rows
        spells, so_far = _Spells.of(history, self.label, False), np.cumsum(rows.failed)
        opening = latest(rows.first | before(spells.reset))
        failures = np.where(spells.reset, 0, so_far - (so_far - rows.failed)[opening])
        return Waited(spells.so_far[last], _Spells.of(history, None, True).so_far[last], failures[last])

    def on_calendar(self, history: History) -> np.ndarray:
        """Each system's interval."""
        return self.every / (history.use if self.by_meter else np.ones(history.systems))

    def describe(self, history: History) -> str:
        name = "a replacement" if self.replaces else "a service" if self.label == "planned" else self.label
        if self.policy:
            return f"{name} {self.policy.describe()}"
        span = on_the_meter(history, self.every) if self.by_meter else history.span(number(self.every, 4))
        if self.restarts:
            return f"{name} {span} after the last repair or service"
        return f"{name} every {span}" + ("" if self.regular else " on average")

    def since(self, history: History) -> np.ndarray:
        """How long each system has waited for its next one, on the routine's own clock."""
        if self.replaces:
            return system_ages(history, self.by_meter)
        return _Spells.of(self._clock(history), self.label, self.restarts).so_far[history.last_rows]

    def due(self, history: History) -> np.ndarray:
        """The calendar time to each system's next one. One that is overdue comes at once."""
        since = self.since(history)
        left = np.maximum(self.every - since, 0) if self.regular else self.every - since % self.every
        return left / history.use if self.by_meter else left

    def _clock(self, history: History) -> Timeline:
        return history if self.by_meter else history.calendar

    def climbs_before(self, history: History) -> bool:
        """Whether, with no model, failures clearly come faster late in the wait for it than in the middle."""
        clock = self._clock(history)
        rows, left = clock.rows, _Spells.of(clock, self.label, self.restarts).length / self.every
        entered = left - (rows.gap - rows.skip) / self.every
        middle, late = (
            np.sum(np.clip(left, *part) - np.clip(entered, *part)) for part in ((0.25, 0.75), (0.75, np.inf))
        )
        counted, late_ones = (int(np.sum(rows.failed & (left > start))) for start in (0.25, 0.75))
        return bool(late_ones and bdtrc(late_ones - 1, counted, late / (middle + late)) < _CLEAR)

    def to_dict(self) -> dict[str, Any]:
        if self.policy:
            return {"type": self.label, "every": None, "policy": self.policy.describe()}
        kept = {"repairs_restart": self.restarts, "regular": self.regular} | (
            {"by_meter": True} if self.by_meter else {}
        )
        return {"type": self.label, "every": self.every} | kept


def on_the_meter(history: Timeline, time: float) -> str:
    """A stretch of the running clock, in the meter's units."""
    assert history.meter
    return f"{number(time * history.meter.average, 3)} on the meter"


class _Spells(NamedTuple):
    """For each row, the wait for a service up to the row's end."""

    length: np.ndarray
    serviced: np.ndarray
    reset: np.ndarray
    """Whether the row's event starts a new wait."""
    from_new: np.ndarray

    @classmethod
    def of(cls, history: Timeline, label: str | None, restarts: bool) -> "_Spells":
        rows = history.rows
        serviced = (rows.kind == PLANNED) & (np.array(history.types)[rows.type] == label)
        reset = serviced | ((rows.kind == FAILURE) & restarts)
        opening = latest(rows.first | before(reset))
        return cls(rows.elapsed + rows.gap - rows.elapsed[opening], serviced, reset, rows.first[opening])

    @property
    def so_far(self) -> np.ndarray:
        return np.where(self.reset, 0, self.length)


def system_ages(history: History, running: bool = False) -> np.ndarray:
    """The time since each system was new, on the calendar or on the running clock."""
    rows = history.rows if running else history.calendar.rows
    return (rows.elapsed + rows.gap)[history.last_rows]


def _scatter(lengths: np.ndarray) -> float:
    return float(np.mean(np.abs(lengths - np.median(lengths))) / max(np.median(lengths), 1e-300))


def _is_kept(every: float, waits: np.ndarray) -> bool:
    return every > 0 and bool(np.maximum(waits - LATE * every, 0).sum() <= _MOST_OVERDUE * waits.sum())


def _routine(history: Timeline, label: str) -> Routine:
    fixed, restarting = (_Spells.of(history, label, restarts) for restarts in (False, True))
    # Where most services follow another, the wait for the first may only show when the routine began.
    repeats = fixed.serviced & ~fixed.from_new
    telling = ~fixed.from_new if repeats.sum() >= max(2, fixed.serviced.sum() / 2) else np.ones_like(repeats)
    done = fixed.serviced & telling
    interrupted = np.sum(fixed.serviced & (fixed.length > restarting.length))
    restarts = interrupted >= 3 and _scatter(restarting.length[done]) < _scatter(fixed.length[done]) / 2
    spells = restarting if restarts else fixed
    every = float(np.median(spells.length[done]))
    lengths = spells.length[telling & (spells.reset | np.roll(history.rows.first, -1))]
    if _is_kept(every, lengths):
        return Routine(label, float(f"{every:.4g}"), bool(restarts))
    if not repeats.any():  # It was done once, and then not again in a long time.
        return Routine(label, math.inf)
    return Routine(label, float(f"{history.observed / fixed.serviced.sum():.3g}"), regular=False)


def _goes_by_meter(history: History, label: str) -> bool:
    """Whether its intervals are clearly more alike in use than on the calendar."""
    if not history.meter:
        return False
    in_use, in_time = (_Spells.of(clock, label, False) for clock in (history, history.calendar))
    repeats = in_use.serviced & ~in_use.from_new
    return repeats.sum() >= 3 and _scatter(in_use.length[repeats]) < _scatter(in_time.length[repeats]) / 2


def routines(history: History) -> dict[str, Routine]:
    return {
        label: _routine(history, label)._replace(by_meter=True)
        if _goes_by_meter(history, label)
        else _routine(history.calendar, label)
        for label in history.types_of(PLANNED)
    }


def replacement_routine(history: History) -> Routine | None:
    """None if replacements are too rare to be a practice."""
    if history.replacements < max(2, history.systems / 2):
        return None
    last_of_life = np.flatnonzero(np.roll(history.rows.first, -1))
    lives = (history.calendar.rows.elapsed + history.calendar.rows.gap)[last_of_life]
    every = float(np.median(lives[~np.isin(last_of_life, history.last_rows)]))
    regular = _is_kept(every, lives)
    every = float(f"{every:.4g}" if regular else f"{lives.sum() / history.replacements:.3g}")
    return Routine("replacement", every, regular=regular, repair=0.0, replaces=True)
