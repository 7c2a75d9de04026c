"""The Weibull likelihood with a speedup, a reduced intensity or counts. The scale is solved as a factor."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.estimation.search.surface import Shared, Surface
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import terms_step
from jaxgrp.numerics.tiles import reduce_tiles
from jaxgrp.optimize.driver import Point

_SCALE, _SHAPE = range(2)
_SHAPES_TRIED = (1.0, 1.1, 1.5, 3.0)


class ProportionalSurface(Surface):
    """Slower than `WeibullSurface`, which needs the intensity to be the hazard at the age."""

    def __init__(
        self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array, shared: Shared
    ) -> None:
        super().__init__(family, method, spans, lower, upper, shared)
        self.positions.remove(_SCALE)
        self.failures = spans.failures()
        # Midway between a gap and a life, so that no power of an age overflows.
        self.reference = jnp.sqrt(spans.mean_gap()) * jnp.sqrt(jnp.max(spans.elapsed + spans.gap))

    def evaluate(self, point: Point) -> tuple[Array, Array]:
        others = [self.axes.each[position].decode(u) for position, u in zip(self.positions, point, strict=True)]
        model, shape = self.model([self.reference, *others]), others[_SHAPE - 1]
        terms = reduce_tiles(*terms_step(model, point.dtype), (self.rows,), self.shared.extent)
        least, most = (jnp.log(bound[_SCALE] / self.reference) for bound in self.axes.bounds)
        log_ratio = jnp.log(terms.accumulated / self.failures) / shape
        log_ratio = jnp.where(log_ratio <= least, least, jnp.where(log_ratio >= most, most, log_ratio))
        log_rate = -shape * log_ratio
        value = jnp.exp(log_rate) * terms.accumulated - terms.log_intensity - self.failures * log_rate
        return value, jnp.stack([self.reference * jnp.exp(log_ratio), *others])

    def trial_starts(self) -> Array:
        """Shape 1 alone will not do: there, reductions of the intensity can leave less of it than rounding shows."""
        log_shapes = np.log(_SHAPES_TRIED)[:, None] * self.mask_of("shape")[None]
        return self.problem().clip(jnp.asarray(log_shapes, self.failures.dtype))

    def locate(self, vector: Array) -> Point:
        return self.axes.encode(vector)[1:]
