"""Coordinates in which a step of 1 means about the same for every parameter and any time unit.

A parameter declares its kind of coordinate. Searches, profiles and Wald intervals all take it from there.
Each works on the host if the spans are NumPy's.
"""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.history.spans import Spans
from jaxgrp.numerics.arrays import namespace

Range = tuple[float, float]

_FARTHEST_LOG_TIME = 500.0
_FARTHEST_EFFECT = 30.0
"""Where a parameter with no bound is stopped."""
_LIKELY_EFFECT = 2.0
_SLIGHT_VARIANCE = 0.05
_THIN_BELOW = 0.02
"""Below this share, peaks are broad on the log scale."""
_THINNING = 0.35
"""A grid can be this much thinner there."""
_SIDES = np.array([[-1.0], [1.0]])


class Axis(NamedTuple):
    """One parameter's coordinate, for one history."""

    encode: Callable[[Array], Array]
    decode: Callable[[Array], Array]
    limits: Range = (-math.inf, math.inf)
    likely: tuple[Array | float, Array | float] = (-math.inf, math.inf)
    """Where swarms start, on a side that has no bound."""

    def spread(self, low: Array, high: Array, shares: Array) -> Array:
        """Coordinates from `low` to `high` for shares from 0 to 1, both ends exact."""
        knee = jnp.clip(self.encode(jnp.full_like(low, _THIN_BELOW)), low, high)
        thin = _THINNING * (knee - low)
        along = shares * (thin + high - knee)
        inner = jnp.where(along < thin, low + along / _THINNING, knee + along - thin)
        return jnp.where(shares >= 1, high, jnp.minimum(inner, high))


class Context(NamedTuple):
    """What a coordinate may depend on."""

    spans: Spans
    member: int | None
    """Its type, covariate or place in a vector."""
    compounds: bool
    """Whether the rule acts on age that it has acted on before."""

    @property
    def xp(self) -> Any:
        return namespace(self.spans)

    @property
    def longest(self) -> Array:
        return (self.spans.elapsed + self.spans.gap).max()

    @property
    def usual_gap(self) -> Array:
        return self.spans.gap.sum() / (self.spans.gap > 0).sum(dtype=self.spans.gap.dtype)


@dataclasses.dataclass(frozen=True)
class Coordinate(abc.ABC):
    scanned: ClassVar[bool] = False
    """Whether a profile must cover its whole range, since the plausible values may lie in pieces."""

    @abc.abstractmethod
    def axis(self, context: Context) -> Axis: ...

    def around(self, value: np.ndarray, reach: np.ndarray, bounds: Range) -> np.ndarray:
        """The two limits of a Wald interval of half-width `reach`, bent so as to stay in the domain."""
        return value * np.exp(_SIDES * reach / value)


class Time(Coordinate):
    """The log of a duration, in units of the mean gap."""

    def axis(self, context: Context) -> Axis:
        xp, unit = context.xp, context.spans.mean_gap()
        likely = (-4.0, xp.maximum(xp.log(context.longest / unit), 0) + 2)
        limits = (-_FARTHEST_LOG_TIME, _FARTHEST_LOG_TIME)
        return Axis(lambda x: xp.log(x / unit), lambda u: unit * xp.exp(u), limits, likely)


class BriefTime(Time):
    """For one that is likely to be far shorter than the mean gap."""

    def axis(self, context: Context) -> Axis:
        return super().axis(context)._replace(likely=(-8.0, -1.0))


class Log(Coordinate):
    """For a positive number that has no unit."""

    def axis(self, context: Context) -> Axis:
        return Axis(context.xp.log, context.xp.exp)


@dataclasses.dataclass(frozen=True)
class Linear(Coordinate):
    """For a number of either sign, whose usual range is `width` wide."""

    width: float

    def axis(self, context: Context) -> Axis:
        return Axis(lambda x: x * 4 / self.width, lambda u: u * self.width / 4)

    def around(self, value: np.ndarray, reach: np.ndarray, bounds: Range) -> np.ndarray:
        return value + _SIDES * reach


class _BetweenBounds(Coordinate):
    scanned = True

    def around(self, value: np.ndarray, reach: np.ndarray, bounds: Range) -> np.ndarray:
        low, high = bounds
        share = (value - low) / (high - low)
        logit = np.log(share / (1 - share)) + _SIDES * reach / (high - low) / (share * (1 - share))
        return low + (high - low) / (1 + np.exp(-logit))


@dataclasses.dataclass(frozen=True)
class Within(_BetweenBounds):
    """For a parameter of which only a finite range is known: logarithmic if that is positive."""

    low: float
    high: float

    def axis(self, context: Context) -> Axis:
        return (Log() if self.low > 0 else Linear(self.high - self.low)).axis(context)


