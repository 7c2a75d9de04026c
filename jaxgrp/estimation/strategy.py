"""Which searches make up a fit. Each runs over a batch of histories; a single fit is a batch of one."""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np

from jaxgrp.estimation.plan import SEEDS, Plan
from jaxgrp.estimation.relatives import Relative, changed, translate, widest
from jaxgrp.estimation.search import Found, Task, search
from jaxgrp.numerics.batching import ALONE, Layout, batched
from jaxgrp.process.baseline import BASELINES
from jaxgrp.process.family import Family
from jaxgrp.process.part import DEFAULT_BOUNDS
from jaxgrp.process.rules import RULES
from jaxgrp.process.weibull import QWeibull

# A shape that goes this many times past its default bound, once allowed to, has no finite optimum.
_WIDENING, _RUNAWAY = 1000.0, 100.0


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


def optima(plan: Plan, task: Task, layout: Layout, nested: bool = True) -> Found:
    """The optima of every history in the batch, as NumPy arrays."""
    family = plan.family
    wider = widest(family)
    if wider.family != family:
        found = optima(dataclasses.replace(plan, family=wider.family), _move(task, family, wider), layout, nested)
        kept = [wider.family.slots.index(slot) for slot in family.slots]
        return found._replace(parameters=found.parameters[..., kept], flat=found.flat[..., kept])

    for name, pins in family.baseline.special_cases:
        # Held at the values that make it another baseline, it is best searched as that one.
        narrower = Relative(changed(family, baseline=BASELINES[name]), pins)
        held = (np.all(edge[:, family.positions(f)] == v) for f, v in pins.items() for edge in (task.lower, task.upper))
        if widest(narrower.family).family != family and all(held):
            found = optima(
                dataclasses.replace(plan, family=narrower.family), _move(task, family, narrower), layout, nested
            )
            flat = translate(found.flat, narrower.family, Relative(family, dict.fromkeys(pins, False)))
            return found._replace(
                parameters=translate(found.parameters, narrower.family, Relative(family, pins)), flat=flat
            )

    if positions := family.positions("tsallis_q"):
        around_one = np.all((task.lower[:, positions] < 1) & (task.upper[:, positions] > 1))
        free_scale = np.all(task.lower[:, 0] == 0) and np.all(task.upper[:, 0] == np.inf)
        plan = dataclasses.replace(plan, open_bounds=bool(around_one and free_scale))
    seeds = None if plan.simple else _seeds(plan, task, layout, nested)
    return Found(*map(np.asarray, batched(search, plan, layout)(None, task._replace(seeds=seeds))))


def _seeds(plan: Plan, task: Task, layout: Layout, nested: bool) -> np.ndarray:
    """Starting from the optimum of each nested model is what keeps a model from scoring below one."""
    members, size = task.lower.shape
    seeds = [] if task.seeds is None else [task.seeds]
    plain = task._replace(seeds=None)
    if plan.optimizer == "auto" and plan.method != "ml":
        seeds.append(optima(dataclasses.replace(plan, method="ml"), plain, layout).parameters[:, :2])
    elif plan.optimizer == "auto" and nested:
        inner = [_nested_optimum(plan, plain, layout, other) for other in _nested(plan, task)]
        if inner:
            parameters, objectives = (np.stack(column, axis=1) for column in zip(*inner, strict=True))
            seeds.append(np.take_along_axis(parameters, np.argsort(objectives, axis=1)[..., None], axis=1))
    return np.concatenate([*seeds, np.full((members, SEEDS, size), np.nan)], axis=1)[:, :SEEDS]


def _nested_optimum(plan: Plan, task: Task, layout: Layout, other: Relative) -> tuple[np.ndarray, np.ndarray]:
    found = optima(dataclasses.replace(plan, family=other.family), _move(task, plan.family, other), layout)
    back = Relative(plan.family, other.pins)
    return translate(found.parameters[:, 0], other.family, back), found.objective[:, 0]


def _nested(plan: Plan, task: Task) -> Iterator[Relative]:
    """The largest models inside this one that the bounds allow and its own search does not cover."""
    family = plan.family
    cases = [Relative(changed(family, baseline=BASELINES[name]), pins) for name, pins in family.baseline.special_cases]
    if family.repair_by_type:
        cases.append(Relative(changed(family, repair_by_type=False), {}))
    elif plan.structure is None or len(family.rule.parameter_names()) > 1:
        cases += [
            # Holding a value needs no other kernel, unless the smaller model has a better search of its own.
            Relative(family if "repair" in pins else changed(family, rule=RULES[name], memory=None), pins)
            for name, pins in family.rule.special_cases
        ]
    if family.covariates:
        cases.append(
            Relative(changed(family, covariates=0) if family.baseline is QWeibull else family, {"coefficient": 0.0})
        )
    for case in cases:
        allowed = True
        for field, value in case.pins.items():
            low, high = (edge[:, family.positions(field)] for edge in (task.lower, task.upper))
            allowed &= bool(np.any(np.all((low <= value) & (value <= high) & (low < high), axis=1)))
        if allowed:
            yield case


def _move(task: Task, source: Family, target: Relative) -> Task:
    lower, upper, seeds = jax.tree.map(lambda v: translate(v, source, target), (task.lower, task.upper, task.seeds))
    for field, value in target.pins.items():
        lower[:, target.family.positions(field)] = upper[:, target.family.positions(field)] = value
    spans = task.spans._replace(covariates=task.spans.covariates[..., : target.family.covariates])
    return Task(spans, lower, upper, task.key, seeds)
