"""A smooth hazard of any shape: a Weibull whose shape changes with age."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.errors import InputError
from jaxgrp.models import priors
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.baselines.weibull import Growth
from jaxgrp.models.fields import Parameter, parameter
from jaxgrp.numerics.arrays import is_traced, namespace
from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.quadrature import gauss

_STRETCHES = 5
_KNOTS = -(np.linspace(1, 0, _STRETCHES + 1) ** 1.25)
"""In log age, from -1 at the youngest to 0 at the oldest. They are closer where wear sets in."""
_RULE = gauss(8)
_SHARPNESS = 64.0
"""Of the smooth maximum. A plain one would put kinks in the likelihood."""
_LEAST_BREADTH = math.log(4)


def _log_oldest(ages: Array) -> Array:
    return jax.nn.logsumexp(_SHARPNESS * log(jnp.where(ages > 0, ages, 1)), where=ages > 0) / _SHARPNESS


def _oldest(ages: Array, failed: Array) -> Array:
    return jnp.exp(_log_oldest(ages))


def _youngest(ages: Array, failed: Array) -> Array:
    """About two standard deviations below the failures' mean log age."""
    logs = log(jnp.where(failed, ages, 1))
    early = jnp.mean(logs, where=failed) - 2 * jnp.sqrt(jnp.var(logs, where=failed) + 1e-6)
    return jnp.exp(_log_oldest(ages) - jnp.hypot(_log_oldest(ages) - early, _LEAST_BREADTH))


class Spline(Baseline):
    """A smooth hazard that can rise, fall, dip or have a hump: ln h is a quadratic spline in ln(age).

    Where ln h has the slope s, the hazard is locally a Weibull's of shape s + 1. That shape changes evenly along each
    of five stretches between `youngest` and `oldest`. Beyond `oldest`, a rising hazard goes on rising as the same
    power of age, and a falling one stays level.

    Args:
        scale: One over the hazard at the age `oldest`.
        shape: The local Weibull shape up to the age `youngest`.
        bends: How much that shape changes along each stretch. Their prior, normal about 0, keeps the curve smooth.
        youngest: The first knot. A fit or a posterior puts it near the youngest failures, unless it is fixed.
        oldest: The last knot. They put it just past the oldest virtual age in the log, unless it is fixed.
    """

    scale: Parameter = parameter()
    shape: Parameter = parameter(bounds=(0.05, 50.0))
    bends: Parameter = parameter(size=_STRETCHES, bounds=(-20.0, 20.0), coordinate="linear", prior=priors.Normal(1.5))
    youngest: Parameter = parameter(coordinate="time", from_ages=_youngest)
    oldest: Parameter = parameter(coordinate="time", from_ages=_oldest)
    single_peaked = True
    scale_power = 1.0
    caveat = (
        "The log says nothing of the hazard beyond the oldest age in it. The spline supposes that a rising hazard "
        "goes on rising as the same power of age, and that a falling one stays level."
    )

    def __check_init__(self) -> None:
        if not is_traced(self) and np.any(np.asarray(self.youngest) >= np.asarray(self.oldest)):
            raise InputError("A spline's youngest knot must lie below its oldest. Fix both of them, or neither.")

    def in_domain(self) -> Array:
        return super().in_domain() & jnp.all(self.youngest < self.oldest)

    def _knots(self) -> Array:
        return jnp.log(self.oldest / self.youngest) * _KNOTS.astype(jnp.result_type(self.oldest))

    def _shapes(self) -> Array:
        """At each knot."""
        return self.shape + jnp.concatenate([jnp.zeros_like(self.bends[:1]), jnp.cumsum(self.bends)])

    def _heights(self) -> Array:
        """ln(age * h) at each knot, less its value at the oldest."""
        shapes = self._shapes()
        rises = jnp.diff(self._knots()) * (shapes[:-1] + shapes[1:]) / 2
        return -jnp.concatenate([jnp.cumsum(rises[::-1])[::-1], jnp.zeros_like(rises[:1])])

    def _rise(self, along: Array) -> Array:
        """Of ln(age * h), over the given distance from the start of each stretch."""
        return along * (self._shapes()[:-1] + self.bends * along / (2 * jnp.diff(self._knots())))

    def log_hazard(self, age: Array) -> Array:
        knots, place = self._knots(), log(jnp.where(age > 0, age, self.youngest) / self.oldest)
        height = self._heights()[0] + self._rise(jnp.clip(place - knots[:-1], 0, jnp.diff(knots))).sum()
        height += self.shape * jnp.minimum(place - knots[0], 0) + self.hazard_power() * jnp.maximum(place, 0)
        at_zero = jnp.where(self.shape == 1, 0, jnp.where(self.shape > 1, -jnp.inf, jnp.inf))
        return height - place - jnp.log(self.scale) + jnp.where(age > 0, 0, at_zero)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        # In log age, and measured back from the gap's end, so that a short gap keeps its digits.
        knots, heights, nothing = self._knots(), self._heights(), gap + age == 0
        end = log(jnp.where(nothing, self.oldest, age + gap) / self.oldest)
        length = Growth.of(gap, age).log_ratio
        back = jnp.clip(end - knots, 0, length)

        def within(node: Array, _: Array) -> Array:
            along = end - back[1:] - node * widths - knots[:-1]
            return jnp.exp(heights[:-1] + self._rise(jnp.clip(along, 0, jnp.diff(knots))))

        widths, power = back[:-1] - back[1:], self.hazard_power()
        middle = jnp.sum(widths * _RULE.integrate(within, end.dtype))
        top_of_young = heights[0] + self.shape * jnp.minimum(end - knots[0], 0)
        young = jnp.exp(top_of_young) * -jnp.expm1(-self.shape * (length - back[0])) / self.shape
        old = jnp.exp(power * jnp.maximum(end, 0)) * -jnp.expm1(-power * back[-1]) / power
        return jnp.where(nothing, 0, (young + middle + old) * (self.oldest / self.scale))

    def hazard_power(self) -> Parameter:
        return namespace(self).maximum(self.shape + self.bends.sum(axis=-1), 1)
