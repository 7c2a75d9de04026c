"""Carry out a fit's stages: traced, for one history, or from the host, for a batch."""

import dataclasses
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
from jaxgrp.estimation.search.surface import Shared
from jaxgrp.history.spans import Spans
from jaxgrp.models.part import DEFAULT_BOUNDS
from jaxgrp.models.rules import KijimaI, KijimaII
from jaxgrp.numerics.arrays import batched_with, choose, namespace
from jaxgrp.numerics.batching import Layout, batched, each, join, take_padded
from jaxgrp.numerics.hardware import hardware
from jaxgrp.numerics.tiles import Extent

Search = Callable[[SearchSettings, SearchInput], EndPoints]

# A shape that goes this many times past its default bound, once allowed to, has no finite optimum.
_WIDENING, _RUNAWAY = 1000.0, 100.0
_FEW_MEMBERS, _FEW_ROWS, _LAYOUT_FOR_FEW = 64, 64, Layout(width=16)


def _in_order(stages: Stages, given: SearchInput, run_search: Search) -> EndPoints:
    """Arrays may have a first axis for a batch, if `run_search` takes one."""
    found: list[EndPoints] = []
    for stage in stages.searches:
        spans = given.spans._replace(covariates=given.spans.covariates[..., : stage.settings.family.covariates])
        own = given.seeds if stage is stages.searches[-1] else None
        seeds = None if stage.settings.simple else _seeds(stage, given, own, found)
        bounds = stage.bounds(given.lower), stage.bounds(given.upper)
        explores = None
        if stage.settings.any_log and seeds is not None:  # Always given, so that one kernel serves both uses.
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


class _Runaway:
    """Gaps so regular that the shape reaches its bound may go on improving the fit beyond it."""

    def __init__(self, stages: Stages, given: SearchInput) -> None:
        self.given, self.xp = given, namespace(given.lower)
        fields = np.array([slot.field for slot in stages.family.slots], ndmin=given.lower.ndim)
        self.up, self.down = fields == "shape", fields == "sigma"
        self.edge = self.xp.where(self.up, given.upper, given.lower)
        far_out = (self.up & (self.edge >= DEFAULT_BOUNDS["shape"][1])) | (
            self.down & (self.edge <= DEFAULT_BOUNDS["sigma"][0])
        )
        self.possible = far_out & (given.lower < given.upper)

    def suspects(self, found: EndPoints) -> Any:
        return self.possible & (found.parameters[..., 0, :] == self.edge)

    def widened(self, found: EndPoints) -> SearchInput:
        lower = self.xp.where(self.down, self.given.lower / _WIDENING, self.given.lower)
        upper = self.xp.where(self.up, self.given.upper * _WIDENING, self.given.upper)
        return self.given._replace(lower=lower, upper=upper, seeds=found.parameters[..., :1, :])

    def judged(self, found: EndPoints, further: EndPoints) -> EndPoints:
        best = further.parameters[..., 0, :]
        gone = self.suspects(found) & self.xp.where(self.up, best > self.edge * _RUNAWAY, best < self.edge / _RUNAWAY)
        return found._replace(escaped=found.escaped | gone.any(axis=-1)[..., None])


def find_optima(stages: Stages, given: SearchInput, extent: Extent | None = None, runaway: bool = True) -> EndPoints:
    """The optima of one history. Pure. With `runaway`, a best point that lies at infinity is marked as escaped."""
    once = functools.partial(_in_order, stages, run_search=lambda settings, one: search(settings, Shared(extent), one))
    if not runaway or not stages.family.positions("shape", "sigma"):
        return once(given)
    # The second pass goes round the same loop, so that the searches are compiled once.
    check, traced_once = _Runaway(stages, given), jax.jit(once)
    unseeded = given._replace(seeds=jnp.full_like(given.lower, jnp.nan)[None])
    nothing = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), traced_once.eval_shape(unseeded))

    def wanted(progress: tuple[Any, EndPoints]) -> Any:
        passes, found = progress
        return (passes == 0) | ((passes == 1) & check.suspects(found).any())

    def next_pass(progress: tuple[Any, EndPoints]) -> tuple[Any, EndPoints]:
        passes, found = progress
        wider = check.widened(found)
        lower, upper, seeds = choose(
            passes == 0, (given.lower, given.upper, unseeded.seeds), (wider.lower, wider.upper, wider.seeds)
        )
        new = traced_once(given._replace(lower=lower, upper=upper, seeds=seeds))
        return passes + 1, choose(passes == 0, new, check.judged(found, new))

    return lax.while_loop(wanted, next_pass, batched_with((jnp.zeros((), jnp.int32), nothing), given.spans.gap))[1]