@dataclasses.dataclass(frozen=True)
class Share(_BetweenBounds):
    """Logarithmic towards 0 and towards 1, yet reaching both exactly."""

    of_age: bool = False
    """A share of the age matters as soon as it leaves an age like the shortest gap, and can have a cusp at 0."""

    def axis(self, context: Context) -> Axis:
        return share_axis(*self.reach(context))

    def reach(self, context: Context) -> tuple[Array, Array]:
        """How close to 0 and to 1 it can matter. Ages that compound feel one part in the number of events."""
        xp, longest = context.xp, context.longest
        half = xp.full_like(longest, 0.5)
        near_zero = xp.maximum(1e-3 * context.spans.shortest() / longest, 1e-18) if self.of_age else half
        return near_zero, 0.5 * context.usual_gap / longest if context.compounds else half


def share_axis(near_zero: Array, near_one: Array) -> Axis:
    xp = namespace(near_zero)
    middle = xp.log1p(0.5 / near_zero)
    stretch = (0.5 + near_one) / (0.5 + near_zero)  # Equal slopes at one half.
    one = middle + stretch * xp.log1p(0.5 / near_one)

    def encode(share: Array) -> Array:
        low = share < 0.5
        offset = xp.log1p(xp.where(low, share / near_zero, xp.abs(share - 1) / near_one))
        return xp.where(low, offset, one + xp.sign(share - 1) * stretch * offset)

    def decode(u: Array) -> Array:
        low, sign = u < middle, xp.where(u > one, 1, -1).astype(u.dtype)
        offset = xp.expm1((u - xp.where(low, 0, one)) * xp.where(low, 1, sign / stretch))
        return xp.where(low, 0, 1) + offset * xp.where(low, near_zero, sign * near_one)

    return Axis(encode, decode)


@dataclasses.dataclass(frozen=True)
class Below(Coordinate):
    """Minus the log of the distance to a limit above."""

    limit: float

    def axis(self, context: Context) -> Axis:
        xp = context.xp
        return Axis(lambda x: -xp.log(self.limit - x), lambda u: self.limit - xp.exp(-u))

    def around(self, value: np.ndarray, reach: np.ndarray, bounds: Range) -> np.ndarray:
        return self.limit - super().around(self.limit - value, -reach, bounds)


class _Signed(Coordinate):
    def around(self, value: np.ndarray, reach: np.ndarray, bounds: Range) -> np.ndarray:
        return value + _SIDES * reach


class Effect(_Signed):
    """Of a covariate, for each of its standard deviations."""

    def axis(self, context: Context) -> Axis:
        xp, values = context.xp, context.spans.covariates[:, context.member]
        spread = xp.std(values, where=context.spans.observed)
        spread = xp.where(spread > 1e-12 * xp.max(xp.abs(values)), spread, 1)
        limits, likely = (-_FARTHEST_EFFECT, _FARTHEST_EFFECT), (-_LIKELY_EFFECT, _LIKELY_EFFECT)
        return Axis(lambda c: c * spread, lambda u: u / spread, limits, likely)


class Year(_Signed):
    """A date, which runs from -2 to 2 over the record."""

    def axis(self, context: Context) -> Axis:
        first, last = years_of(context.spans)
        middle, quarter = (first + last) / 2, (last - first) / 4
        limits, likely = (-_FARTHEST_EFFECT, _FARTHEST_EFFECT), (-1.9, 1.9)
        return Axis(lambda year: (year - middle) / quarter, lambda u: middle + quarter * u, limits, likely)


def years_of(spans: Spans) -> tuple[Any, Any]:
    """When the first observed month begins, and when the last one ends."""
    months, seen = spans.months, spans.observed
    return months.min(where=seen, initial=np.inf) / 12, (months.max(where=seen, initial=-np.inf) + 1) / 12


class Variance(Coordinate):
    """Logarithmic, yet reaching 0."""

    scanned = True

    def axis(self, context: Context) -> Axis:
        xp = context.xp
        return Axis(lambda x: xp.log1p(x / _SLIGHT_VARIANCE), lambda u: _SLIGHT_VARIANCE * xp.expm1(u))


class CompoundingFactor(Coordinate):
    """It is applied at each event, so it matters from one part in a life's number of events."""

    def axis(self, context: Context) -> Axis:
        xp, events = context.xp, context.longest / context.usual_gap
        return Axis(lambda x: xp.arcsinh(events * xp.log(x)), lambda u: xp.exp(xp.sinh(u) / events))


class CompoundingRate(_Signed):
    """The log of such a factor."""

    def axis(self, context: Context) -> Axis:
        xp, events = context.xp, context.longest / context.usual_gap
        return Axis(lambda x: xp.arcsinh(events * x), lambda u: xp.sinh(u) / events, (-60.0, 60.0), (-4.0, 8.0))
