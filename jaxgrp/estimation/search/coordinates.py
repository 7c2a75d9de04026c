"""Search coordinates, in which a step of 1 means about the same for every parameter and any time unit."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.rules import KijimaI

# Where an unbounded parameter is stopped, and the narrower range in which swarms start.
_FARTHEST_LOG_SCALE = 500.0
_FARTHEST_COEFFICIENT = 30.0
_LIKELY_COEFFICIENT = 2.0
_SLIGHT_HETEROGENEITY = 0.05
# Below this `repair`, peaks are broad on the log scale, and a grid can be this much thinner.
_THIN_BELOW, _THINNING = 0.02, 0.35


class Axis(NamedTuple):
    encode: Callable[[Array], Array]
    decode: Callable[[Array], Array]
    limits: tuple[float, float] = (-jnp.inf, jnp.inf)
    likely: tuple[Array | float, Array | float] = (-jnp.inf, jnp.inf)

    def spread(self, low: Array, high: Array, shares: Array) -> Array:
        """Coordinates from `low` to `high` for shares from 0 to 1, both ends exact."""
        knee = jnp.clip(self.encode(jnp.full_like(low, _THIN_BELOW)), low, high)
        thin = _THINNING * (knee - low)
        along = shares * (thin + high - knee)
        inner = jnp.where(along < thin, low + along / _THINNING, knee + along - thin)
        return jnp.where(shares >= 1, high, jnp.minimum(inner, high))


def snapped(parameters: Array, lower: Array, upper: Array) -> Array:
    """Undo the rounding that takes an estimate off its bound."""
    for bound in (lower, upper):
        parameters = jnp.where(jnp.abs(parameters - bound) <= 1e-11 * jnp.abs(parameters), bound, parameters)
    return jnp.clip(parameters, lower, upper)


def share_axis(near_zero: Array, near_one: Array) -> Axis:
    """Logarithmic towards 0 and towards 1, down to the given distances, yet reaching both exactly."""
    middle = jnp.log1p(0.5 / near_zero)
    stretch = (0.5 + near_one) / (0.5 + near_zero)  # Equal slopes at one half.
    one = middle + stretch * jnp.log1p(0.5 / near_one)

    def encode(share: Array) -> Array:
        low = share < 0.5
        offset = jnp.log1p(jnp.where(low, share / near_zero, jnp.abs(share - 1) / near_one))
        return jnp.where(low, offset, one + jnp.sign(share - 1) * stretch * offset)

    def decode(u: Array) -> Array:
        low, sign = u < middle, jnp.where(u > one, 1, -1).astype(u.dtype)
        offset = jnp.expm1((u - jnp.where(low, 0, one)) * jnp.where(low, 1, sign / stretch))
        return jnp.where(low, 0, 1) + offset * jnp.where(low, near_zero, sign * near_one)

    return Axis(encode, decode)


def repair_reach(family: ModelFamily, spans: Spans) -> tuple[Array, Array]:
    """How close to 0 and to 1 a `repair` can matter.

    It does once it leaves an age like the shortest gap. Near 1, ages that compound are sensitive to one part in the
    number of events.
    """
    longest = jnp.max(spans.elapsed + spans.gap)
    typical = jnp.sum(spans.gap) / jnp.sum(spans.gap > 0, dtype=longest.dtype)
    near_one = jnp.full_like(longest, 0.5) if family.rule is KijimaI else 0.5 * typical / longest
    return jnp.maximum(1e-3 * spans.shortest() / longest, 1e-18), near_one


def _axis(family: ModelFamily, position: int, spans: Spans) -> Axis:
    field, member = family.slots[position]
    longest = jnp.max(spans.elapsed + spans.gap)
    if field == "scale":
        unit = spans.mean_gap()
        likely = (-4.0, jnp.maximum(jnp.log(longest / unit), 0) + 2)
        limits = (-_FARTHEST_LOG_SCALE, _FARTHEST_LOG_SCALE)
        return Axis(lambda x: jnp.log(x / unit), lambda u: unit * jnp.exp(u), limits, likely)
    if field in ("repair", "mix"):
        near_zero, near_one = repair_reach(family, spans)
        return share_axis(near_zero if field == "repair" else jnp.full_like(longest, 0.5), near_one)
    if field == "tsallis_q":
        return Axis(lambda q: -jnp.log(2 - q), lambda u: 2 - jnp.exp(-u))
    if field == "coefficient":
        spread = jnp.std(spans.covariates[:, member], where=spans.observed)
        spread = jnp.where(spread > 1e-12 * jnp.max(jnp.abs(spans.covariates[:, member])), spread, 1)
        limits = (-_FARTHEST_COEFFICIENT, _FARTHEST_COEFFICIENT)
        return Axis(lambda c: c * spread, lambda u: u / spread, limits, (-_LIKELY_COEFFICIENT, _LIKELY_COEFFICIENT))
    if field == "heterogeneity":
        return Axis(lambda x: jnp.log1p(x / _SLIGHT_HETEROGENEITY), lambda u: _SLIGHT_HETEROGENEITY * jnp.expm1(u))
    # Both compound over a life, so they matter from one part in its number of events.
    events = longest * jnp.sum(spans.gap > 0, dtype=longest.dtype) / jnp.sum(spans.gap)
    if field == "speedup" and family.quickens:
        return Axis(lambda x: jnp.arcsinh(events * jnp.log(x)), lambda u: jnp.exp(jnp.sinh(u) / events))
    if field == "growth":
        return Axis(lambda x: jnp.arcsinh(events * x), lambda u: jnp.sinh(u) / events, (-60.0, 60.0), (-4.0, 8.0))
    low, high = family.default_bounds(field)
    if low > 0:
        return Axis(jnp.log, jnp.exp)
    return Axis(lambda x: x * 4 / (high - low), lambda u: u * (high - low) / 4)


class Coordinates:
    """The coordinates of a family's parameters for one history, and the box that the bounds give."""

    def __init__(self, family: ModelFamily, spans: Spans, lower: Array, upper: Array) -> None:
        self.each = [_axis(family, i, spans) for i in range(len(family.slots))]
        self.bounds = (lower, upper)
        self.lower, self.upper = jax.vmap(self.encode)(jnp.stack(self.bounds))

    def encode(self, vector: Array) -> Array:
        return jnp.stack([jnp.clip(a.encode(x), *a.limits) for a, x in zip(self.each, vector, strict=True)])

    def decode(self, point: Array) -> Array:
        return jnp.stack([axis.decode(u) for axis, u in zip(self.each, point, strict=True)])

    def likely_box(self) -> tuple[Array, Array]:
        """The bounds, narrowed to what the data suggest on any side that has no bound."""
        low, high = (jnp.array([a.likely[side] for a in self.each], self.lower.dtype) for side in (0, 1))
        least, most = (jnp.array([a.limits[side] for a in self.each], self.lower.dtype) for side in (0, 1))
        low = jnp.where(self.lower > least, self.lower, jnp.minimum(low, self.upper - 2))
        return low, jnp.where(self.upper < most, self.upper, jnp.maximum(high, low + 2))

    def spread(self, position: int, shares: Array) -> Array:
        return self.each[position].spread(self.lower[position], self.upper[position], shares)
