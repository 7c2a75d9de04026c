"""What one class can expect in each coming month, under present practice and under the advice."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrp.decisions.basis import Basis, basis_of
from jaxgrp.decisions.forecast_result import Forecast
from jaxgrp.decisions.maintenance.advice import Advice
from jaxgrp.decisions.outlook import outlook_of, prices_of
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.history.jobs import Jobs
from jaxgrp.history.spans import FAILURE
from jaxgrp.history.units import SECONDS
from jaxgrp.inference.routines import Routine
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Purpose, purpose_key
from jaxgrp.simulation.futures import Futures, Outlook

_PATHS, _FEWEST_PATHS, _LANES = 4096, 128, 200_000
_PERIODS, _MOST_MONTHS = 12, 61
_RUNAWAY = 10
"""A path with this many times the median's failures would swamp a month's mean, and is left out."""
_MOST_DATES = 400
"""Of one job on one system."""


class Periods(NamedTuple):
    edges: np.ndarray
    """From the end of the record."""
    names: list[str]

    @classmethod
    def of(cls, history: History, horizon: float) -> "Periods":
        """Calendar months, of which the first and last may be parts. With no date for today, twelfths."""
        now, end = dates.fleet_ahead(history, np.array([0, horizon]))
        if (
            not np.isnat(end)
            and len(months := np.arange(np.datetime64(now, "M"), np.datetime64(end, "M") + 1)) <= _MOST_MONTHS
        ):
            starts = (months - now) / np.timedelta64(1, "s") / SECONDS[history.unit or "days"]
            kept = starts < horizon * (1 - 1e-9)
            return cls(np.append(np.maximum(starts[kept], 0), horizon), [str(month) for month in months[kept]])
        edges = np.linspace(0, horizon, _PERIODS + 1)
        return cls(edges, [f"up to {history.span(f'{edge:,.4g}')}" for edge in edges[1:]])


class Expected(NamedTuple):
    """Means for each period. NaN where the log does not allow one."""

    failures: np.ndarray
    planned_jobs: np.ndarray
    cost: np.ndarray
    downtime_hours: np.ndarray
    work_hours: np.ndarray
    """Of the jobs that begin in it, for one crew on each."""


class Due(NamedTuple):
    system: str
    job: str
    wait: float
    date: np.datetime64


class Budget(NamedTuple):
    present: Expected
    advised: Expected
    due: list[Due]
    """Under the advice, if no failure moves them."""
    unpriced: list[str]
    """Planned work that the costs leave out."""

    @classmethod
    @in_float64
    def of(
        cls, forecast: Forecast, advice: Advice | None, periods: Periods, prices: Mapping[str, float], seed: int
    ) -> "Budget":
        """`prices` are by the kind of job, with "failure" for a failure. Others take the log's mean."""
        assert forecast.horizon
        basis = basis_of(forecast.fit, _PATHS // 4, forecast.uncertainty, seed)
        plans = [list(forecast.services)]
        outlooks = [outlook_of(basis, plans[0])]
        if advice and advice.actions and (advice.changes_practice or advice.actions.tailored):
            plans.append(_advised(basis, plans[0], advice))
            outlooks.append(_following(outlook_of(basis, plans[-1]), plans[-1], advice))
        found = [_expected(basis, *case, periods, prices) for case in zip(plans, outlooks, strict=True)]
        kinds = [routine for plan in plans for routine in plan]
        each = prices_of(kinds, basis.history, prices)
        unpriced = dict.fromkeys(routine.label for routine, price in zip(kinds, each, strict=True) if not price)
        due = _due(basis.history, plans[-1], outlooks[-1], forecast.horizon)
        return cls(found[0], found[-1], due, list(unpriced))


def _repairs_renew(basis: Basis) -> bool:
    rule, one = jax.tree.map(lambda leaf: leaf[0], basis.central).ageing, jnp.ones(())
    return bool(rule.age(rule.after_event(rule.at_age(one), one, np.argmax(basis.type_shares()), FAILURE)) == 0)


def _advised(basis: Basis, present: list[Routine], advice: Advice) -> list[Routine]:
    """Any replacement comes first, as in a forecast."""
    plan, label = advice.plan, advice.service_label
    planned = {routine.label: routine for routine in present}
    if advice.costs.service:
        planned[label] = Routine(label, plan.interval, plan.restarts, repair=advice.service_repair)
    if advice.threshold:
        planned[label] = planned[label].by(advice.threshold.policy)
    if plan.age != advice.present.age:
        restarts = advice.renews and _repairs_renew(basis)
        planned["replacement"] = Routine("replacement", plan.age, restarts, repair=0.0, replaces=True)
    return sorted(planned.values(), key=lambda routine: not routine.replaces)


def _following(outlook: Outlook, planned: list[Routine], advice: Advice) -> Outlook:
    """With each system's own dates."""
    actions, history = advice.to_do, advice.fit.history
    assert actions
    for kind, routine in enumerate(planned):
        if routine.replaces and advice.plan.age != advice.present.age:
            outlook.due[:, kind], outlook.every[:, kind] = actions.replacement_due, routine.every / history.use
        elif routine.label == advice.service_label and advice.costs.service:
            outlook.due[:, kind], outlook.every[:, kind] = actions.service_due, actions.service_interval
    return outlook


def _expected(
    basis: Basis, planned: list[Routine], outlook: Outlook, periods: Periods, prices: Mapping[str, float]
) -> Expected:
    history, key = basis.history, purpose_key(basis.seed, Purpose.FORECAST)
    # Each period's end is simulated from the start, so the work grows as the square of their number.
    longer = max(len(periods.names) / (_PERIODS + 1), 1) ** 2
    paths = int(max(min(_LANES // history.systems, _PATHS) / longer, _FEWEST_PATHS))
    futures = Futures.of(basis.stacks, history, paths, outlook, key)._replace(strict=False)
    so_far = [[np.asarray(one).sum(axis=1) for one in futures.counts(edge)] for edge in periods.edges[1:]]
    failures_by_the_end = so_far[-1][0]
    kept = failures_by_the_end <= _RUNAWAY * (np.median(failures_by_the_end) + 3)
    failures, down, services = (
        np.diff([one[kept].mean(axis=0) for one in figure], axis=0, prepend=0) for figure in zip(*so_far, strict=True)
    )
    services = services[:, : len(planned)]
    failure_cost = prices.get("failure") or Jobs.of(history).failures.mean_cost() or np.nan
    cost = failure_cost * failures + services @ np.array(prices_of(planned, history, prices))
    hours, work = np.nan, failures
    if outlook.downtime is not None and history.unit in SECONDS:
        hours = SECONDS[history.unit] / SECONDS["hours"]
        repair = float(np.mean(np.asarray(outlook.downtime.repairs)))
        work = failures * repair + services @ outlook.downtime.services[: len(planned)]
    return Expected(failures, services.sum(axis=1), cost, hours * down, hours * work)


def _due(history: History, planned: list[Routine], outlook: Outlook, horizon: float) -> list[Due]:
    found = []
    for kind, routine in enumerate(planned):
        job = "service" if routine.label == "planned" else routine.label
        for system in np.flatnonzero(outlook.in_service & (outlook.due[:, kind] < horizon)).tolist():
            first, every = outlook.due[system, kind], min(outlook.every[system, kind], horizon)
            waits = first + every * np.arange(min(math.ceil((horizon - first) / every), _MOST_DATES))
            days = dates.ahead(history, waits, system)
            found += [Due(history.labels[system], job, *when) for when in zip(waits.tolist(), days, strict=True)]
    return sorted(found, key=lambda one: one.wait)
