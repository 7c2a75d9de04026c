"""Gamma variables from a counter, by Marsaglia and Tsang's (2000) method."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.streams import Key, uniform_at

_TRIES = 6
"""Each is accepted with a chance of over 95%, so all fail once in 60 million draws. The mode then stands in."""
_LEAST_VARIANCE = 1e-8


@jax.custom_jvp
def _standard_gamma(shape: Array, shares: Array) -> Array:
    """For a shape of 1 or more, from two uniform draws for each try."""
    centre = shape - 1 / 3
    normal = 2**0.5 * lax.erf_inv(2 * shares[0] - 1)
    root = 1 + normal / jnp.sqrt(9 * centre)
    cube = jnp.where(root > 0, root, 1) ** 3
    accepted = (root > 0) & (log(shares[1]) < normal**2 / 2 + centre * (1 - cube + log(cube)))
    chosen = jnp.ones_like(centre)
    for place in range(_TRIES):
        chosen = jnp.where(accepted[place], cube[place], chosen)
    return centre * chosen


@_standard_gamma.defjvp
def _slope(given: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """At a fixed quantile. The method's own derivative would miss the tries that are turned down."""
    value = _standard_gamma(*given)
    return value, changes[0] * lax.random_gamma_grad(given[0], value)


def unit_gamma_at(key: Key, counter: Array, variance: Array) -> Array:
    """The draw with that counter, of mean 1."""
    shape = 1 / jnp.maximum(variance, _LEAST_VARIANCE)
    shares = uniform_at(key, counter, jnp.arange(2 * _TRIES + 1), shape.dtype)
    # A variable of shape a + 1, times a uniform one to the power 1 / a, has the shape a.
    value = _standard_gamma(shape + 1, shares[1:].reshape(2, _TRIES)) * jnp.exp(log(shares[0]) / shape) / shape
    return jnp.where(variance > 0, jnp.maximum(value, jnp.finfo(value.dtype).tiny ** 0.25), 1)
