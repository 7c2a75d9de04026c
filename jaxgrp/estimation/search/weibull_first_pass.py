"""The first pass for the Weibull under either Kijima rule, with the histories along the last axis.

The scale, and the derivatives by the shape, have closed forms that share two exponentials for each row.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxgrp.estimation.search.coordinates import snapped
from jaxgrp.estimation.search.first_pass import GRID_POINTS, Profile, Settled, has_no_rival, walk
from jaxgrp.estimation.search.surface import SHAPE
from jaxgrp.history.spans import END, Spans
from jaxgrp.models.coordinates import Share, share_axis
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.rules import KijimaI
from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.recurrence import accumulate, previous

REPAIR = 2
"""Its slot."""
_REFINING_STEPS = 5
_LONGEST_STEP = 3.0
"""As a factor on the shape."""
_ARRIVED = 1e-10
"""The most that the last step may promise, for each failure. It doubles the digits of the point."""
_CUSP_BELOW = 1.5
"""Under about this shape, the slope at `repair` 0 says little about the slope just beyond it."""
_LEAST_EXPOSURE = 1e-5
"""For each row. The exposure is a sum of differences of powers up to 1, so a smaller one has lost its digits."""
_RIDGE = 1e-6
_LOG_OF_ZERO = -1e15

T = TypeVar("T")
Each = Float[Array, " members"]
Rows = Float[Array, "rows members"]


def _total(rows: Rows) -> Each:
    """XLA does not vectorise a CPU's sum down columns, but it does a product."""
    return lax.platform_dependent(rows, cpu=lambda x: jnp.ones(len(x)) @ x, default=lambda x: jnp.sum(x, axis=0))


class _Point(NamedTuple):
    """Minus the log-likelihood at the best scale, and its derivatives by the log of the shape."""

    value: Each
    slope: Each
    curvature: Each
    scale: Each
    precise: Bool[Array, " members"]


class _Histories:
    def __init__(self, family: ModelFamily, spans: Spans) -> None:
        self.rule, self.spans = family.rule, jax.tree.map(lambda column: jnp.swapaxes(column, 0, 1), spans)
        self.failures = _total(self.spans.failed.astype(float))
        self.axis = share_axis(*jax.vmap(lambda one: Share(of_age=True).reach(family.context(REPAIR, one)))(spans))

    def ages(self, coordinate: Each) -> Rows:
        """At the spans' starts."""
        spans, repair = self.spans, self.axis.decode(coordinate)[None]
        if self.rule is KijimaI:
            return repair * spans.elapsed
        ended = previous(spans.kind == END)
        kept = jnp.where(spans.first, 0, jnp.where(ended, 1, repair))
        return accumulate(kept, repair * jnp.where(spans.first | ended, 0, previous(spans.gap)))

    def at(self, coordinate: Each, log_shape: Each) -> _Point:
        spans, ages, shape, n = self.spans, self.ages(coordinate), jnp.exp(log_shape), self.failures
        largest = lax.stop_gradient(jnp.max(ages + spans.gap, axis=0))

        def log_relative(age: Rows) -> Rows:
            counts = spans.observed & (age > 0)
            return log(jnp.where(counts, age * (1 / largest)[None], 1)) + jnp.where(counts, 0, _LOG_OF_ZERO)

        starts, ends = log_relative(ages + spans.skip), log_relative(ages + spans.gap)
        before, after = jnp.exp(shape[None] * starts), jnp.exp(shape[None] * ends)
        exposure, first, second = (_total(after * ends**k - before * starts**k) for k in range(3))
        of_failures = _total(jnp.where(spans.failed, ends, 0))
        rise = shape * (n * first / exposure - of_failures)
        return _Point(
            value=n * (1 + jnp.log(exposure / n * largest) - log_shape) - (shape - 1) * of_failures,
            slope=rise - n,
            curvature=rise + n * shape**2 * (second / exposure - (first / exposure) ** 2),
            scale=largest * jnp.exp(jnp.log(exposure / n) / shape),
            precise=exposure > _LEAST_EXPOSURE * len(ages),
        )


def _with_slope(function: Callable[[Each], T], at: Each) -> tuple[T, T]:
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def _best_shape(histories: _Histories, limits: Array, coordinate: Each, start: Each) -> Profile:
    """One step. The objective is close to a * shape - b * log(shape), whose minimum is known."""
    start = jnp.clip(start, *limits)
    value, slope, curvature, *_ = histories.at(coordinate, start)
    best = jnp.clip(start + jnp.log(jnp.clip(1 - slope / curvature, 1 / _LONGEST_STEP, _LONGEST_STEP)), *limits)
    gain = (curvature - slope) * (best - start) - curvature * jnp.expm1(best - start)
    return Profile(best, value - gain, jnp.abs(gain * (best - start)) / 3)


