"""What the advice means for each system, from its present age."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.decisions.basis import Basis
from jaxgrp.decisions.maintenance.choice import SURE_TO_CHANGE
from jaxgrp.decisions.maintenance.costing import Plan
from jaxgrp.decisions.maintenance.rounding import rounded
from jaxgrp.decisions.maintenance.search import Search
from jaxgrp.decisions.outlook import outlook_of
from jaxgrp.display.tables import Table, finite_or_none, number
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.systems import MOST_SHOWN, shown_of
from jaxgrp.inference.routines import Routine, replacement_routine, routines, system_ages
from jaxgrp.simulation.futures import Futures
from jaxgrp.simulation.present import present_ages

_STEP, _MOST_STEPS = 1.5, 5
"""Systems unlike the average go in classes, each this much worse than the last."""
_PATHS, _FEWEST_PATHS, _LANES = 4096, 256, 1_000_000


class Actions(NamedTuple):
    """Arrays follow the history's labels. Times count from the end of each record, and inf means never."""

    service_interval: np.ndarray
    service_due: np.ndarray
    replacement_due: np.ndarray
    replace_at_failure: np.ndarray | None
    """None if a replacement has no price."""
    tailored: bool
    """Whether some system has an interval of its own, beyond what its use makes of the fleet's."""
    threshold_due: np.ndarray | None = None
    """If a threshold is advised. The other fields are those of the plain plan."""

    def as_advised(self) -> "Actions":
        if self.threshold_due is None:
            return self
        return self._replace(service_interval=np.full(len(self.service_due), np.inf), service_due=self.threshold_due)

    def columns(self, history: History) -> dict[str, Any]:
        columns: dict[str, Any] = {"system": history.labels, "service_interval": self.service_interval}
        jobs = {"service": self.service_due, "replacement": self.replacement_due}
        for name, waits in (jobs if self.threshold_due is None else jobs | {"threshold": self.threshold_due}).items():
            columns[f"{name}_due"] = waits
            if history.origins is not None:
                columns[f"{name}_date"] = [dates.written(one, history) for one in dates.ahead(history, waits)]
        if self.replace_at_failure is not None:
            columns["at_next_failure"] = np.where(self.replace_at_failure, "replace", "repair").tolist()
        return columns

    def to_list(self, history: History) -> list[dict[str, Any]]:
        columns = self.columns(history)
        return [
            {
                name: finite_or_none(value) if isinstance(value, float) else value
                for name, value in zip(columns, row, strict=True)
            }
            for row in zip(*columns.values(), strict=True)
        ]

    def table(self, history: History) -> Table | None:
        """None if there is nothing to do."""
        soonest, replace = np.minimum(self.service_due, self.replacement_due), self.replace_at_failure
        if replace is None and np.isinf(soonest).all():
            return None
        order = np.lexsort((self.service_interval, soonest, np.zeros(len(soonest)) if replace is None else ~replace))
        rows = [
            (
                history.labels[i] if history.systems > 1 else "",
                number(self.service_interval[i], 4) if self.service_interval[i] < math.inf else "",
                when(history, i, self.service_due[i]),
                when(history, i, self.replacement_due[i]),
                "" if replace is None else "replace" if replace[i] else "repair",
            )
            for i in order[dates.in_service(history)[order]][:MOST_SHOWN].tolist()
        ]
        interval = "service interval" + f" ({history.unit})" * bool(history.meter)
        header = ("system", interval, "next service", "planned replacement", "at the next failure")
        return Table(header, rows, f"What to do now{shown_of(history.systems)}")


def when(history: History, system: int, wait: float) -> str:
    """Empty for never."""
    if wait in (0, math.inf):
        return "" if wait else "now"
    return dates.written(dates.ahead(history, wait, system), history) or f"in {history.span(number(wait, 3))}"


