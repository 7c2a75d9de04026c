"""Ratios with a removable singularity at 0, accurate there together with their derivatives."""

import math

import jax.numpy as jnp
from jax import Array

from jaxgrp.numerics.logarithm import log1p

_SMALL = 2e-3
_TERMS = 7


def _horner(x: Array, coefficients: list[float]) -> Array:
    total = jnp.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x."""
    small = jnp.abs(x) < _SMALL
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    return jnp.where(small, _horner(-near, [1 / (k + 1) for k in range(_TERMS)]), log1p(far) / far)


def expm1_ratio(x: Array) -> Array:
    """(exp(x) - 1) / x."""
    small = jnp.abs(x) < _SMALL
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    series = _horner(near, [1 / math.factorial(k + 1) for k in range(_TERMS)])
    return jnp.where(small, series, jnp.expm1(far) / far)
