"""The Weibull and q-Weibull likelihoods with the scale solved in closed form. docs/models.md has the algebra.

Ages are taken relative to the largest, so no power overflows. For the q-Weibull, `tsallis_q` gives way
to the coordinate -ln(1 - k z) / (1 + shape) at that largest age. Every point is then inside the support,
and the hazard is linear in one multiplier, whose best value gives both `scale` and `tsallis_q`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxgrp.estimation.search.surface import SCALE, SHAPE, TSALLIS_Q, GivenRule, ScaleSolved
from jaxgrp.history.spans import Spans
from jaxgrp.models.baselines.weibull import Growth, levelled, tsallis_increment
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import Rows
from jaxgrp.models.model import log_multiplier
from jaxgrp.numerics.elementary import log
from jaxgrp.optimize.driver import Point, Problem

Scalar = Float[Array, ""]


class Ages(NamedTuple):
    """All that the likelihood needs of the spans, once the age rule has been applied."""

    log_largest: Scalar
    log_relative: Rows
    """Of the age at each span's end to the largest age."""
    growth: Growth
    log_relatives: Scalar
    """Their sum over the failures."""


class WeibullSurface(ScaleSolved):
    """Coordinates: the shape, the rule's parameters, the coefficients."""

    def __init__(self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array) -> None:
        super().__init__(family, method, spans, lower, upper)
        scale_bounds = jnp.stack([lower[SCALE], upper[SCALE]])
        self._scale_bounded = (scale_bounds > 0) & (scale_bounds < jnp.inf)
        self._log_scale_bounds = jnp.log(jnp.where(self._scale_bounded, scale_bounds, 1))
        self.centre = jnp.mean(spans.covariates, axis=0, where=spans.observed[:, None])
        self._centred = spans.covariates - self.centre[None]
        self._failed_covariates = jnp.sum(self._centred, axis=0, where=spans.failed[:, None])

    def given_rule(self, outer: Point) -> GivenRule:
        ages = self.ages(outer)
        held = ages.growth._replace(zero_age=jnp.zeros_like(self.rows.length))  # It serves only derivatives by age.
        ages = ages._replace(growth=held)
        return GivenRule(lambda inner: self.solve(ages, inner)[0], lambda: self.inner_starts(ages))

    def inner_starts(self, ages: Ages) -> Array:
        """Starts for the inner coordinates. One is enough: the likelihood is concave in the shape."""
        return jnp.array([[0.4] + [0.0] * self.family.covariates], self.failures.dtype)

    def ages(self, outer: Point) -> Ages:
        decoded = dict(zip(np.array(self.positions)[self.of_rule], self.decoded(outer, self.of_rule), strict=True))
        values = self.family.grouped([decoded.get(i) for i in range(len(self.family.slots))])
        age = self.rows.age(self.family.build_rule(values).ages(self.spans))
        log_largest = jnp.log(jnp.max(age + self.rows.length))
        log_relative = log(age + self.rows.length) - log_largest
        log_relatives = jnp.sum(jnp.where(self.spans.failed, log_relative, 0))
        return Ages(log_largest, log_relative, Growth.of(self.rows.length, age), log_relatives)

    def _minus_log_likelihood(self, ages: Ages, log_shape: Scalar, log_rate: Scalar, exposure: Scalar) -> Scalar:
        """For the hazard rate * shape * relative ** shape / age."""
        log_hazards = self.failures * (log_rate + log_shape - ages.log_largest)
        return jnp.exp(log_rate) * exposure - log_hazards - (jnp.exp(log_shape) - 1) * ages.log_relatives

    def _within_bounds(self, ages: Ages, shape: Scalar, coefficients: Array, log_rate: Scalar) -> tuple[Scalar, Scalar]:
        """The nearest log rate that the bounds of the scale allow, and that scale."""
        average = jnp.vdot(coefficients, self.centre)
        for side, beyond in enumerate((jnp.greater, jnp.less)):
            limit = shape * (ages.log_largest - self._log_scale_bounds[side]) + average
            log_rate = jnp.where(self._scale_bounded[side] & beyond(log_rate, limit), limit, log_rate)
        return log_rate, jnp.exp(ages.log_largest - (log_rate - average) / shape)

    def _coefficients(self, encoded: Point) -> Array:
        return jnp.stack(self.decoded(encoded, self.mask_at(self.family.coefficients))) if len(encoded) else encoded

    def _exposed(self, shape: Scalar, coefficients: Array, ages: Ages) -> Rows:
        """The hazard over each span, at a rate of 1."""
        power = shape * ages.log_relative + log_multiplier(coefficients, self._centred)
        return jnp.where(self.spans.observed, jnp.exp(power) * ages.growth.new_share(shape), 0)

    def solve(self, ages: Ages, inner: Point) -> tuple[Scalar, dict[int, Scalar]]:
        """Minus the log-likelihood, and the parameters that follow in closed form."""
        log_shape, shape, coefficients = inner[0], jnp.exp(inner[0]), self._coefficients(inner[1:])
        exposure = jnp.sum(self._exposed(shape, coefficients, ages))
        log_rate, scale = self._within_bounds(ages, shape, coefficients, jnp.log(self.failures / exposure))
        value = self._minus_log_likelihood(ages, log_shape, log_rate, exposure)
        return value - jnp.vdot(coefficients, self._failed_covariates), {SCALE: scale}

    def _solve_at(self, point: Point) -> tuple[Array, dict[int, Array]]:
        return self.solve(self.ages(point[np.flatnonzero(self.of_rule)]), point[np.flatnonzero(~self.of_rule)])

    def objective(self, point: Point) -> Array:
        return self._solve_at(point)[0]

    def evaluate(self, point: Point) -> tuple[Array, Array]:
        value, solved = self._solve_at(point)
        values = dict(zip(self.positions, self.decoded(point), strict=True)) | solved
        return value, jnp.stack([values[i] for i in range(len(values))])


