"""The kernels of a posterior: one history's likelihood under many models, and what age does in each."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxgrp.history.spans import Spans
from jaxgrp.models.likelihood import Exposure, Terms, by_life, plain_terms, terms_step, with_courses
from jaxgrp.models.model import Model
from jaxgrp.models.rules import Course
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.batching import batched, each_within_memory, in_calls, join, plan_layout, take_padded
from jaxgrp.numerics.hardware import hardware
from jaxgrp.numerics.tiles import capacity, reduce_tiles

_CALL_IN_TURN, _WIDE_CALL = 512, 4096
_MANY_ROWS, _CALL_OF_MANY_ROWS = 2048, 32
_TIE, _FEWEST_LIVES = 1e-9, 32
_YOUNGER = (0.05, 0.1, 0.25, 0.5)
"""Shares of the greatest age. Several are needed, since a hazard may have a hump or a dip between."""


class Effects(NamedTuple):
    """Each model is judged at the greatest virtual age that it gives any system of the history."""

    oldest: Float[AnyArray, " models"]
    rises: Bool[AnyArray, " models"]
    """Whether the hazard is higher there than at some younger age, or ageing quickens."""
    falls: Bool[AnyArray, " models"]
    """Whether it is lower there than at all of them."""
    helps: Bool[AnyArray, "models types"]
    """Whether an intervention there lowers the risk over the next gap."""


def _sums(_: None, spans: Spans, models: Model) -> Terms:
    rows, extent = Exposure.of(spans), spans.rows_in_use()
    return jax.vmap(lambda model: reduce_tiles(*terms_step(model, float), (rows,), extent))(models)


def _sums_by_life(lives: int, spans: Spans, models: Model) -> Terms:
    def one(model: Model) -> Terms:
        terms = plain_terms(model, spans)
        return Terms(terms.log_intensity.sum(), by_life(terms.accumulated, spans, lives))

    return each_within_memory(one, models, len(spans.gap))


def _effects(types: int, spans: Spans, models: Model) -> Effects:
    rows, extent, usual_gap = Exposure.of(spans), spans.rows_in_use(), spans.mean_gap()

    def reached(tile: Exposure, course: Course) -> Array:
        return jnp.where(tile.spans.observed, course.age_after(tile.spans.gap), 0)

    def one(model: Model) -> Effects:
        rule = model.ageing
        oldest = reduce_tiles(with_courses(reached, rule), rule.new(float), (rows,), extent, largest=True)
        log_hazards = model.baseline.log_hazard(oldest * jnp.array([*_YOUNGER, 1.0]))
        rise = log_hazards[-1] - log_hazards[:-1].min()
        quickens = jnp.any(jnp.asarray(1 if model.speedup is None else model.speedup) > 1)

        def risk(state: Any) -> Array:
            baseline, age = model.along(rule.course(state), to_come=True)
            return baseline.cumulative_hazard(jnp.minimum(usual_gap, oldest / 2), age)

        after = jax.vmap(lambda type: risk(rule.after(rule.at_age(oldest / 2), oldest / 2, type)))(jnp.arange(types))
        helps = after < (1 - _TIE) * risk(rule.at_age(oldest))
        return Effects(oldest, (rise > _TIE) | quickens, (rise < -_TIE) & ~quickens, helps)

    return jax.vmap(one)(models)


def _over_models(function: Callable[..., Any], static: Any, models: Model, spans: Spans) -> Any:
    count, rows, in_turn = len(models.coefficients), len(spans.gap), hardware().in_turn
    # Calls have one size, so that they compile once. Where rows go in tiles, only a tile is held at a time.
    size = _WIDE_CALL if not in_turn else _CALL_IN_TURN if rows <= _MANY_ROWS else _CALL_OF_MANY_ROWS
    layout = plan_layout(size, 128 * (rows // 16 if in_turn else rows), groups=size)
    kernel = batched(function, static, layout, quick=False)
    parts = in_calls(lambda at: jax.device_get(kernel(spans, take_padded(models, at, layout.size))), count, layout.size)
    return join(parts, count)


def summed_terms(models: Model, spans: Spans) -> Terms:
    """For each of a stack of models, the log intensities and the accumulated hazard of the whole history."""
    return _over_models(_sums, None, models, spans)


def terms_by_life(models: Model, spans: Spans) -> Terms:
    """The same without any heterogeneity, and with the hazard of each system and replacement apart."""
    lives = int(spans.first[: int(spans.rows_in_use())].sum())
    terms = _over_models(_sums_by_life, capacity(lives, _FEWEST_LIVES), _alike(models), spans)
    return terms._replace(accumulated=terms.accumulated[:, :lives])


def effects(models: Model, spans: Spans, types: int) -> Effects:
    return _over_models(_effects, types, _alike(models), spans)


def _alike(models: Model) -> Model:
    return dataclasses.replace(models, heterogeneity=None)
