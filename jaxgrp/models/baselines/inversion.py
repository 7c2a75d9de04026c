"""The inverse of a cumulative hazard that has no closed form."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.numerics.elementary import log

if TYPE_CHECKING:
    from jaxgrp.models.baselines.baseline import Baseline

_MOST_STEPS, _FIRST_REACH = 80, 4.0
_AT_A_ROOT = 1e-2
"""A search that ends with a longer Newton step found no root, as when no failure ever comes. Its gap has no slope."""


class _Search(NamedTuple):
    log_gap: Array
    low: Array
    high: Array
    reach: Array
    done: Array
    steps: Array


Miss = Callable[[Array], tuple[Array, Array]]
"""For the log of a gap: ln(accumulated / wanted), and how far that log must fall to lower this by 1."""


def invert(baseline: "Baseline", hazard: Array, age: Array, guess: Array | None = None) -> Array:
    """The gap over which `hazard` accumulates from `age`."""
    hazard, age = jnp.broadcast_arrays(hazard, age)

    def miss(log_gap: Array) -> tuple[Array, Array]:
        log_hazard, accumulated = baseline._over_gap(jnp.exp(log_gap), age)
        log_accumulated = log(accumulated)
        return log_accumulated - log(hazard), jnp.exp(log_accumulated - log_gap - log_hazard)

    start = jnp.zeros_like(hazard) + jnp.log(getattr(baseline, "scale", 1.0) if guess is None else guess)
    # The conversion finds every traced value that the baseline uses, whether or not it is a field.
    return jnp.exp(_root(eqx.filter_closure_convert(miss, start), lax.stop_gradient(start)))


@eqx.filter_custom_jvp
def _root(miss: Miss, start: Array) -> Array:
    """Newton's method on log scales, where most hazards are nearly straight, kept inside a bracket."""
    limits = jnp.finfo(start.dtype)
    farthest = 0.95 * math.log(limits.max)

    def step(s: _Search) -> _Search:
        excess, lever = miss(s.log_gap)
        move = -excess * lever
        low, high = jnp.where(excess < 0, s.log_gap, s.low), jnp.where(excess < 0, s.high, s.log_gap)
        trial = s.log_gap + jnp.where(jnp.abs(move) < s.reach, move, jnp.where(excess < 0, s.reach, -s.reach))
        trial = jnp.where((low <= trial) & (trial <= high), trial, (low + high) / 2)
        done = s.done | (jnp.abs(trial - s.log_gap) < limits.eps**0.5)
        return _Search(jnp.where(s.done, s.log_gap, trial), low, high, 1.5 * s.reach, done, s.steps + 1)

    edge = jnp.full_like(start, farthest)
    first = _Search(start, -edge, edge, jnp.asarray(_FIRST_REACH, start.dtype), edge < 0, jnp.zeros((), jnp.int32))
    return lax.while_loop(lambda s: ~jnp.all(s.done) & (s.steps < _MOST_STEPS), step, first).log_gap


@_root.def_jvp
def _slope(given: tuple[Miss, Array], changes: tuple[Any, Any]) -> tuple[Array, Array]:
    """By the implicit function theorem. A second derivative on JAX 0.10 may go through the search instead."""
    log_gap = _root(*given)
    (excess, lever), (change, _) = eqx.filter_jvp(lambda miss: miss(log_gap), given[:1], changes[:1])
    if change is None:  # What changes has no bearing on the accumulated hazard.
        return log_gap, jnp.zeros_like(log_gap)
    return log_gap, jnp.where(jnp.abs(excess * lever) < _AT_A_ROOT, -change * lever, 0)
