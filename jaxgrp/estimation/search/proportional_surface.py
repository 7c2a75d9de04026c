"""The Weibull likelihood with a speedup, a reduced intensity or counts. The scale is solved as a factor."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.estimation.search.surface import SCALE, ScaleSolved
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import Terms, span_terms
from jaxgrp.optimize.driver import Point

_SHAPES_TRIED = (1.0, 1.1, 1.5, 3.0)


class ProportionalSurface(ScaleSolved):
    """Slower than `WeibullSurface`, which needs the intensity to be the hazard at the age."""

    def __init__(self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array) -> None:
        super().__init__(family, method, spans, lower, upper)
        self.reference = spans.reference_scale()

    def evaluate(self, point: Point) -> tuple[Array, Array]:
        reference, (shape, *others) = self.reference, self.decoded(point)
        model = self.family.build([reference, shape, *others])
        terms = Terms(*map(jnp.sum, span_terms(model, self.rows)))
        least, most = (jnp.log(bound[SCALE] / reference) for bound in self.axes.bounds)
        log_ratio = jnp.log(terms.accumulated / self.failures) / shape
        log_ratio = jnp.where(log_ratio <= least, least, jnp.where(log_ratio >= most, most, log_ratio))
        log_rate = -shape * log_ratio
        value = jnp.exp(log_rate) * terms.accumulated - terms.log_intensity - self.failures * log_rate
        return value, jnp.stack([reference * jnp.exp(log_ratio), shape, *others])

    def trial_starts(self) -> Array:
        """Shape 1 alone will not do: there, reductions of the intensity can leave less of it than rounding shows."""
        log_shapes = np.log(_SHAPES_TRIED)[:, None] * self.mask_of("shape")[None]
        return self.problem().clip(jnp.asarray(log_shapes, self.failures.dtype))
