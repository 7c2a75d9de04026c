"""The Weibull likelihood of systems that differ. The scale has no closed form, but a few Newton steps find it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.estimation.search.surface import SCALE
from jaxgrp.estimation.search.weibull_surface import Ages, Scalar, WeibullSurface
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.heterogeneity import Lives
from jaxgrp.optimize.driver import Point

_NEWTON_STEPS = 8


class HeterogeneousSurface(WeibullSurface):
    """The inner coordinates end with the heterogeneity."""

    def __init__(self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array) -> None:
        super().__init__(family, method, spans, lower, upper)
        self.lives = Lives.of(spans)

    def inner_starts(self, ages: Ages) -> Array:
        starts = super().inner_starts(ages)
        return jnp.append(starts, jnp.full_like(starts[:, :1], 1.5), axis=1)

    def solve(self, ages: Ages, inner: Point) -> tuple[Scalar, dict[int, Scalar]]:
        log_shape, shape, coefficients = inner[0], jnp.exp(inner[0]), self._coefficients(inner[1:-1])
        (heterogeneity,) = self.decoded(inner[-1:], self.mask_at(self.family.variances))
        exposures = self.lives.totals(self._exposed(shape, coefficients, ages))

        def improved(log_rate: Scalar, heterogeneity: Scalar, exposures: Array) -> Scalar:
            return log_rate + self.lives.rate_step(heterogeneity, jnp.exp(log_rate) * exposures)[0]

        # From the optimum, one more step carries the derivatives.
        held = lax.stop_gradient((heterogeneity, exposures))
        best = lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: improved(x, *held), jnp.log(self.failures / held[1].sum()))
        log_rate, scale = self._within_bounds(ages, shape, coefficients, improved(best, heterogeneity, exposures))

        value = self._minus_log_likelihood(ages, log_shape, log_rate, jnp.zeros_like(shape))
        value -= self.lives.log_likelihood(heterogeneity, jnp.exp(log_rate) * exposures)
        value -= jnp.vdot(coefficients, self._failed_covariates)
        return value, {SCALE: scale}