class QWeibullSurface(WeibullSurface):
    """Needs a free scale, no covariates, and bounds on `tsallis_q` with 1 strictly between them."""

    STARTS = 4
    _EDGE, _LIKELY_EDGE, _NEAREST_EDGE = (-1000.0, 25.0), (-8.0, 4.0), 30.0

    def inner_starts(self, ages: Ages) -> Array:
        """Near the Weibull, with a heavy tail, near the edge, and with a hazard that jumps at the youngest failure."""
        youngest = jnp.min(ages.log_relative, where=self.spans.failed, initial=0)
        starts = jnp.array([[0.3, 0.0], [1.2, -1.4], [-0.3, 3.0], [3.4, -0.1]], youngest.dtype)
        return starts.at[-1, -1].add(youngest)

    def solve(self, ages: Ages, inner: Point) -> tuple[Scalar, dict[int, Scalar]]:
        log_shape, nearness = inner
        shape = jnp.exp(log_shape)
        edge = jnp.minimum(nearness * (1 + shape), self._NEAREST_EDGE)
        # Powers are relative to the largest age or, under a heavy tail, to about where k z is -1.
        bounded = edge > 0
        shift, kz = jnp.where(bounded, 0, -edge), jnp.where(bounded, -1, 1) * jnp.expm1(jnp.where(bounded, -edge, edge))
        slope = jnp.where(bounded, jnp.exp(-jnp.abs(edge)), -kz)
        one, power, log_divisor = levelled(shape * ages.log_relative + shift)

        def room(power: Rows) -> Rows:
            """1 - k z, without cancellation at the edge."""
            return jnp.where(bounded, one - power, one) + slope * power

        before, after = room(power * ages.growth.old_share(shape)), room(power)
        exposed = tsallis_increment(kz, power * ages.growth.new_share(shape), before, after)
        exposure = jnp.sum(jnp.where(self.spans.observed, exposed, 0))
        log_rooms = jnp.sum(jnp.where(self.spans.failed, log(after) + log_divisor - shift, 0))
        # The multiplier is (1 + k) z at the reference age. Either bound on k is a floor under it.
        lower, upper = self.axes.bounds
        k_limit = 1 - jnp.where(bounded, lower[TSALLIS_Q], upper[TSALLIS_Q])
        best, floor = self.failures / exposure, kz * (1 + k_limit) / k_limit
        rate = jnp.where(best > floor, best, floor)
        value = self._minus_log_likelihood(ages, log_shape, jnp.log(rate), exposure) + log_rooms
        scale = jnp.exp(ages.log_largest - (shift + jnp.log(rate - kz)) / shape)
        return value, {SCALE: scale, TSALLIS_Q: 1 - kz / (rate - kz)}

    def locate(self, vector: Array) -> Point:
        point, k = super().locate(vector), 1 - vector[TSALLIS_Q]
        log_largest = self.ages(point[np.flatnonzero(self.of_rule)]).log_largest
        one, z, log_divisor = levelled(vector[SHAPE] * (log_largest - jnp.log(vector[SCALE])))
        edge = jnp.where(k == 0, 0, -log_divisor - jnp.log(one - k * z))
        return point.at[1].set(edge / (1 + vector[SHAPE]))

    @staticmethod
    def _with_edge(problem: Problem, edge: tuple[float, float]) -> Problem:
        return problem._replace(lower=problem.lower.at[1].set(edge[0]), upper=problem.upper.at[1].set(edge[1]))

    def problem(self) -> Problem:
        return self._with_edge(super().problem(), self._EDGE)

    def likely_problem(self) -> Problem:
        return self._with_edge(super().likely_problem(), self._LIKELY_EDGE)
