"""The Weibull likelihood of systems that differ. The scale has no closed form, but a few Newton steps find it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.estimation.search.surface import SCALE
from jaxgrp.estimation.search.weibull_surface import Ages, Scalar, WeibullSurface
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.heterogeneity import Record, life_so_far, rate_step, summed_risk
from jaxgrp.numerics.elementary import log1p
from jaxgrp.optimize.driver import Point

_NEWTON_STEPS = 8


class HeterogeneousSurface(WeibullSurface):
    """The inner coordinates end with the heterogeneity."""

    def __init__(self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array) -> None:
        super().__init__(family, method, spans, lower, upper)
        failed = spans.failed.astype(spans.gap.dtype)
        so_far = life_so_far(failed, spans.first)
        self.counts = self._at_ends_of_lives(so_far)
        self.ranks = failed * (so_far - 1)
        """For each failure, how many its system had before."""

    def _at_ends_of_lives(self, so_far: Array) -> Array:
        """Each system's total on its last row. The other rows stand for systems with no record, which add nothing."""
        return jnp.where(jnp.roll(self.spans.first, -1), so_far, 0)

    def inner_starts(self, ages: Ages) -> Array:
        starts = super().inner_starts(ages)
        return jnp.append(starts, jnp.full_like(starts[:, :1], 1.5), axis=1)

    def solve(self, ages: Ages, inner: Point) -> tuple[Scalar, dict[int, Scalar]]:
        log_shape, shape, coefficients = inner[0], jnp.exp(inner[0]), self._coefficients(inner[1:-1])
        (heterogeneity,) = self.decoded(inner[-1:], self.mask_of("heterogeneity"))
        exposures = self._at_ends_of_lives(life_so_far(self._exposed(shape, coefficients, ages), self.spans.first))

        def improved(log_rate: Scalar, heterogeneity: Scalar, exposures: Array) -> Scalar:
            return log_rate + rate_step(heterogeneity, Record(self.counts, jnp.exp(log_rate) * exposures))[0]

        # From the optimum, one more step carries the derivatives.
        held = lax.stop_gradient((heterogeneity, exposures))
        best = lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: improved(x, *held), jnp.log(self.failures / held[1].sum()))
        log_rate, scale = self._within_bounds(ages, shape, coefficients, improved(best, heterogeneity, exposures))

        value = self._minus_log_likelihood(ages, log_shape, log_rate, jnp.zeros_like(shape))
        value += summed_risk(heterogeneity, Record(self.counts, jnp.exp(log_rate) * exposures))
        value -= jnp.sum(log1p(heterogeneity * self.ranks)) + jnp.vdot(coefficients, self._failed_covariates)
        return value, {SCALE: scale}