def _whole_fits(static: tuple[Stages, bool], _: None, group: SearchInput) -> EndPoints:
    stages, runaway = static
    return each(lambda one: find_optima(stages, one, None, runaway), group)


def _one_stage(settings: SearchSettings, first_kind: Any, group: SearchInput) -> EndPoints:
    shared = Shared(group.spans.rows_in_use() if settings.any_log else None, first_kind)
    return each(functools.partial(search, settings, shared), group)


def _call(layout: Layout, settings: SearchSettings, batch: SearchInput) -> EndPoints:
    first_kind = None
    # Sharing costs Kijima I its closed form, which counts only where the rest is as cheap as a Weibull's.
    # There is no closed form to lose if each type has its own repair.
    rule = settings.family.rule
    shares = settings.structure != "weibull" or settings.both_rules or settings.family.repair_by_type
    if settings.any_log and (rule is KijimaII or (rule is KijimaI and shares)):
        first_kind = np.bool_(rule is KijimaI)
        settings = dataclasses.replace(settings, family=dataclasses.replace(settings.family, rule=KijimaII))
    settings = dataclasses.replace(settings, both_rules=False)
    if layout.devices == 1 and _is_little_work(settings, batch):
        return _call_at_one_size(settings, batch)
    return EndPoints(*map(np.asarray, batched(_one_stage, settings, layout)(first_kind, batch)))


def _is_little_work(settings: SearchSettings, batch: SearchInput) -> bool:
    """Whether one call holds only a few short histories, and their search is a quick one."""
    members, rows = batch.spans.gap.shape
    quick = settings.simple and settings.structure == "weibull"
    return quick and not settings.any_log and members <= _FEW_MEMBERS and rows <= _FEW_ROWS


def _call_at_one_size(settings: SearchSettings, batch: SearchInput) -> EndPoints:
    """Padding a few short histories costs milliseconds, where a kernel for their own size would cost seconds."""
    kernel, size = batched(_one_stage, settings, _LAYOUT_FOR_FEW), _LAYOUT_FOR_FEW.size
    members = len(batch.lower)
    batch = jax.device_get(batch._replace(spans=batch.spans.padded(_FEW_ROWS)))
    parts = [EndPoints(*kernel(None, take_padded(batch, start, size))) for start in range(0, members, size)]
    return join(parts, members)


def _may_run_away(stages: Stages, batch: SearchInput, found: EndPoints) -> bool:
    """A quick look that spares most fits the full check."""
    edges = (batch.lower, batch.upper)
    watched = stages.family.positions("shape", "sigma")
    return any((found.parameters[:, 0, at] == edge[:, at]).any() for at in watched for edge in edges)


def find_optima_of_batch(stages: Stages, batch: SearchInput, layout: Layout, runaway: bool = True) -> EndPoints:
    """`find_optima` from the host. The results stay where they were computed."""
    if not hardware().shares_memory:
        return batched(_whole_fits, (stages, runaway), layout)(None, batch)
    # Each stage is a kernel of its own, which every model that has that stage shares.
    batch = batch._replace(spans=Spans(*map(np.asarray, batch.spans)))
    once = functools.partial(_in_order, stages, run_search=functools.partial(_call, layout))
    found = once(batch)
    if runaway and _may_run_away(stages, batch, found) and (check := _Runaway(stages, batch)).suspects(found).any():
        return check.judged(found, once(check.widened(found)))
    return found
