"""Logarithms that vectorise on the CPU.

XLA calls scalar library code for float64 `log` and `log1p` there, several times slower than the
polynomial below. Other back ends and other precisions keep their native operations.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
# log m = 2 atanh s with s = (m - 1) / (m + 1); |s| < 0.172, so ten terms reach 1e-17.
_SERIES = [2 / (2 * k + 1) for k in range(9, 0, -1)]


def _polynomial(x: Array, x_minus_one: Array | None = None) -> Array:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    excess = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64) - 1
    if x_minus_one is not None:
        excess = jnp.where(exponent == 0, x_minus_one, excess)
    s = excess / (2 + excess)
    square, tail = s * s, jnp.zeros_like(s)
    for coefficient in _SERIES:
        tail = (tail + coefficient) * square
    value = exponent.astype(jnp.float64) * math.log(2) + (excess - s * (excess - tail))
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, special)


@jax.custom_jvp
@jax.jit
def _log(x: Array) -> Array:
    return lax.platform_dependent(x, cpu=_polynomial, default=jnp.log)


@jax.custom_jvp
@jax.jit
def _log1p(x: Array) -> Array:
    return lax.platform_dependent(x, cpu=lambda x: _polynomial(1 + x, x), default=jnp.log1p)


_log.defjvps(lambda tangent, _, x: tangent / x)
_log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def log(x: ArrayLike) -> Array:
    x = jnp.asarray(x)
    return _log(x) if x.dtype == jnp.float64 else jnp.log(x)


def log1p(x: ArrayLike) -> Array:
    x = jnp.asarray(x)
    return _log1p(x) if x.dtype == jnp.float64 else jnp.log1p(x)
