"""Present practice: the service schedule that a log shows, and what a service does."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from jaxgrp.decisions.basis import Basis
from jaxgrp.display.tables import number
from jaxgrp.errors import InputError, require_choice
from jaxgrp.history.history import History
from jaxgrp.history.log.ordering import before, latest
from jaxgrp.history.spans import FAILURE, PLANNED
from jaxgrp.history.timeline import Timeline
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.simulation.schedules.upcoming import Services

_CLEAR = 0.01
_MOST_HARM = 2.0
"""A harmful service may leave more age than it found. One that leaves over twice as much is a mistaken percentage."""
_LATE = 1.25
_MOST_OVERDUE = 0.15
"""A schedule is kept if under this share of the time lies further than `_LATE` intervals from the last service."""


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

    def describe(self, history: History) -> str:
        name = "a replacement" if self.replaces else "a service" if self.label == "planned" else self.label
        span = history.span(number(self.every, 4))
        if self.restarts:
            return f"{name} {span} after the last repair or service"
        return f"{name} every {span}" + ("" if self.regular else " on average")

    def since(self, history: History) -> np.ndarray:
        """How long each system has waited for its next one."""
        if self.replaces:
            return system_ages(history)
        return _Spells.of(history.calendar, self.label, self.restarts).so_far[history.last_rows]

    def due(self, history: History) -> np.ndarray:
        """The time to each system's next one. One that is overdue comes at once."""
        since = self.since(history)
        return np.maximum(self.every - since, 0) if self.regular else self.every - since % self.every

    def climbs_before(self, history: History) -> bool:
        """Whether, with no model, failures clearly come faster late in the wait for it than in the middle."""
        rows, left = history.calendar.rows, _Spells.of(history.calendar, self.label, self.restarts).length / self.every
        entered = left - (rows.gap - rows.skip) / self.every
        middle, late = (
            np.sum(np.clip(left, *part) - np.clip(entered, *part)) for part in ((0.25, 0.75), (0.75, np.inf))
        )
        counted, late_ones = (int(np.sum(rows.failed & (left > start))) for start in (0.25, 0.75))
        return bool(late_ones and bdtrc(late_ones - 1, counted, late / (middle + late)) < _CLEAR)

    def to_dict(self) -> dict[str, Any]:
        return {"type": self.label, "every": self.every, "repairs_restart": self.restarts, "regular": self.regular}


class _Spells(NamedTuple):
    """For each row, the wait for a service up to the row's end."""

    length: np.ndarray
    serviced: np.ndarray
    reset: np.ndarray
    """Whether the row's event starts a new wait."""
    from_new: np.ndarray

    @classmethod
    def of(cls, history: Timeline, label: str, restarts: bool) -> "_Spells":
        rows = history.rows
        serviced = (rows.kind == PLANNED) & (np.array(history.types)[rows.type] == label)
        reset = serviced | ((rows.kind == FAILURE) & restarts)
        opening = latest(rows.first | before(reset))
        return cls(rows.elapsed + rows.gap - rows.elapsed[opening], serviced, reset, rows.first[opening])

    @property
    def so_far(self) -> np.ndarray:
        return np.where(self.reset, 0, self.length)


def system_ages(history: History) -> np.ndarray:
    """The time since each system was new."""
    return (history.calendar.rows.elapsed + history.calendar.rows.gap)[history.last_rows]


def _scatter(lengths: np.ndarray) -> float:
    return float(np.mean(np.abs(lengths - np.median(lengths))) / max(np.median(lengths), 1e-300))


def _is_kept(every: float, waits: np.ndarray) -> bool:
    return every > 0 and bool(np.maximum(waits - _LATE * every, 0).sum() <= _MOST_OVERDUE * waits.sum())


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


def routines(history: History) -> dict[str, Routine]:
    return {label: _routine(history.calendar, label) for label in history.types_of(PLANNED)}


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


def as_services(basis: Basis, planned: Sequence[Routine]) -> Services:
    """In the form that the event loop takes."""
    return Services(
        every=np.array([routine.every for routine in planned]),
        type=np.array([type_number(basis, routine) for routine in planned], np.int32),
        restarts=np.array([routine.restarts for routine in planned]),
        repair=np.array([routine.repair for routine in planned]),
        replaces=np.array([routine.replaces for routine in planned]),
    )


def service_label(basis: Basis, type: str | None, practice: Mapping[str, Routine]) -> str:
    """The label under which the models know the planned action that the user names."""
    if type not in practice and type in basis.subject.history.types_of(PLANNED):
        type = basis.subject.grouping.planned[type]  # type: ignore[union-attr, index]
    require_choice("planned action", type := type or next(iter(practice)), practice)
    return type


def check_service_repair(repair: float | None) -> None:
    if repair is not None and not 0 <= repair <= _MOST_HARM:
        remedy = f" For {repair:g}%, give {repair / 100:g}." * bool(0 < repair <= 100 * _MOST_HARM)
        raise InputError(
            "--service-repair is the share of the age that a service leaves: 0 for as new, 1 for no effect, and up to "
            f"{_MOST_HARM:g} if it does harm. It cannot be {repair:g}.{remedy}"
        )


def chosen_service(basis: Basis, type: str | None, repair: float | None, notes: list[str]) -> Routine:
    """The kind of service to schedule, as it is done now: never, if the log has none."""
    history, practice = basis.history, routines(basis.history)
    if repair is not None:
        if repair > 1:
            notes.append(f"A service is taken to do harm: it adds {repair - 1:.0%} to the age. Below 1, it would help.")
        if repair and not all(family.rule.age_alone for family in basis.families):
            raise InputError(
                "Where repairs reduce the intensity and not the age, a service that leaves part of the age has no "
                "meaning. Give --service-repair 0 for one that renews, or a log with planned events."
            )
        if not practice or (type is None and len(practice) > 1):
            return Routine("planned", math.inf, repair=float(repair))
    if not practice:
        raise InputError(
            "The data hold no planned events, so they cannot show what a service does. Give its effect with "
            "--service-repair: the share of the age that it leaves, from 0 (as new) to 1 (no effect)."
            + " Under a reduction of intensity, only 0 has a meaning."
            * any(not f.rule.age_alone for f in basis.families)
        )
    if type is None and len(practice) > 1 and basis.tells_types:
        raise InputError(f"Say which planned action to schedule with --service-type: {', '.join(practice)}.")
    type = service_label(basis, type, practice)
    if repair is not None:
        return practice[type]._replace(repair=float(repair))
    if not any(family.repair_by_type for family in basis.families):
        notes.append("A service is taken to do what a repair does. Estimate its own effect with --repair-by-type.")
    elif type not in history.types_followed(PLANNED):
        raise InputError(f"The data do not show what {type} does. Give its effect with --service-repair.")
    return practice[type]


def shows_effect(basis: Basis, routine: Routine) -> bool:
    """Whether the models have learnt from the log what this service does."""
    by_type = any(family.repair_by_type for family in basis.families)
    return by_type and routine.label in basis.history.types_followed(PLANNED)


def type_number(basis: Basis, routine: Routine) -> int:
    types, label = basis.history.types, routine.label
    if label not in types and isinstance(basis.subject, Posterior):
        label = basis.subject.grouping.planned.get(label, label)
    return types.index(label) if basis.tells_types and label in types else 0
