"""A short search for many Weibull histories, with no loop that depends on the data. It says where it is unsure.

Histories lie along the last axis. It walks a grid of `repair`, with the best shape at each point and the scale in
closed form, and then takes a fixed number of Newton steps from the best point. It vouches only for a plain case:
one clear peak, reached, with the shape inside its bounds. All else is left to the general search.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxgrp.estimation.search.coordinates import repair_reach, share_axis, snapped
from jaxgrp.estimation.search.surface import SHAPE
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.elementary import log

REPAIR = 2
"""Its slot."""
_GRID_POINTS = 24
_STEPS_FROM_COLD = 4
_REFINING_STEPS = 5
_LONGEST_STEP = 0.7
"""In the log of the shape."""
_ARRIVED = 1e-12
"""The gain that a further step may still promise, for each failure."""
_CLEAR_LEAD = 0.05
"""In log-likelihood: of the best peak over any other, and over the worst point of the grid."""
_CUSP_BELOW = 1.2
"""Under about this shape, the slope at `repair` 0 says little about the slope just beyond it."""
_LEAST_EXPOSURE = 1e-5
"""For each row. The exposure is a sum of differences of powers up to 1, so a smaller one has lost its digits."""
_LOG_OF_ZERO = -1e15

T = TypeVar("T")
Each = Float[Array, " members"]
Rows = Float[Array, "rows members"]


class Settled(NamedTuple):
    parameters: Float[AnyArray, "members parameters"]
    log_likelihood: Float[AnyArray, " members"]
    sure: Bool[AnyArray, " members"]


class _LogAges(NamedTuple):
    """At the spans' starts and ends, relative to the largest."""

    starts: Rows
    ends: Rows
    largest: Each
    of_failures: Each


class _Histories:
    def __init__(self, family: ModelFamily, spans: Spans) -> None:
        self.family, self.spans = family, jax.tree.map(lambda column: jnp.swapaxes(column, 0, 1), spans)
        self.failures = jnp.sum(self.spans.failed, axis=0, dtype=float)
        self.axis = share_axis(*jax.vmap(lambda one: repair_reach(family, one))(spans))

    def log_ages(self, coordinate: Each) -> _LogAges:
        def ages(repair: Array, spans: Spans) -> Array:
            return self.family.build_rule(self.family.fields([None, None, repair])).ages(spans)

        spans, age = self.spans, jax.vmap(ages, (0, 1), 1)(self.axis.decode(coordinate), self.spans)
        starts, ends = (jnp.where(spans.observed, age + time, 0) for time in (spans.skip, spans.gap))
        largest = lax.stop_gradient(jnp.max(ends, axis=0))
        starts, ends = (
            jnp.where(x > 0, log(jnp.where(x > 0, x, 1) / largest[None]), _LOG_OF_ZERO) for x in (starts, ends)
        )
        return _LogAges(starts, ends, jnp.log(largest), jnp.sum(jnp.where(spans.failed, ends, 0), axis=0))

    def exposure(self, ages: _LogAges, log_shape: Each) -> Each:
        shape = jnp.exp(log_shape)[None]
        return jnp.sum(jnp.exp(shape * ages.ends) - jnp.exp(shape * ages.starts), axis=0)

    def objective(self, ages: _LogAges, log_shape: Each) -> Each:
        """Minus the log-likelihood at the best scale."""
        log_mean = jnp.log(self.exposure(ages, log_shape) / self.failures)
        return self.failures * (1 + log_mean - log_shape + ages.largest) - jnp.expm1(log_shape) * ages.of_failures


def _with_slope(function: Callable[[Each], T], at: Each) -> tuple[T, T]:
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def _with_curvature(function: Callable[[Each], T], at: Each) -> tuple[T, T, T]:
    (value, slope), (_, curvature) = _with_slope(lambda x: _with_slope(function, x), at)
    return value, slope, curvature


class _Profile(NamedTuple):
    """With a first axis of grid points."""

    log_shape: Array
    value: Array
    promise: Array
    """The part of `value` that was predicted and not seen."""


def _walk(histories: _Histories, grid: Float[Array, "points members"], limits: Array) -> _Profile:
    """One Newton step on the shape at each point, from where the points before it lead."""

    def step(known: tuple[Each, Each], work: tuple[Each, Array]) -> tuple[tuple[Each, Each], _Profile]:
        (last, before), (coordinate, moving) = known, work
        ages, start = histories.log_ages(coordinate), jnp.clip(last + moving * (last - before), *limits)
        value, slope, curvature = _with_curvature(lambda x: histories.objective(ages, x), start)
        best = jnp.clip(start - jnp.clip(slope / jnp.abs(curvature), -_LONGEST_STEP, _LONGEST_STEP), *limits)
        promise = -(best - start) * (slope + curvature * (best - start) / 2)
        return (best, last), _Profile(best, value - promise, promise)

    points = np.append(np.zeros(_STEPS_FROM_COLD, int), np.arange(len(grid)))
    start = jnp.full_like(grid[0], 0.4)
    walked = lax.scan(step, (start, start), (grid[points], jnp.asarray(points > 1)))[1]
    return _Profile(*(column[_STEPS_FROM_COLD:] for column in walked))


