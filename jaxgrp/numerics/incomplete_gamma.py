"""The series and the continued fraction of the incomplete gamma function, with cheap derivatives of any order.

JAX's own function underflows at large arguments and has no second derivative in `a`. Here one loop carries the
Taylor coefficients in `a`, and those in `y` follow from a differential equation, so the loop is never differentiated.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.numerics.arrays import choose

LARGEST_ORDER = 150.0
"""The largest `a` for which the terms suffice."""
_FEWEST_TERMS, _TERMS_PER_ROOT, _MOST_TERMS = 30, 6, 104
_SERIES_REACH, _TERMS_PER_STEP = 3, 3

Taylor = tuple[Array, ...]


class Expansion(NamedTuple):
    """With w = y**a * exp(-y), the lower function is w * value / a if `is_series`, and else the upper is w / value."""

    is_series: Array
    value: Array


def expand(a: Array, y: Array) -> Expansion:
    """For positive, finite `y`."""
    a = jnp.asarray(a, y.dtype)
    a = a.reshape((1,) * (y.ndim - a.ndim) + a.shape)
    return Expansion(y < a + _SERIES_REACH, _taylor(0, a, y)[0])


def _series_term(a: Array, y: Array, n: Array, used: Array, total: Taylor) -> Taylor:
    """1 + total * y / (a + n), or 1 if the term is not used."""
    inverse = used / (a + n)
    quotient: list[Array] = []
    for coefficient in total:
        quotient.append((coefficient * y - (quotient[-1] if quotient else 0)) * inverse)
    return (1 + quotient[0], *quotient[1:])


def _fraction_term(a: Array, y: Array, n: Array, used: Array, tail: Taylor) -> Taylor:
    """y + 2 n - 1 - a - n (n - a) / tail, without its last part if the term is not used."""
    inverse, weight = [1 / tail[0]], used * n
    for k in range(1, len(tail)):
        inverse.append(-inverse[0] * sum(tail[j] * inverse[k - j] for j in range(1, k + 1)))
    higher = (weight * (inverse[k - 1] - (n - a) * inverse[k]) - (k == 1) for k in range(1, len(tail)))
    return (y + (2 * n - 1 - a) - weight * (n - a) * inverse[0], *higher)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _taylor(order: int, a: Array, y: Array) -> Taylor:
    """The expansion's Taylor coefficients in `a`. Both forms are summed from their last term back."""
    is_series = y < a + _SERIES_REACH
    low, high = jnp.where(is_series, y, a), jnp.where(is_series, a + _SERIES_REACH, y)
    needed = jnp.clip((_FEWEST_TERMS + _TERMS_PER_ROOT * jnp.sqrt(a)).astype(jnp.int32), _FEWEST_TERMS, _MOST_TERMS)
    # An accelerator would wait for the host at each step of a loop whose length depends on the data.
    terms = lax.platform_dependent(needed, cpu=_largest, default=lambda _: jnp.int32(_MOST_TERMS))
    steps = terms // _TERMS_PER_STEP + 1

    def add_terms(done: Array, later: tuple[Taylor, Taylor]) -> tuple[Taylor, Taylor]:
        series, fraction = later
        for earlier in range(_TERMS_PER_STEP):
            n = jnp.asarray(_TERMS_PER_STEP * (steps - done) - earlier, y.dtype)
            # Terms that only another member of a batch needs are left out, so that it cannot change this one's digits.
            used = (n <= needed).astype(y.dtype)
            series, fraction = _series_term(a, low, n, used, series), _fraction_term(a, high, n, used, fraction)
        return series, fraction

    last = (jnp.ones_like(y), *[jnp.zeros_like(y)] * order)
    return choose(is_series, *lax.fori_loop(0, steps, add_terms, (last, last)))


@jax.custom_batching.custom_vmap
def _largest(counts: Array) -> Array:
    """Under `vmap`, of the whole batch: a loop is much faster when all its lanes end together."""
    return jnp.max(counts)


_largest.def_vmap(lambda _size, _batched, counts: (_largest(counts), False))


@_taylor.defjvp
def _slopes(order: int, point: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Taylor, Taylor]:
    """In ln y, the series S has the slope a + (y - a) S, and the fraction F has (a - y + F) F."""
    (a, y), (along_a, along_y) = point, tangents
    c, along_log_y, slopes = _taylor(order + 1, a, y), along_y / y, []
    for k in range(order + 1):
        linear = (y - a) * c[k] - (c[k - 1] if k else 0)
        series = linear + (a if k == 0 else k == 1)
        fraction = sum(c[j] * c[k - j] for j in range(k + 1)) - linear
        slopes.append((k + 1) * c[k + 1] * along_a + jnp.where(y < a + _SERIES_REACH, series, fraction) * along_log_y)
    return c[:-1], tuple(slopes)
