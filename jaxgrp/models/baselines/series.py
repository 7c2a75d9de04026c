"""Functions with a removable singularity at 0, accurate there together with their derivatives."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxgrp.numerics.elementary import expm1, horner, log1p

_SMALL = 2e-3
_TERMS = 7


def scaled_log1p(x: Array, k: Array) -> Array:
    """log(1 + k x) / k."""
    product = k * x
    small = jnp.abs(product) < _SMALL
    series = x * horner(-jnp.where(small, product, 0), [1 / (n + 1) for n in range(_TERMS)])
    return jnp.where(
        small, series, log1p(product) * (1 / jnp.where(jnp.abs(k) < jnp.finfo(product.dtype).tiny ** 0.3, 1, k))
    )


def expm1_ratio(x: Array) -> Array:
    """(exp(x) - 1) / x."""
    small = jnp.abs(x) < _SMALL
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    series = horner(near, [1 / math.factorial(k + 1) for k in range(_TERMS)])
    return jnp.where(small, series, expm1(far) / far)


def power_at_zero(zero: Array, exponent: ArrayLike) -> Array:
    """zero ** exponent. It is always 0, and is there for its first two derivatives. Infinite ones are left out."""
    return zero * jnp.where(exponent == 1, 1, jnp.where(exponent == 2, zero, 0))
