"""What every plan is costed under: the service in question, the models, and the work that goes on beside it."""

import math
from collections.abc import Mapping

import jax
import numpy as np

from jaxgrp.decisions.basis import Basis
from jaxgrp.decisions.maintenance.costing import Costing, Plan
from jaxgrp.decisions.practice import as_services, chosen_service, type_number
from jaxgrp.history import dates, months
from jaxgrp.history.history import History
from jaxgrp.inference.routines import Routine, replacement_routine, routines
from jaxgrp.models.extras.past import Past
from jaxgrp.numerics.streams import Purpose, purpose_key
from jaxgrp.simulation.cost import Costs
from jaxgrp.simulation.schedules.life import Setting

_CLASSES_OF_USE = 6


def routine_for(basis: Basis, costs: Costs, type: str | None, repair: float | None, notes: list[str]) -> Routine:
    """The service to schedule. One with no price goes on as it is."""
    practice = routines(basis.history)
    if not (costs.service or practice):
        return Routine("planned", math.inf)
    if not costs.service and type is None:
        routine = min(practice.values(), key=lambda one: one.every)
    else:
        routine = chosen_service(basis, type, repair, notes)
    if not costs.service and routine.every < math.inf:
        notes.append(f"Every figure supposes {routine.describe(basis.history)}, and leaves out what that costs.")
    if others := [label for label in practice if label != routine.label and practice[label].every < math.inf]:
        going_on = " and ".join(practice[label].describe(basis.history) for label in others)
        notes.append(f"Every figure supposes that {going_on} goes on, and leaves out what that costs.")
    return routine


def costing_for(basis: Basis, costs: Costs, routine: Routine, covariates: Mapping[str, float], seed: int) -> Costing:
    stacks = basis.stacks
    # "Since it was last as new" is one policy only if every draw agrees on what renews the system.
    agreed = len(stacks) == 1 and not any(np.ptp(leaf, axis=0).any() for leaf in jax.tree.leaves(stacks[0].rule))
    alike = (
        stacks[0].heterogeneity is None and stacks[0].speedup is None and not stacks[0].undated().without(Past).extras
    )
    others = [other for other in routines(basis.history).values() if other.label != routine.label]
    setting = Setting(
        models=basis.central,
        covariates=np.array([*covariates.values()], float),
        shares=basis.type_shares(),
        service_type=np.int32(type_number(basis, routine)),
        service_repair=np.float64(routine.repair),
        ages=np.empty(0),
        cycles=np.bool_(agreed and alike and not others and not replacement_routine(basis.history)),
        stragglers=np.int32(0),
        hopeless=np.float64(np.inf),
        key=purpose_key(seed, Purpose.POLICIES),
        multipliers=np.empty(0),
    )
    rows = basis.history.rows
    running, by_dates = 1.0, None
    if basis.history.meter and not routine.by_meter and routine.every < math.inf:
        by_dates = Plan(routine.every, routine.restarts), _classes_of_use(basis.history)
    elif basis.history.on_calendar and not basis.history.meter:
        running = float(np.sum(rows.gap - rows.skip)) / basis.history.observed
    others = [other._replace(every=other.every * running) for other in others]
    setting = setting._replace(others=as_services(basis, others))
    dated = any(stack.dated for stack in stacks)
    now = float(months.moments(basis.history, basis.history.calendar.ends).max()) if dated else None
    return Costing(setting, stacks, costs, basis.draws is None, running, now, by_dates=by_dates)


def _classes_of_use(history: History) -> np.ndarray:
    """The mean use within each of some classes of system, which do equal shares of the fleet's running."""
    use = np.sort(history.use[dates.in_service(history)])
    edges = np.linspace(0, use.sum(), _CLASSES_OF_USE + 1)
    return np.diff(np.interp(edges, np.cumsum([0, *use]), np.cumsum([0, *use**2]))) / np.diff(edges)
