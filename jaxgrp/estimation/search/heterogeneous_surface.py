"""The Weibull likelihood of systems that differ. The scale has no closed form, but a few Newton steps find it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.estimation.search.surface import SCALE, Shared
from jaxgrp.estimation.search.weibull_surface import Ages, Scalar, WeibullSurface
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.heterogeneity import Record, rate_step, summed_risk
from jaxgrp.models.likelihood import by_life
from jaxgrp.numerics.elementary import log1p
from jaxgrp.optimize.driver import Point

_NEWTON_STEPS = 8


class HeterogeneousSurface(WeibullSurface):
    """The inner coordinates end with the heterogeneity."""

    def __init__(
        self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array, shared: Shared
    ) -> None:
        super().__init__(family, method, spans, lower, upper, shared)
        self.extent = None  # Sums for each system cut across tiles.
        failed = spans.failed.astype(spans.gap.dtype)
        self.counts, earlier = self._by_life(failed), jnp.cumsum(failed) - failed
        self.ranks = failed * (earlier - lax.cummax(jnp.where(spans.first, earlier, 0)))
        """For each failure, how many its system had before."""

    def _by_life(self, values: Array) -> Array:
        return by_life(values, self.spans, len(values))

    def inner_starts(self, ages: Ages) -> Array:
        starts = super().inner_starts(ages)
        return jnp.append(starts, jnp.full_like(starts[:, :1], 1.5), axis=1)

    def solve(self, ages: Ages, inner: Point) -> tuple[Scalar, dict[int, Scalar]]:
        log_shape, shape, coefficients = inner[0], jnp.exp(inner[0]), self._coefficients(inner[1:-1])
        (heterogeneity,) = self.decoded(inner[-1:], self.mask_of("heterogeneity"))
        row = ages.kept or self._row(ages.log_largest, self.rows, ages.starts(self.spans, ages.stored))
        exposures = self._by_life(self._exposed(shape, coefficients, row))

        def improved(log_rate: Scalar, heterogeneity: Scalar, exposures: Array) -> Scalar:
            return log_rate + rate_step(heterogeneity, Record(self.counts, jnp.exp(log_rate) * exposures))[0]

        # From the optimum, one more step carries the derivatives.
        held = lax.stop_gradient((heterogeneity, exposures))
        best = lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: improved(x, *held), jnp.log(self.failures / held[1].sum()))
        log_rate, scale = self._within_bounds(ages, shape, coefficients, improved(best, heterogeneity, exposures))

        log_relatives = jnp.sum(row.log_relative, where=row.failed)
        value = self._minus_log_likelihood(ages, log_shape, log_rate, log_relatives, jnp.zeros_like(shape))
        value += summed_risk(heterogeneity, Record(self.counts, jnp.exp(log_rate) * exposures))
        value -= jnp.sum(log1p(heterogeneity * self.ranks)) + jnp.vdot(coefficients, self._failed_covariates)
        return value, {SCALE: scale}
