"""What is supposed of the coming repairs and services, in the form that the event loop takes."""

import math
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.decisions.basis import Basis
from jaxgrp.decisions.practice import as_services, planners_model
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.history.jobs import Jobs
from jaxgrp.history.spans import END
from jaxgrp.inference.routines import Routine
from jaxgrp.simulation.futures import Outlook
from jaxgrp.simulation.present import present_states
from jaxgrp.simulation.schedules.horizon import FailureTypes, Types
from jaxgrp.simulation.schedules.services import Diary
from jaxgrp.simulation.schedules.upcoming import Downtime

_LENGTHS = 32


def outlook_of(basis: Basis, planned: Sequence[Routine], types: Types = None) -> Outlook:
    history, kinds = basis.history, planned or (Routine("planned", math.inf),)
    due = np.column_stack([routine.due(history) for routine in kinds])
    every = np.column_stack([routine.on_calendar(history) for routine in kinds])
    downtime, pace_error = _downtime(history, kinds)
    pace_error *= basis.draws is not None
    return Outlook(
        types=_failure_types(basis, types),
        services=as_services(basis, kinds),
        due=due,
        every=every,
        pasts=tuple(_diaries(basis, routine) if routine.policy else None for routine in kinds),
        downtime=downtime,
        pace_error=pace_error,
        busy=_busy(history),
        use=history.use,
        in_service=dates.in_service(history),
    )


def _diaries(basis: Basis, routine: Routine) -> Diary:
    """Of every system at the end of its record, which is time 0."""
    history, waited = basis.history, routine.waited(basis.history)
    return Diary(
        due=np.full(history.systems, np.inf),
        last_service=-waited.since_service,
        last_repair=-waited.since_repair,
        failures=waited.failures.astype(np.int32),
        done=np.zeros(history.systems, np.int32),
        believed=present_states(planners_model(basis), history),
    )


def due_under(basis: Basis, routine: Routine) -> np.ndarray:
    """The calendar time to each system's next service under a routine's policy, if nothing fails first."""
    history, (service,) = basis.history, as_services(basis, [routine])
    last = history.last_rows
    survived = np.where(history.rows.kind[last] == END, history.rows.gap[last], 0)

    def due(diary: Diary, time: Array, covariates: Array) -> Array:
        assert service.planner
        return jnp.asarray(diary.planning(service, service.planner, diary.believed, time, covariates).due)

    running = jax.jit(jax.vmap(due))(_diaries(basis, routine), -survived, history.present_covariates)
    return np.where(dates.in_service(history), np.maximum(np.asarray(running), 0) / history.use, np.inf)


def _busy(history: History) -> np.ndarray:
    """How far each system's jobs reach beyond the end of its record."""
    calendar, jobs = history.calendar, Jobs.of(history)
    until = calendar.ends.copy()
    np.fmax.at(until, calendar.row_system[jobs.row], calendar.row_time[jobs.row] + jobs.length)
    return until - calendar.ends


def _failure_types(basis: Basis, types: Types) -> FailureTypes:
    history, as_logged = basis.history, FailureTypes(basis.type_shares())
    if types is None:
        return as_logged
    known = basis.subject.history.types
    merged = not set(known) <= set(history.types)  # Then all repairs share one effect.
    given = FailureTypes.of(types, known if merged else history.types)
    return given if basis.tells_types and not merged else as_logged


def jobs_of(routine: Routine, jobs: Jobs, history: History) -> Jobs:
    return jobs.replacements if routine.replaces else jobs.services(history, routine.label)


def prices_of(planned: Sequence[Routine], history: History, given: Mapping[str, float]) -> list[float]:
    """Of one job of each kind: as given, or else the log's mean, or else 0."""
    jobs = Jobs.of(history)
    return [given.get(one.label) or jobs_of(one, jobs, history).mean_cost() or 0 for one in planned]


def _downtime(history: History, planned: Sequence[Routine]) -> tuple[Downtime | None, float]:
    """Jobs take as long as they did in the log. Also gives the relative error of the mean repair time."""
    jobs = Jobs.of(history)
    if np.isnan(jobs.length).all():
        return None, 0.0
    repairs, *services = (
        lengths if len(lengths := one.stoppages()) else np.zeros(1)
        for one in (jobs.failures, *(jobs_of(routine, jobs, history) for routine in planned))
    )
    error = repairs.std() / math.sqrt(len(repairs)) / repairs.mean() if repairs.any() else 0.0
    # The means of equal slices keep the mean of the whole.
    lengths = np.repeat(np.sort(repairs), _LENGTHS).reshape(_LENGTHS, -1).mean(axis=1)
    # Where only one mode's failures are followed, they carry the downtime of the others too.
    lengths *= history.calendar.failures / max(history.failures, 1)
    return Downtime(lengths, np.array([one.mean() for one in services])), float(error)
