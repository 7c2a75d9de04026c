"""Faster float64 `log`, `log1p` and `expm1` for the CPU. Other back ends and precisions keep their own.

XLA calls scalar library code for the first two there, and builds the third from `tanh` and `exp`.
Each form below is a Padé approximant that ends in its one division. That matters: XLA copies a chain of
cheap operations into every consumer, but computes a quotient once.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_SMALLEST_EXPONENT, _LARGEST_EXPONENT = -707.0, 709.782712893384

# (log(1 + f) - f) / f**2 is _LOG_ABOVE / _LOG_BELOW, to 1e-18 for 1 + f within a factor sqrt(2) of 1.
_LOG_BELOW = [Fraction(math.comb(8, j) * math.comb(9, j), math.comb(17, j)) for j in range(9)]
_LOG_ABOVE = [sum(_LOG_BELOW[j - k] * Fraction(-((-1) ** k), k + 2) for k in range(j + 1)) for j in range(8)]
# exp(r) is P(r) / P(-r), to 1e-18 for |r| up to ln(2) / 2.
_EXP = [Fraction(math.comb(6, j), math.perm(12, j)) for j in range(7)]


def horner(x: Array, coefficients: Sequence[float | Fraction]) -> Array:
    total = jnp.full_like(x, float(coefficients[-1]))
    for coefficient in coefficients[-2::-1]:
        total = total * x + float(coefficient)
    return total


def _pade_log(x: Array, x_minus_one: Array | None = None) -> Array:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    f = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64) - 1
    if x_minus_one is not None:
        f = jnp.where(exponent == 0, x_minus_one, f)
    below = horner(f, _LOG_BELOW)
    above = (exponent.astype(jnp.float64) * math.log(2) + f) * below + f * f * horner(f, _LOG_ABOVE)  # type: ignore[arg-type]
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), above, special) / below


def _pade_exp(x: Array, less_one: bool) -> Array:
    inside = jnp.where(x < _SMALLEST_EXPONENT, _SMALLEST_EXPONENT, jnp.where(x > 710, 710, x))
    k = jnp.floor(inside / math.log(2) + 0.5)
    r = inside - k * _LN2_HIGH - k * _LN2_LOW
    slope = horner(r * r, _EXP[1::2])
    below = horner(r * r, _EXP[::2]) - r * slope
    # Half of 2**k, because 2**1024 itself would overflow.
    half = lax.bitcast_convert_type((k.astype(jnp.int64) + _EXPONENT_BIAS - 1) << _MANTISSA_BITS, jnp.float64)
    if less_one:
        above = jnp.where(k == 0, x * slope, half * (2 * r * slope) + (half - 0.5) * below)
    else:
        above = jnp.where(x < _SMALLEST_EXPONENT, 0, half * (below + 2 * r * slope))
    return jnp.where(x > _LARGEST_EXPONENT, jnp.inf, above) / (below / 2)


def _by_platform(
    cpu: Callable[[Array], Array], native: Callable[[Array], Array], slope: Callable[[Array, Array], Array]
) -> Callable[[ArrayLike], Array]:
    chosen = jax.custom_jvp(jax.jit(lambda x: lax.platform_dependent(x, cpu=cpu, default=native)))
    chosen.defjvps(lambda tangent, value, x: tangent * slope(x, value))

    def function(x: ArrayLike) -> Array:
        x = jnp.asarray(x)
        return chosen(x) if x.dtype == jnp.float64 else native(x)

    return function


log = _by_platform(_pade_log, jnp.log, lambda x, _: 1 / x)
log1p = _by_platform(lambda x: _pade_log(1 + x, x), jnp.log1p, lambda x, _: 1 / (1 + x))
expm1 = _by_platform(lambda x: _pade_exp(x, True), jnp.expm1, lambda _, value: value + 1)
exp_beside_expm1 = _by_platform(lambda x: _pade_exp(x, False), jnp.exp, lambda _, value: value)
"""No faster than `jnp.exp` alone, but nearly free where `expm1` of the same number is needed too."""
