"""The Weibull and q-Weibull likelihoods with the scale solved in closed form. docs/models.md has the algebra.

Ages are taken relative to the largest, so no power overflows. For the q-Weibull, `tsallis_q` gives way
to the coordinate -ln(1 - k z) / (1 + shape) at that largest age. Every point is then inside the support,
and the hazard is linear in one multiplier, whose best value gives both `scale` and `tsallis_q`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxgrp.estimation.search.surface import SCALE, SHAPE, TSALLIS_Q, GivenRule, ScaleSolved, Shared
from jaxgrp.history.spans import Spans
from jaxgrp.models.baselines.weibull import Growth, levelled, tsallis_increment
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import Exposure, Rows
from jaxgrp.models.model import log_multiplier
from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.tiles import Step, map_tiles, reduce_tiles
from jaxgrp.optimize.driver import Point, Problem

Scalar = Float[Array, ""]


class _Row(NamedTuple):
    """All that the likelihood needs of a span, once the age rule has been applied."""

    log_relative: Rows
    """Of the age at the span's end to the largest age."""
    growth: Growth
    observed: Bool[Array, " rows"]
    failed: Bool[Array, " rows"]
    covariates: Float[Array, "rows covariates"]
    """Less those of the average system."""


def _failed_log_relative(row: _Row) -> Rows:
    return jnp.where(row.failed, row.log_relative, 0)


class Ages(NamedTuple):
    starts: Callable[[Spans, Rows], Rows]
    """The ages at the spans' starts, from a tile of spans and its part of `stored`."""
    stored: Rows
    log_largest: Scalar
    kept: _Row | None = None
    """The rows, if they are to serve many values of the other parameters. Otherwise each use makes them afresh."""
    log_relatives: Scalar | None = None
    """With `kept`: the sum of the failures' log relative ages."""


