"""Faster `log`, `log1p` and `expm1` for the CPU, in float64 and float32. Other back ends keep their own.

XLA calls scalar library code for the first two in float64, and builds the third from `tanh` and `exp`.
Each form below is a Padé approximant that ends in its one division. That matters: XLA copies a chain of
cheap operations into every consumer, but computes a quotient once.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxgrp.numerics.primitives import Elementwise, elementwise


class _Format(NamedTuple):
    """What the approximants need to know of a floating-point type. Their degrees leave only rounding error."""

    integer: Any
    mantissa_bits: int
    exponent_bias: int
    sqrt_half_bits: int
    ln2_high: float
    """So short that its multiples are exact."""
    ln2_low: float
    least_exponent: float
    most_exponent: float
    log_degree: int
    exp_degree: int

    def log_polynomials(self) -> tuple[list[Fraction], list[Fraction]]:
        """Their ratio is (log(1 + f) - f) / f**2, for 1 + f within a factor sqrt(2) of 1."""
        n = self.log_degree
        below = [Fraction(math.comb(n, j) * math.comb(n + 1, j), math.comb(2 * n + 1, j)) for j in range(n + 1)]
        series = [Fraction(-((-1) ** k), k + 2) for k in range(n)]
        return [sum((below[j - k] * series[k] for k in range(j + 1)), Fraction()) for j in range(n)], below

    def exp_polynomial(self) -> list[Fraction]:
        """exp(r) is P(r) / P(-r), for |r| up to ln(2) / 2."""
        n = self.exp_degree
        return [Fraction(math.comb(n, j), math.perm(2 * n, j)) for j in range(n + 1)]


_FORMATS = {
    np.dtype(np.float64): _Format(
        integer=np.int64,
        mantissa_bits=52,
        exponent_bias=1023,
        sqrt_half_bits=0x3FE6A09E667F3BCD,
        ln2_high=0.6931471803691238,
        ln2_low=1.9082149292705877e-10,
        least_exponent=-707.0,
        most_exponent=709.782712893384,
        log_degree=8,
        exp_degree=6,
    ),
    np.dtype(np.float32): _Format(
        integer=np.int32,
        mantissa_bits=23,
        exponent_bias=127,
        sqrt_half_bits=0x3F3504F3,
        ln2_high=0.693359375,
        ln2_low=math.log(2) - 0.693359375,
        least_exponent=-86.0,
        most_exponent=88.7228,
        log_degree=4,
        exp_degree=3,
    ),
}


def horner(x: Array, coefficients: Sequence[float | Fraction]) -> Array:
    total = jnp.full_like(x, float(coefficients[-1]))
    for coefficient in coefficients[-2::-1]:
        total = total * x + float(coefficient)
    return total


def _pade_log(x: Array, x_minus_one: Array | None = None) -> Array:
    form = _FORMATS[x.dtype]
    bits = lax.bitcast_convert_type(x, form.integer)
    exponent = (bits - form.sqrt_half_bits) >> form.mantissa_bits
    f = lax.bitcast_convert_type(bits - (exponent << form.mantissa_bits), x.dtype) - 1
    if x_minus_one is not None:
        f = jnp.where(exponent == 0, x_minus_one, f)
    curve, below = (horner(f, polynomial) for polynomial in form.log_polynomials())
    above = (exponent.astype(x.dtype) * math.log(2) + f) * below + f * f * curve
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), above, special) / below


def _pade_exp(x: Array, less_one: bool) -> Array:
    form = _FORMATS[x.dtype]
    least, most, polynomial = form.least_exponent, form.most_exponent, form.exp_polynomial()
    inside = jnp.where(x < least, least, jnp.where(x > most, most, x))
    k = jnp.floor(inside / math.log(2) + 0.5)
    r = inside - k * form.ln2_high - k * form.ln2_low
    slope = horner(r * r, polynomial[1::2])
    below = horner(r * r, polynomial[::2]) - r * slope
    # Half of 2**k, because the largest power itself would overflow.
    half = lax.bitcast_convert_type((k.astype(form.integer) + form.exponent_bias - 1) << form.mantissa_bits, x.dtype)
    if less_one:
        above = jnp.where(k == 0, x * slope, half * (2 * r * slope) + (half - 0.5) * below)
    else:
        above = jnp.where(x < least, 0, half * (below + 2 * r * slope))
    return jnp.where(x > most, jnp.inf, above) / (below / 2)


def _by_platform(
    name: str, cpu: Elementwise, native: Elementwise, slope: Callable[[Array, Array], Array]
) -> Callable[[ArrayLike], Array]:
    chosen = elementwise(name, cpu, native, slope)

    def function(x: ArrayLike) -> Array:
        x = jnp.asarray(x)
        return chosen(x) if x.dtype in _FORMATS else native(x)

    return function


log = _by_platform("log", _pade_log, jnp.log, lambda x, _: 1 / x)
log1p = _by_platform("log1p", lambda x: _pade_log(1 + x, x), jnp.log1p, lambda x, _: 1 / (1 + x))
exp_beside_expm1 = _by_platform("exp", lambda x: _pade_exp(x, False), jnp.exp, lambda _, value: value)
"""No faster than `jnp.exp` alone, but nearly free where `expm1` of the same number is needed too."""
# Its value plus 1 would lose all the digits of a small slope.
expm1 = _by_platform("expm1", lambda x: _pade_exp(x, True), jnp.expm1, lambda x, _: exp_beside_expm1(x))
