"""The coordinates of all of a family's parameters, and the box that a search keeps to."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily


def snapped(parameters: Array, lower: Array, upper: Array) -> Array:
    """Undo the rounding that takes an estimate off its bound."""
    for bound in (lower, upper):
        parameters = jnp.where(jnp.abs(parameters - bound) <= 1e-11 * jnp.abs(parameters), bound, parameters)
    return jnp.clip(parameters, lower, upper)


class Coordinates:
    """The coordinates of a family's parameters for one history, and the box that the bounds give."""

    def __init__(self, family: ModelFamily, spans: Spans, lower: Array, upper: Array) -> None:
        self.each = [family.axis(i, spans) for i in range(len(family.slots))]
        self.bounds = (lower, upper)
        self.lower, self.upper = jax.vmap(self.encode)(jnp.stack(self.bounds))

    def encode(self, vector: Array) -> Array:
        return jnp.stack([jnp.clip(a.encode(x), *a.limits) for a, x in zip(self.each, vector, strict=True)])

    def likely_box(self) -> tuple[Array, Array]:
        """The bounds, narrowed to what the data suggest on any side that has no bound."""
        low, high = (jnp.array([a.likely[side] for a in self.each], self.lower.dtype) for side in (0, 1))
        least, most = (jnp.array([a.limits[side] for a in self.each], self.lower.dtype) for side in (0, 1))
        low = jnp.where(self.lower > least, self.lower, jnp.minimum(low, self.upper - 2))
        return low, jnp.where(self.upper < most, self.upper, jnp.maximum(high, low + 2))

    def spread(self, position: int, shares: Array) -> Array:
        return self.each[position].spread(self.lower[position], self.upper[position], shares)