class WeibullSurface(ScaleSolved):
    """Coordinates: the shape, the rule's parameters, the coefficients."""

    UNTILED_UP_TO = 128
    """Up to this capacity, computing the padding costs less than compiling and running loops that skip it."""

    def __init__(
        self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array, shared: Shared
    ) -> None:
        super().__init__(family, method, spans, lower, upper, shared)
        self.extent = shared.extent if len(spans.gap) > self.UNTILED_UP_TO else None
        scale_bounds = jnp.stack([lower[SCALE], upper[SCALE]])
        self._scale_bounded = (scale_bounds > 0) & (scale_bounds < jnp.inf)
        self._log_scale_bounds = jnp.log(jnp.where(self._scale_bounded, scale_bounds, 1))
        self.centre = jnp.mean(spans.covariates, axis=0, where=spans.observed[:, None])
        self._failed_covariates = jnp.sum(spans.covariates - self.centre[None], axis=0, where=spans.failed[:, None])

    def given_rule(self, outer: Point) -> GivenRule:
        ages = self.ages(outer, keep=True)
        return GivenRule(lambda inner: self.solve(ages, inner)[0], lambda: self.inner_starts(ages))

    def inner_starts(self, ages: Ages) -> Array:
        """Starts for the inner coordinates. One is enough: the likelihood is concave in the shape."""
        return jnp.array([[0.4] + [0.0] * self.family.covariates], self.failures.dtype)

    def ages(self, outer: Point, keep: bool = False) -> Ages:
        decoded = dict(zip(np.array(self.positions)[self.of_rule], self.decoded(outer, self.of_rule), strict=True))
        values = self.family.fields([decoded.get(i) for i in range(len(self.family.slots))])
        rule = self.as_searched(self.family.build_rule(values))
        # Tile by tile, a closed form is cheaper to work out again than to store, and a recurrence is not.
        if rule.closed_form(self.spans) is not None:
            ages = Ages(lambda spans, _: rule.closed_form(spans), self.rows.length, self.failures)  # type: ignore[arg-type, return-value]
        else:
            stored = map_tiles(
                lambda state, tile: rule.ages_from(state, tile), rule.new(outer.dtype), self.spans, self.extent
            )
            ages = Ages(lambda _, stored: stored, stored, self.failures)
        step, rows = self._step(ages, lambda rows, starts: rows.age(starts) + rows.length)
        ages = ages._replace(log_largest=log(reduce_tiles(step, None, rows, self.extent, largest=True)))
        if not keep:
            return ages

        def changing(rows: Exposure, starts: Rows) -> tuple[Rows, Rows]:
            row = self._row(ages.log_largest, rows, starts)
            return row.log_relative, row.growth.log_ratio

        step, rows = self._step(ages, changing)
        log_relative, log_ratio = map_tiles(step, None, rows, self.extent)
        growth = Growth(log_ratio, jnp.zeros_like(self.rows.length))  # The rule's parameters are held meanwhile.
        kept = self._row(ages.log_largest, *rows)._replace(log_relative=log_relative, growth=growth)
        return ages._replace(kept=kept, log_relatives=jnp.sum(_failed_log_relative(kept)))

    def _sum_kept(self, kept: _Row, terms: Callable[[_Row], Any]) -> Any:
        return reduce_tiles(lambda _, row: (None, terms(row)), None, kept, self.extent)

    def _step(self, ages: Ages, function: Callable[[Exposure, Rows], Any]) -> tuple[Step[None], tuple[Exposure, Rows]]:
        """A step over tiles that gives `function(rows, ages at their starts)`, and the rows that it takes."""

        def step(_: None, tile: tuple[Exposure, Rows]) -> tuple[None, Any]:
            rows, stored = tile
            return None, function(rows, ages.starts(rows.spans, stored))

        return step, (self.rows, ages.stored)

    def _row(self, log_largest: Scalar, rows: Exposure, ages: Rows) -> _Row:
        spans, age = rows.spans, rows.age(ages)
        log_relative, covariates = log(age + rows.length) - log_largest, spans.covariates - self.centre[None]
        return _Row(log_relative, Growth.of(rows.length, age), spans.observed, spans.failed, covariates)

    def _sums(self, ages: Ages, terms: Callable[[_Row], Any]) -> tuple[Scalar, Any]:
        """The sum of the failures' log relative ages, and the sums of `terms`."""
        if ages.kept is not None and ages.log_relatives is not None:
            return ages.log_relatives, self._sum_kept(ages.kept, terms)

        def both(row: _Row) -> tuple[Rows, Any]:
            return _failed_log_relative(row), terms(row)

        step, rows = self._step(ages, lambda rows, starts: both(self._row(ages.log_largest, rows, starts)))
        return reduce_tiles(step, None, rows, self.extent)

    def _minus_log_likelihood(
        self, ages: Ages, log_shape: Scalar, log_rate: Scalar, log_relatives: Scalar, exposure: Scalar
    ) -> Scalar:
        """For the hazard rate * shape * relative ** shape / age."""
        log_hazards = self.failures * (log_rate + log_shape - ages.log_largest)
        return jnp.exp(log_rate) * exposure - log_hazards - (jnp.exp(log_shape) - 1) * log_relatives

    def _within_bounds(self, ages: Ages, shape: Scalar, coefficients: Array, log_rate: Scalar) -> tuple[Scalar, Scalar]:
        """The nearest log rate that the bounds of the scale allow, and that scale."""
        average = jnp.vdot(coefficients, self.centre)
        for side, beyond in enumerate((jnp.greater, jnp.less)):
            limit = shape * (ages.log_largest - self._log_scale_bounds[side]) + average
            log_rate = jnp.where(self._scale_bounded[side] & beyond(log_rate, limit), limit, log_rate)
        return log_rate, jnp.exp(ages.log_largest - (log_rate - average) / shape)

    def _coefficients(self, encoded: Point) -> Array:
        return jnp.stack(self.decoded(encoded, self.mask_of("coefficient"))) if len(encoded) else encoded

    @staticmethod
    def _exposed(shape: Scalar, coefficients: Array, row: _Row) -> Rows:
        """The hazard over each span, at a rate of 1."""
        power = shape * row.log_relative + log_multiplier(coefficients, row.covariates)
        return jnp.where(row.observed, jnp.exp(power) * row.growth.new_share(shape), 0)

    def solve(self, ages: Ages, inner: Point) -> tuple[Scalar, dict[int, Scalar]]:
        """Minus the log-likelihood, and the parameters that follow in closed form."""
        log_shape, shape, coefficients = inner[0], jnp.exp(inner[0]), self._coefficients(inner[1:])
        log_relatives, exposure = self._sums(ages, functools.partial(self._exposed, shape, coefficients))
        log_rate, scale = self._within_bounds(ages, shape, coefficients, jnp.log(self.failures / exposure))
        value = self._minus_log_likelihood(ages, log_shape, log_rate, log_relatives, exposure)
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

    def _sum_kept(self, kept: _Row, terms: Callable[[_Row], Any]) -> Any:
        """Always in tiles: the grid spends nearly all its time here, on dear rows."""
        return reduce_tiles(lambda _, row: (None, terms(row)), None, kept, self.shared.extent)

    def inner_starts(self, ages: Ages) -> Array:
        """Near the Weibull, with a heavy tail, near the edge, and with a hazard that jumps at the youngest failure."""
        assert ages.kept is not None
        youngest = jnp.min(ages.kept.log_relative, where=ages.kept.failed, initial=0)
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

        def terms(row: _Row) -> tuple[Rows, Rows]:
            one, power, log_divisor = levelled(shape * row.log_relative + shift)

            def room(power: Rows) -> Rows:
                """1 - k z, without cancellation at the edge."""
                return jnp.where(bounded, one - power, one) + slope * power

            before, after = room(power * row.growth.old_share(shape)), room(power)
            exposed = tsallis_increment(kz, power * row.growth.new_share(shape), before, after)
            return jnp.where(row.observed, exposed, 0), jnp.where(row.failed, log(after) + log_divisor - shift, 0)

        log_relatives, (exposure, log_rooms) = self._sums(ages, terms)
        # The multiplier is (1 + k) z at the reference age. Either bound on k is a floor under it.
        lower, upper = self.axes.bounds
        k_limit = 1 - jnp.where(bounded, lower[TSALLIS_Q], upper[TSALLIS_Q])
        best, floor = self.failures / exposure, kz * (1 + k_limit) / k_limit
        rate = jnp.where(best > floor, best, floor)
        value = self._minus_log_likelihood(ages, log_shape, jnp.log(rate), log_relatives, exposure) + log_rooms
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
