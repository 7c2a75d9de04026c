"""The accumulated hazard of a baseline that gives only its log hazard."""

import itertools
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array

from jaxgrp.numerics.quadrature import FROM_A_POLE, Rule, gauss

if TYPE_CHECKING:
    from jaxgrp.models.baselines.baseline import Baseline

_BETWEEN_CORNERS = gauss(24)
_CHECKING_PIECES = 7


def _piece(baseline: "Baseline", rule: Rule, length: Array, start: Array) -> Array:
    def hazard(node: Array, _: Array) -> Array:
        age = start + length * node
        # An empty piece, or a node that has underflowed, must not meet a hazard that is infinite at 0.
        return jnp.where(age > 0, jnp.exp(baseline.log_hazard(jnp.where(age > 0, age, 1))), 0)

    return length * rule.integrate(hazard, length.dtype)


def integrated_hazard(baseline: "Baseline", gap: Array, age: Array) -> Array:
    """From `age` over `gap`, in pieces between the baseline's corners."""
    gap, age = jnp.broadcast_arrays(gap * 1.0, age)
    edges = [*(jnp.clip(corner - age, 0, gap) for corner in baseline.corners()), gap]
    total = _piece(baseline, FROM_A_POLE, edges[0], age)
    for start, stop in itertools.pairwise(edges):
        total += _piece(baseline, _BETWEEN_CORNERS, stop - start, age + start)
    return total


def integration_error(baseline: "Baseline", gap: Array, age: Array) -> Array:
    """Roughly, from the same integral in shorter pieces."""
    step = gap / _CHECKING_PIECES
    starts = age[None] + step[None] * jnp.arange(_CHECKING_PIECES)[:, None]
    return jnp.abs(baseline.cumulative_hazard(step[None], starts).sum(axis=0) - baseline.cumulative_hazard(gap, age))