def _has_one_clear_peak(profile: _Profile) -> Bool[Array, " members"]:
    """A peak between two grid points is taken to rise no further than it already stands above its neighbours."""
    behind = profile.value - jnp.min(profile.value, axis=0, keepdims=True)
    padded = jnp.pad(behind, ((1, 1), (0, 0)), "edge")
    is_peak = (behind <= padded[:-2]) & (behind <= padded[2:])
    close = behind < _CLEAR_LEAD + jnp.maximum(padded[:-2], padded[2:]) - behind
    rough = profile.promise > _CLEAR_LEAD + behind / 4
    return (jnp.sum(is_peak & close, axis=0) == 1) & ~rough.any(axis=0) & (jnp.max(behind, axis=0) > _CLEAR_LEAD)


class _Climb(NamedTuple):
    log_shape: Each
    coordinate: Each
    low: Each
    high: Each
    """The peak lies between these two coordinates."""
    promise: Each


def _climb(histories: _Histories, limits: Array, at: _Climb) -> _Climb:
    """A Newton step in both parameters, or half way to the end of the bracket if that step would leave it."""

    def by_shape(coordinate: Each) -> tuple[Each, Each]:
        return _with_slope(lambda x: histories.objective(histories.log_ages(coordinate), x), at.log_shape)

    ages = histories.log_ages(at.coordinate)
    _, shape_slope, shape_curvature = _with_curvature(lambda x: histories.objective(ages, x), at.log_shape)
    _, (slope, cross), (curvature, _) = _with_curvature(by_shape, at.coordinate)
    # With the shape at its best for each `repair`.
    ease = jnp.where(limits[0] < limits[1], 1 / jnp.abs(shape_curvature), 0)
    slope, curvature = slope - cross * shape_slope * ease, curvature - cross**2 * ease
    edge = jnp.where(slope > 0, at.low, at.high)
    newton = -slope / jnp.abs(curvature)
    coordinate = jnp.where(jnp.abs(newton) < jnp.abs(edge - at.coordinate), at.coordinate + newton, edge)
    shape_step = jnp.clip(-(shape_slope + cross * (coordinate - at.coordinate)) * ease, -_LONGEST_STEP, _LONGEST_STEP)
    promise = jnp.where(curvature > 1e-6 * cross**2 * ease, slope**2 / curvature, jnp.inf)
    promise = jnp.where(edge == at.coordinate, 0, promise) + shape_slope**2 * ease
    return at._replace(log_shape=jnp.clip(at.log_shape + shape_step, *limits), coordinate=coordinate, promise=promise)


def first_pass(static: tuple[ModelFamily, bool], bounds: Float[Array, "2 parameters"], spans: Spans) -> Settled:
    """The kernel, for a family and whether its `repair` is free. The scale must have no bounds."""
    family, repair_is_free = static
    histories, limits = _Histories(family, spans), jnp.log(bounds[:, SHAPE])
    low, high = (histories.axis.encode(jnp.full_like(histories.failures, edge)) for edge in bounds[:, REPAIR])
    shares = np.linspace(0, 1, _GRID_POINTS if repair_is_free else 1)
    grid = jax.vmap(lambda share: histories.axis.spread(low, high, share))(shares)
    profile = _walk(histories, grid, limits)

    def near_best(column: Array, offset: int = 0) -> Each:
        point = jnp.clip(jnp.argmin(profile.value, axis=0) + offset, 0, len(grid) - 1)
        return jnp.take_along_axis(column, point[None], axis=0)[0]

    start = _Climb(near_best(profile.log_shape), near_best(grid), near_best(grid, -1), near_best(grid, 1), low)
    found = lax.fori_loop(0, _REFINING_STEPS, lambda _, at: _climb(histories, limits, at), start)
    ages, shape = histories.log_ages(found.coordinate), jnp.exp(found.log_shape)
    value, exposure = histories.objective(ages, found.log_shape), histories.exposure(ages, found.log_shape)
    scale = jnp.exp(ages.largest + jnp.log(exposure / histories.failures) / shape)
    parameters = jnp.stack([scale, shape, histories.axis.decode(found.coordinate)], axis=1)

    sure = (found.promise < _ARRIVED * histories.failures) & (value < near_best(profile.value) + _CLEAR_LEAD)
    sure &= (limits[0] == limits[1]) | ((limits[0] < found.log_shape) & (found.log_shape < limits[1]))
    sure &= (exposure > _LEAST_EXPOSURE * len(ages.ends)) & (scale > 0) & (scale < jnp.inf)
    if repair_is_free:
        bracketed = ((start.low < found.coordinate) | (start.low == low)) & (
            (found.coordinate < start.high) | (start.high == high)
        )
        sure &= _has_one_clear_peak(profile) & bracketed & ((found.coordinate > 0) | (shape > _CUSP_BELOW))
    return Settled(snapped(parameters, bounds[:1], bounds[1:]), -value, sure)
