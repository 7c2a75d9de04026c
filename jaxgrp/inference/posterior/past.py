"""The time before a record. Where the log shows a regular service, it is supposed to have gone on then too."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgrp.history.assembly import assemble
from jaxgrp.history.history import History
from jaxgrp.history.log.origins import older_by
from jaxgrp.history.spans import PLANNED
from jaxgrp.inference.posterior.weighed import WeighedModel
from jaxgrp.inference.routines import LATE, Routine, routines
from jaxgrp.models.extras.past import Past
from jaxgrp.text import count_of

_FEWEST_ALLOWED = 2000
"""A log may gain this many services of a kind, or as many as it has rows. Beyond that, only the latest are added."""
_ROUNDING = 1e-9


class _Earlier(NamedTuple):
    """One routine, for the systems that are supposed to have had it before they were watched."""

    routine: Routine
    system: np.ndarray
    entry: np.ndarray
    """Of the log: its first such service."""
    latest: np.ndarray
    """The time of the one before that, on its own clock. It is negative if the clock starts with the record."""


def _opened_together(history: History) -> np.ndarray:
    """The systems of unknown age whose clocks start with the fleet's record, and not at an event of their own."""
    if history.origins is None or not history.age_unknown.any():
        return np.zeros(history.systems, bool)
    together = history.age_unknown & (history.origins == history.origins[history.age_unknown].min())
    return together & (together.sum() > 1)


def _earlier_services(history: History) -> list[_Earlier]:
    record, calendar = history.record, history.calendar
    if record is None or history.reworked or history.spans.grouped or not record.log.cumulative:
        return []
    # A system whose log has any event before it was watched has a known past.
    unknown = (calendar.rows.skip[history.first_rows] > 0) & calendar.rows.observed[history.first_rows]
    unknown |= _opened_together(history)
    if not unknown.any():
        return []
    first_life = history.row_life == history.row_life[history.first_rows][history.row_system]
    found = []
    for label, routine in routines(history).items():
        if not routine.regular or routine.restarts or routine.every == np.inf:
            continue
        own = (history.rows.kind == PLANNED) & (history.rows.type == history.types.index(label))
        rows = np.flatnonzero(own & first_life & unknown[history.row_system])
        rows = rows[np.unique(history.row_system[rows], return_index=True)[1]]
        system, time = history.row_system[rows], calendar.row_time[rows]
        every = routine.on_calendar(history)[system]
        latest = np.minimum(time - every, calendar.starts[system])
        # A long wait for the first shows that the routine began within the record.
        in_force = time - calendar.starts[system] <= LATE * every
        possible = np.where(history.age_unknown[system], -latest, latest) > _ROUNDING * every
        if (chosen := in_force & possible).any():
            found.append(_Earlier(routine, system[chosen], calendar.places.entry[rows[chosen]], latest[chosen]))
    return found


def describe_earlier_services(history: History) -> str | None:
    """None if there are none to suppose."""
    if not (found := _earlier_services(history)):
        return None
    work = " and ".join(one.routine.describe(history) for one in found)
    systems = np.unique(np.concatenate([one.system for one in found]))
    return f"For {count_of(len(systems), 'system')}, it is supposed that {work} went on before the record too."


def describe_past(history: History, models: Sequence[WeighedModel], weighed: bool) -> str | None:
    """What the models make of systems whose past the log does not show. `weighed` says if an uncertain one was."""
    rows = history.rows
    ageless = int(np.sum(rows.first & rows.ageless))
    unrecorded = int(np.sum(rows.first & rows.observed & (rows.skip > 0) & ~rows.ageless))
    uncertain, parts = any(Past in model.family.extras for model in models), []
    if ageless:
        supposed = np.any(rows.first & rows.ageless & (rows.skip > 0))
        taken = "are taken as new " + (
            "at the last service before the record" if supposed else "where the record begins"
        )
        made = "may have been new or worn at the start, and both are allowed for" if uncertain else taken
        parts.append(f"Systems of unknown age ({ageless:,}) {made}.")
    if unrecorded:
        taken = "are taken to have had no repair or service then"
        made = "may have had repairs or services then, and that is allowed for" if uncertain else taken
        parts.append(f"Systems that ran before the record began ({unrecorded:,}) {made}.")
    parts += ["The log gives no support to another past."] * (bool(parts) and weighed and not uncertain)
    return " ".join(parts) or None


def with_earlier_services(history: History) -> History:
    if not (found := _earlier_services(history)):
        return history
    assert history.record is not None
    older = np.zeros(history.systems)
    for one in found:
        older[one.system] = np.maximum(older[one.system], -one.latest)
    log = older_by(history.record.log, history.record.system, older, history.unit)
    for one in found:
        latest, every = one.latest + older[one.system], one.routine.on_calendar(history)[one.system]
        most = max(1, max(_FEWEST_ALLOWED, len(history.rows.gap)) // len(latest))
        counts = np.clip(np.ceil(latest / every - _ROUNDING), 0, most).astype(int)
        owner = np.repeat(np.arange(len(counts)), counts)
        cycles_back = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        added = log.edges_like(one.entry[owner], PLANNED, latest[owner] - every[owner] * cycles_back)
        log = log.followed_by(dataclasses.replace(added, type=log.type[one.entry[owner]], row=np.zeros_like(owner)))
    rebuilt = History.of(assemble(log, history.record.ties, history.unit, history.on_calendar is not None))
    changed = {name: getattr(rebuilt, name) for name in ("spans", "placement", "record", "on_calendar", "meter")}
    return dataclasses.replace(history, **changed, reworked=True)
