"""The inverse of a cumulative hazard that has no closed form."""

import math
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.numerics.elementary import log

if TYPE_CHECKING:
    from jaxgrp.models.baselines.baseline import Baseline

_MOST_STEPS, _FIRST_REACH = 80, 4.0


class _Search(NamedTuple):
    log_gap: Array
    low: Array
    high: Array
    reach: Array
    done: Array
    steps: Array


def _newton(baseline: "Baseline", hazard: Array, age: Array, log_gap: Array) -> tuple[Array, Array]:
    """ln(accumulated / wanted), and Newton's step in the log of the gap."""
    log_hazard, accumulated = baseline._over_gap(jnp.exp(log_gap), age)
    log_accumulated = log(accumulated)
    excess = log_accumulated - log(hazard)
    return excess, -excess * jnp.exp(log_accumulated - log_gap - log_hazard)


def invert(baseline: "Baseline", hazard: Array, age: Array) -> Array:
    """Newton's method on log scales, where most hazards are nearly straight, kept inside a bracket."""
    hazard, age = jnp.broadcast_arrays(hazard, age)
    fixed = lax.stop_gradient((baseline, hazard, age))
    limits = jnp.finfo(hazard.dtype)
    farthest = 0.95 * math.log(limits.max)

    def step(s: _Search) -> _Search:
        excess, move = _newton(*fixed, s.log_gap)
        low, high = jnp.where(excess < 0, s.log_gap, s.low), jnp.where(excess < 0, s.high, s.log_gap)
        trial = s.log_gap + jnp.where(jnp.abs(move) < s.reach, move, jnp.where(excess < 0, s.reach, -s.reach))
        trial = jnp.where((low <= trial) & (trial <= high), trial, (low + high) / 2)
        done = s.done | (jnp.abs(trial - s.log_gap) < limits.eps**0.5)
        return _Search(jnp.where(s.done, s.log_gap, trial), low, high, 1.5 * s.reach, done, s.steps + 1)

    edge = jnp.full_like(hazard, farthest)
    start = jnp.zeros_like(hazard) + jnp.log(getattr(fixed[0], "scale", 1.0))
    first = _Search(start, -edge, edge, jnp.asarray(_FIRST_REACH, hazard.dtype), edge < 0, jnp.zeros((), jnp.int32))
    log_gap = lax.while_loop(lambda s: ~jnp.all(s.done) & (s.steps < _MOST_STEPS), step, first).log_gap

    # Two more steps, now differentiable, carry the first and second derivatives of the root.
    def polish(log_gap: Array, _: None) -> tuple[Array, None]:
        move = _newton(baseline, hazard, age, log_gap)[1]
        return log_gap + jnp.where(jnp.abs(move) < 1e-2, move, 0), None

    return jnp.exp(lax.scan(polish, log_gap, length=2)[0])