class _Climb(NamedTuple):
    log_shape: Each
    coordinate: Each
    low: Each
    high: Each
    """The peak lies between these two coordinates."""
    promise: Each


def _climb(histories: _Histories, limits: Array, at: _Climb) -> _Climb:
    """A Newton step in both parameters, which stops at the end of the bracket."""

    def along_repair(coordinate: Each) -> tuple[_Point, _Point]:
        return _with_slope(lambda x: histories.at(x, at.log_shape), coordinate)

    (here, first), (_, second) = _with_slope(along_repair, at.coordinate)
    # Along `repair`, with the shape at its best.
    ease, cross = jnp.where(limits[0] < limits[1], 1 / jnp.abs(here.curvature), 0), first.slope
    slope, curvature = first.value - cross * here.slope * ease, second.value - cross**2 * ease
    edge, newton = jnp.where(slope > 0, at.low, at.high), -slope / jnp.abs(curvature)
    coordinate = jnp.where(jnp.abs(newton) < jnp.abs(edge - at.coordinate), at.coordinate + newton, edge)
    shape_step = jnp.clip(-(here.slope + cross * (coordinate - at.coordinate)) * ease, -1, 1)
    promise = jnp.where(curvature > _RIDGE * cross**2 * ease, slope**2 / curvature, jnp.inf)
    promise = jnp.where(edge == at.coordinate, 0, promise) + here.slope**2 * ease
    return at._replace(log_shape=jnp.clip(at.log_shape + shape_step, *limits), coordinate=coordinate, promise=promise)


def _near_the_best(grid: Float[Array, "points members"], profile: Profile) -> _Climb:
    """The vertex of a parabola through the best point and its neighbours, which are the bracket."""

    def beside(column: Array, offset: int) -> Each:
        point = jnp.clip(jnp.argmin(profile.value, axis=0) + offset, 0, len(grid) - 1)
        return jnp.take_along_axis(column, point[None], axis=0)[0]

    left, right = (beside(profile.value, side) - beside(profile.value, 0) for side in (-1, 1))
    shift = jnp.where(left * right > 0, (left - right) / (left + right) / 2, 0)
    vertex = (beside(one, 0) + shift * (beside(one, 1) - beside(one, -1)) / 2 for one in (profile.inner, grid))
    return _Climb(*vertex, beside(grid, -1), beside(grid, 1), jnp.zeros_like(shift))  # type: ignore[call-arg]


def weibull_first_pass(static: tuple[ModelFamily, bool], bounds: Float[Array, "2 parameters"], spans: Spans) -> Settled:
    """The kernel, for a family and whether its `repair` is free. The scale must have no bounds."""
    family, repair_is_free = static
    histories, limits = _Histories(family, spans), jnp.log(bounds[:, SHAPE])
    low, high = (histories.axis.encode(jnp.full_like(histories.failures, edge)) for edge in bounds[:, REPAIR])
    shares = np.linspace(0, 1, GRID_POINTS if repair_is_free else 1)
    grid = jax.vmap(lambda share: histories.axis.spread(low, high, share))(shares)
    profile = walk(functools.partial(_best_shape, histories, limits), grid, jnp.full_like(low, 0.4))
    found = lax.fori_loop(
        0, _REFINING_STEPS, lambda _, at: _climb(histories, limits, at), _near_the_best(grid, profile)
    )
    best, shape = histories.at(found.coordinate, found.log_shape), jnp.exp(found.log_shape)
    parameters = jnp.stack([best.scale, shape, histories.axis.decode(found.coordinate)], axis=1)

    sure = (found.promise < _ARRIVED * histories.failures) & best.precise & jnp.isfinite(jnp.log(best.scale))
    sure &= (limits[0] == limits[1]) | ((limits[0] < found.log_shape) & (found.log_shape < limits[1]))
    if repair_is_free:
        sure &= ((found.low < found.coordinate) | (found.low == low)) & ((found.coordinate > 0) | (shape > _CUSP_BELOW))
        sure &= ((found.coordinate < found.high) | (found.high == high)) & has_no_rival(profile, best.value)
    return Settled(snapped(parameters, bounds[:1], bounds[1:]), -best.value, sure)
