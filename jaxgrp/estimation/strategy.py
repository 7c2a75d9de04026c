"""Which searches make up a fit. Each runs over a batch of histories; a single fit is a batch of one."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrp.estimation.plan import SEEDS, Plan
from jaxgrp.estimation.search import Found, Task, search
from jaxgrp.numerics.batching import ALONE, Layout, batched
from jaxgrp.process.baseline import BASELINES
from jaxgrp.process.family import Family, Slot
from jaxgrp.process.part import DEFAULT_BOUNDS
from jaxgrp.process.rules import RULES

# A shape that goes this many times past its default bound, once allowed to, has no finite optimum.
_WIDENING, _RUNAWAY = 1000.0, 100.0


class Relative(NamedTuple):
    """Another family, and the values of the parameters that only the wider of the two has."""

    family: Family
    pins: Mapping[str, float]


def estimate(plan: Plan, task: Task, layout: Layout = ALONE) -> Found:
    """`optima`, with a check on whether the best of them lies at infinity."""
    found = optima(plan, task, layout)
    runaway = np.zeros(len(task.lower), bool)
    for position in plan.family.positions("shape", "sigma"):
        runaway |= _runs_away(plan, task, layout, found.parameters[:, 0], position)
    return found._replace(escaped=found.escaped | runaway[:, None])


def _runs_away(plan: Plan, task: Task, layout: Layout, best: np.ndarray, position: int) -> np.ndarray:
    """Whether gaps so regular that they reach the bound go on improving the fit beyond it."""
    field = plan.family.slots[position].field
    side, edge, sign = (1, task.upper, 1) if field == "shape" else (0, task.lower, -1)
    far_out = sign * edge[:, position] >= sign * DEFAULT_BOUNDS[field][side]
    suspect = (best[:, position] == edge[:, position]) & far_out & (task.lower < task.upper)[:, position]
    if not suspect.any():
        return suspect
    wider = edge.copy()
    wider[:, position] *= _WIDENING**sign
    task = task._replace(seeds=best[:, None], **{("lower", "upper")[side]: wider})
    further = optima(plan, task, layout).parameters[:, 0, position]
    return suspect & ((further / edge[:, position]) ** sign > _RUNAWAY)


def optima(plan: Plan, task: Task, layout: Layout) -> Found:
    """The optima of every history in the batch, as NumPy arrays."""
    family = plan.family
    wider = _widest(family)
    if wider.family != family:
        found = optima(dataclasses.replace(plan, family=wider.family), _move(task, family, wider), layout)
        kept = [wider.family.slots.index(slot) for slot in family.slots]
        return found._replace(parameters=found.parameters[..., kept], flat=found.flat[..., kept])

    if positions := family.positions("tsallis_q"):
        around_one = np.all((task.lower[:, positions] < 1) & (task.upper[:, positions] > 1))
        free_scale = np.all(task.lower[:, 0] == 0) and np.all(task.upper[:, 0] == np.inf)
        plan = dataclasses.replace(plan, open_bounds=bool(around_one and free_scale))
    seeds = None if plan.simple else _seeds(plan, task, layout)
    return Found(*map(np.asarray, batched(search, plan, layout)(None, task._replace(seeds=seeds))))


def _seeds(plan: Plan, task: Task, layout: Layout) -> np.ndarray:
    """Starting from the optimum of each nested model is what keeps a model from scoring below one."""
    members, size = task.lower.shape
    seeds = [] if task.seeds is None else [task.seeds]
    plain = task._replace(seeds=None)
    if plan.optimizer == "auto" and plan.method != "ml":
        seeds.append(optima(dataclasses.replace(plan, method="ml"), plain, layout).parameters[:, :2])
    elif plan.optimizer == "auto":
        nested = [_nested_optimum(plan, plain, layout, other) for other in _nested(plan, task)]
        if nested:
            parameters, objectives = (np.stack(column, axis=1) for column in zip(*nested, strict=True))
            seeds.append(np.take_along_axis(parameters, np.argsort(objectives, axis=1)[..., None], axis=1))
    return np.concatenate([*seeds, np.full((members, SEEDS, size), np.nan)], axis=1)[:, :SEEDS]


def _nested_optimum(plan: Plan, task: Task, layout: Layout, other: Relative) -> tuple[np.ndarray, np.ndarray]:
    found = optima(dataclasses.replace(plan, family=other.family), _move(task, plan.family, other), layout)
    back = Relative(plan.family, other.pins)
    return _translate(found.parameters[:, 0], other.family, back), found.objective[:, 0]


def _nested(plan: Plan, task: Task) -> Iterator[Relative]:
    """The largest models inside this one that the bounds allow and its own search does not cover."""
    family = plan.family
    cases = [Relative(_with(family, baseline=BASELINES[name]), pins) for name, pins in family.baseline.special_cases]
    if family.repair_by_type:
        cases.append(Relative(_with(family, repair_by_type=False), {}))
    elif plan.structure is None or len(family.rule.parameter_names()) > 1:
        cases += [
            Relative(_with(family, rule=RULES[name], memory=None), pins) for name, pins in family.rule.special_cases
        ]
    if family.covariates:
        cases.append(Relative(_with(family, covariates=0), {"coefficient": 0.0}))
    for case in cases:
        allowed = True
        for field, value in case.pins.items():
            low, high = (edge[:, family.positions(field)] for edge in (task.lower, task.upper))
            allowed &= bool(np.any(np.all((low <= value) & (value <= high) & (low < high), axis=1)))
        if allowed:
            yield case


def _with(family: Family, **changes: Any) -> Family:
    family = dataclasses.replace(family, **changes)
    return family if family.repair_by_type or family.rule.per_type else dataclasses.replace(family, types=1)


@functools.cache
def _widest(family: Family) -> Relative:
    pins: dict[str, float] = {}
    for part, registry in (("baseline", BASELINES), ("rule", RULES)):
        if wider := getattr(family, part).restricts:
            family, pins = _with(family, **{part: registry[wider[0]]}), pins | wider[1]
    return Relative(family, pins)


def _translate(vectors: np.ndarray, source: Family, target: Relative) -> np.ndarray:
    """Parameter vectors of one family as those of another."""

    def column(slot: Slot) -> np.ndarray:
        if slot in source.slots:
            return vectors[..., source.slots.index(slot)]
        if positions := source.positions(slot.field):
            return vectors[..., positions[0]]
        return np.full(vectors.shape[:-1], target.pins[slot.field])

    return np.stack([column(slot) for slot in target.family.slots], axis=-1)


def _move(task: Task, source: Family, target: Relative) -> Task:
    lower, upper, seeds = jax.tree.map(lambda v: _translate(v, source, target), (task.lower, task.upper, task.seeds))
    spans = task.spans._replace(covariates=task.spans.covariates[..., : target.family.covariates])
    return Task(spans, lower, upper, task.key, seeds)