def actions_for(
    basis: Basis, search: Search, plan: Plan, routine: Routine, cost_rate: float, tailor: bool, doubted: bool
) -> Actions:
    """With `tailor`, a bad actor, or a system with unusual covariates, may get an interval of its own.

    If the models are `doubted`, no system is singled out for any costly change.
    """
    history, costs, life = basis.history, search.costing.costs, min(plan.age, search.horizon)
    coefficients = np.concatenate([stack.coefficients for stack in basis.stacks]).mean(axis=0)
    by_place = np.exp((history.present_covariates - search.costing.setting.covariates) @ coefficients)
    intervals = np.full(history.systems, plan.interval)
    if tailor and costs.service and not doubted:
        factors = by_place.copy()
        if multipliers := basis.multipliers(0.95):
            factors[multipliers.bad_actors] *= multipliers.mean[multipliers.bad_actors]
        steps = np.clip(np.round(np.log(factors) / math.log(_STEP)), -_MOST_STEPS, _MOST_STEPS)
        for step in np.unique(steps[steps != 0]):
            intervals[steps == step] = _own_interval(search._replace(horizon=life), plan, _STEP**step, basis)
    tailored = bool(np.any((intervals != plan.interval) & dates.in_service(history)))
    by_meter = bool(history.meter) and (routine.by_meter or plan.interval != routine.every)
    advised = routine._replace(every=plan.interval, restarts=plan.restarts, regular=True, by_meter=by_meter)
    intervals, service_due = _on_calendar(history, advised, intervals)
    ages = system_ages(history, running=bool(history.meter))
    if plan.age < math.inf and search.cycles:
        ages = present_ages(basis.central, history)
    elif plan.age < math.inf == plan.interval and history.planned:
        # The plan's systems get no service, so one that had services is younger than its years.
        ages = np.clip(present_ages(basis.central, history), routine._replace(restarts=False).since(history), ages)
    replace = None
    if costs.replacement and doubted:
        replace = np.zeros(history.systems, bool)
    elif costs.replacement:
        # What a new system would cost in each one's place, with its price spread over its life.
        upkeep = cost_rate - (costs.replacement / life if plan.age < math.inf else 0)
        of_failures = max(upkeep - (costs.service or 0) / plan.interval, 0)
        new_rates = history.use * (upkeep + (by_place - 1) * of_failures + costs.replacement / life)
        replace = _costs_more_than_new(basis, search._replace(horizon=life), advised, intervals, service_due, new_rates)
    if not costs.service:  # It was not the subject of the advice.
        intervals = service_due = np.full(history.systems, np.inf)
    replacement_due = np.maximum(plan.age - ages, 0) / history.use
    if history.meter and (replacing := replacement_routine(history)) and plan.age == replacing.every:
        replacement_due = replacing.due(history)  # The log's own go by dates.
    in_service, times = dates.in_service(history), (intervals, service_due, replacement_due)
    intervals, service_due, replacement_due = (np.where(in_service, time, np.inf) for time in times)
    if replace is not None:
        replace = (replace | (replacement_due == 0)) & in_service
    return Actions(intervals, service_due, replacement_due, replace, tailored)


def _on_calendar(history: History, advised: Routine, intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each system's interval, and the wait for its next service. With a meter, an interval of its own goes by use."""
    by_meter = advised.by_meter | (bool(history.meter) & (intervals != advised.every))
    since = np.where(by_meter, advised._replace(by_meter=True).since(history), advised.since(history))
    use = np.where(by_meter, history.use, 1)
    return intervals / use, np.maximum(intervals - since, 0) / use


def _own_interval(search: Search, plan: Plan, multiplier: float, basis: Basis) -> float:
    chooser = search.chooser._replace(
        usual=plan._replace(age=math.inf), wary=multiplier > 1 or search.chooser.longest <= plan.interval
    )
    search = search._replace(costing=search.costing._replace(multiplier=multiplier), chooser=chooser)
    priced = search.close(search.wide())
    same_kind = (priced.restarts == plan.restarts) & np.isinf(priced.age)
    return rounded(search, chooser.choose(priced.where(same_kind)), basis)[0].interval


@np.errstate(invalid="ignore")
def _costs_more_than_new(
    basis: Basis, search: Search, advised: Routine, intervals: np.ndarray, due: np.ndarray, new_rates: np.ndarray
) -> np.ndarray:
    """Whether each system, if it is repaired at its next failure, costs more than a new one however long it is kept."""
    history, costs, life = basis.history, search.costing.costs, search.horizon
    others = [one for one in routines(history).values() if one.label != advised.label]
    outlook = outlook_of(basis, [advised, *others])
    outlook.due[:, 0], outlook.every[:, 0] = due, intervals
    paths = int(np.clip(_LANES // history.systems, _FEWEST_PATHS, _PATHS))
    futures = Futures.of(basis.stacks, history, paths, outlook, search.costing.setting.key)._replace(strict=False)
    dearer = np.ones(history.systems, bool)
    for kept in (advised.every if advised.every < life / 2 else life / 8, life):
        counts = futures.counts(life, after_failure=kept)
        failures, services = np.asarray(counts.failures), np.asarray(counts.services)[..., 0]
        rates = (costs.failure * (failures - 1) + (costs.service or 0) * services) / kept
        failed = failures > 0
        # A few paths that run away are not to decide.
        excess = np.where(failed, np.minimum(rates, 100 * new_rates) - new_rates, 0)
        dearer &= excess.sum(axis=0) > 0
    return dearer & (search.costing.known | (np.sum(excess > 0, axis=0) >= SURE_TO_CHANGE * failed.sum(axis=0)))
