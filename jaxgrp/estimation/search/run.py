"""Carry out a fit's stages: traced, for one history, or from the host, for a batch."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgrp.estimation.search.kernel import EndPoints, SearchInput, search
from jaxgrp.estimation.search.settings import SEEDS, SearchSettings
from jaxgrp.estimation.search.stages import Stage, Stages
from jaxgrp.numerics.arrays import AnyArray, batched_with, choose, namespace
from jaxgrp.numerics.batching import Layout, batched, each
from jaxgrp.numerics.execution import Execution

Search = Callable[[SearchSettings, SearchInput], EndPoints]

# A shape that goes this many times past its default bound, once allowed to, has no finite optimum.
_WIDENING, _RUNAWAY = 1000.0, 100.0


def _in_order(stages: Stages, given: SearchInput, run_search: Search) -> EndPoints:
    """Arrays may have a first axis for a batch, if `run_search` takes one."""
    found: list[EndPoints] = []
    for stage in stages.searches:
        spans = given.spans._replace(covariates=given.spans.covariates[..., : stage.settings.family.covariates])
        own = given.seeds if stage is stages.searches[-1] else None
        seeds = None if stage.settings.simple else _seeds(stage, given, own, found)
        bounds = stage.bounds(given.lower), stage.bounds(given.upper)
        explores = None
        if stage.settings.alone and seeds is not None:  # Always given, so that one kernel serves both uses.
            explores = np.ones(given.lower.shape[:-1], bool) if given.explores is None else given.explores
        found.append(run_search(stage.settings, SearchInput(spans, *bounds, given.key, seeds, explores)))
    return found[-1]._replace(parameters=stages.answer(found[-1].parameters), flat=stages.answer(found[-1].flat))


def _seeds(stage: Stage, given: SearchInput, own: Any, found: list[EndPoints]) -> Any:
    """The caller's own starts, then the optima of earlier stages with the best first, and NaN for the rest."""
    xp = namespace((given.lower, found))
    seeds = [] if own is None else [stage.bounds(own)]
    if stage.seeds:
        points = [seed.translation(found[seed.stage].parameters[..., : seed.optima, :]) for seed in stage.seeds]
        values = xp.concatenate([found[seed.stage].objective[..., : seed.optima] for seed in stage.seeds], axis=-1)
        seeds.append(xp.take_along_axis(xp.concatenate(points, axis=-2), xp.argsort(values)[..., None], axis=-2))
    none = np.full((*given.lower.shape[:-1], SEEDS, len(stage.bounds.sources)), np.nan)
    return xp.concatenate([*seeds, none], axis=-2)[..., :SEEDS, :]


class Runaway:
    """Gaps so regular that the shape reaches its bound may go on improving the fit beyond it."""

    def __init__(self, stages: Stages, lower: AnyArray, upper: AnyArray) -> None:
        self.lower, self.upper, self.xp = lower, upper, namespace(lower)
        declared = stages.family.declared
        self.up, self.down = (np.array([one.runs_away == way for one in declared]) for way in (1, -1))
        self.edge = self.xp.where(self.up, upper, lower)
        usual_lower, usual_upper = np.transpose([one.bounds for one in declared])
        far_up, far_down = self.edge >= usual_upper, self.edge <= usual_lower
        self.possible = ((self.up & far_up) | (self.down & far_down)) & (lower < upper)

    def suspects(self, best: AnyArray) -> AnyArray:
        return self.possible & (best == self.edge)

    def wider_bounds(self) -> tuple[AnyArray, AnyArray]:
        lower = self.xp.where(self.down, self.lower / _WIDENING, self.lower)
        return lower, self.xp.where(self.up, self.upper * _WIDENING, self.upper)

    def has_gone(self, best: AnyArray, further: AnyArray) -> AnyArray:
        """From the best parameters within the bounds, and within the wider ones."""
        far = self.xp.where(self.up, further > self.edge * _RUNAWAY, further < self.edge / _RUNAWAY)
        return (self.suspects(best) & far).any(axis=-1)


def _all_stages(stages: Stages, execution: Execution, given: SearchInput) -> EndPoints:
    return _in_order(stages, given, lambda settings, one: search(settings, execution, one))


def find_optima(stages: Stages, execution: Execution, given: SearchInput) -> EndPoints:
    """The optima of one history. Pure. A best point that lies at infinity is marked as escaped."""
    once = functools.partial(_all_stages, stages, execution)
    if not any(declared.runs_away for declared in stages.family.declared):
        return once(given)
    # The second pass goes round the same loop, so that the searches are compiled once.
    check, traced_once = Runaway(stages, given.lower, given.upper), jax.jit(once)
    unseeded = given._replace(seeds=jnp.full_like(given.lower, jnp.nan)[None])
    nothing = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), traced_once.eval_shape(unseeded))

    def wanted(progress: tuple[Any, EndPoints]) -> Any:
        passes, found = progress
        return (passes == 0) | ((passes == 1) & check.suspects(found.parameters[0]).any())

    def next_pass(progress: tuple[Any, EndPoints]) -> tuple[Any, EndPoints]:
        passes, found = progress
        first, second = (given.lower, given.upper, unseeded.seeds), (*check.wider_bounds(), found.parameters[:1])
        lower, upper, seeds = choose(passes == 0, first, second)
        new = traced_once(given._replace(lower=lower, upper=upper, seeds=seeds))
        judged = found._replace(escaped=found.escaped | check.has_gone(found.parameters[0], new.parameters[0]))
        return passes + 1, choose(passes == 0, new, judged)

    return lax.while_loop(wanted, next_pass, batched_with((jnp.zeros((), jnp.int32), nothing), given.spans.gap))[1]


def whole_fits(static: tuple[Stages, Execution], _: None, group: SearchInput) -> EndPoints:
    return each(functools.partial(_all_stages, *static), group)


def one_stage(static: tuple[SearchSettings, Execution], _: None, group: SearchInput) -> EndPoints:
    return each(functools.partial(search, *static), group)


def find_optima_of_batch(stages: Stages, batch: SearchInput, layout: Layout) -> EndPoints:
    """One call from the host, with no look beyond the bounds. The results stay where they were computed."""
    if layout.execution.wide:
        return batched(whole_fits, (stages, layout.execution), layout)(None, batch)

    # Each stage is a kernel of its own, which every model that has that stage shares.
    def run_search(settings: SearchSettings, given: SearchInput) -> EndPoints:
        return batched(one_stage, (settings, layout.execution), layout)(None, given)

    return _in_order(stages, jax.device_get(batch), run_search)
