"""The likelihood of any model whose scale is a mere factor on the intensity, with that factor solved."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.estimation.search.surface import SCALE, ScaleSolved
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import Terms, span_terms
from jaxgrp.optimize.driver import Point

_POWERS_TRIED = (1.0, 1.1, 1.5, 3.0)


class ProportionalSurface(ScaleSolved):
    """Slower than `WeibullSurface`, which needs the intensity to be the hazard at the age."""

    def __init__(self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array) -> None:
        super().__init__(family, method, spans, lower, upper)
        self.reference = spans.reference_scale()

    def evaluate(self, point: Point) -> tuple[Array, Array]:
        reference, vector = self.reference, self.vector(self.decoded(point), self.reference)
        model, power = self.family.build(vector), self.family.scale_power(vector)
        terms = Terms(*map(jnp.sum, span_terms(model, self.rows)))
        least, most = (jnp.log(bound[SCALE] / reference) for bound in self.axes.bounds)
        log_ratio = jnp.log(terms.accumulated / self.failures) / power
        log_ratio = jnp.where(log_ratio <= least, least, jnp.where(log_ratio >= most, most, log_ratio))
        log_rate = -power * log_ratio
        value = jnp.exp(log_rate) * terms.accumulated - terms.log_intensity - self.failures * log_rate
        return value, jnp.stack([reference * jnp.exp(log_ratio), *vector[SCALE + 1 :]])

    def trial_starts(self) -> Array:
        """A power of 1 alone will not do: there, reductions can leave less of the intensity than rounding shows."""
        is_power = self.mask_of(str(self.family.baseline.scale_power))
        log_powers = np.log(_POWERS_TRIED if is_power.any() else [1.0])[:, None] * is_power[None]
        return self.problem().clip(jnp.asarray(log_powers, self.failures.dtype))
