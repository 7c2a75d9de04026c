"""Projected Newton steps with Levenberg-Marquardt damping, for problems of a few dimensions."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxgrp.numerics.arrays import choose
from jaxgrp.optimize.driver import Algorithm, Point, Problem, finite_or_worst


class Quadratic(NamedTuple):
    """The best point so far, with the objective's local model and the next point to try."""

    point: Point
    value: Array
    gradient: Point
    hessian: Float[Array, "dimension dimension"]
    trial: Point
    damping: Array
    promise: Array
    """The gain that a full Newton step from `point` predicts."""
    done: Array


def second_order(objective: Callable[[Point], Array], point: Point) -> tuple[Array, Point, Array]:
    """Value, gradient and Hessian, from one forward pass for each entry of a triangle of the Hessian."""
    size = len(point)
    rows, columns = np.triu_indices(size)
    basis = np.eye(size, dtype=point.dtype)

    def along(first: Any, second: Any) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        return jax.jvp(lambda x: jax.jvp(objective, (x,), (first,)), (point,), (second,))

    (values, slopes), (_, curvatures) = jax.vmap(along)(basis[rows], basis[columns])
    entry = np.zeros((size, size), int)
    entry[rows, columns] = entry[columns, rows] = np.arange(len(rows))
    # Static slices, since XLA would work the objective's sums out again, unvectorised, inside a gather.
    hessian = jnp.stack([curvatures[at] for at in entry.ravel().tolist()]).reshape(size, size)
    return values[0], jnp.stack([slopes[at] for at in np.diag(entry).tolist()]), hessian


def eliminate(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve a symmetric system with each pivot made positive, which turns any Hessian into a descent.

    Also returns the true pivots. Unrolled, because LAPACK calls are slow on many tiny systems.
    """
    system = jnp.concatenate([matrix, vector[:, None]], axis=1)
    pivots = []
    for k in range(len(vector)):
        pivots.append(system[k, k])
        row = system[k] / jnp.maximum(jnp.abs(system[k, k]), 1e-12)
        is_row = (np.arange(len(vector)) == k)[:, None]
        system = jnp.where(is_row, row[None], system - system[:, k, None] * row[None])
    return system[:, -1], jnp.stack(pivots)


def restrict(hessian: Array, free: Array) -> Array:
    """The Hessian of the free coordinates, with the identity for the others."""
    return jnp.where(free[:, None] & free[None, :], hessian, jnp.eye(len(free), dtype=hessian.dtype))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Newton(Algorithm):
    steps: int = 100
    tolerance: float = 1e-9
    """Stop once a step promises less gain than this."""
    last_step: bool = True
    """Whether to take that step, which doubles the digits of the point."""
    longest_step: float = 2.0

    def start(self, problem: Problem, point: Point) -> Quadratic:
        point = problem.clip(point)
        worst, zero = jnp.full((), jnp.inf, point.dtype), jnp.zeros((), point.dtype)
        hessian = jnp.eye(len(point), dtype=point.dtype)
        return Quadratic(point, worst, jnp.zeros_like(point), hessian, point, zero, worst, jnp.array(False))

    def step(self, problem: Problem, key: Any, index: Array, state: Quadratic) -> Quadratic:
        value, gradient, hessian = second_order(problem.objective, state.trial)
        value = finite_or_worst(value)
        # The last step gains less than rounding can show, so it is judged with that much slack.
        rounding = jnp.where(value < jnp.inf, 64 * jnp.finfo(value.dtype).eps * (1 + jnp.abs(value)), 0)
        arrived = state.promise < self.tolerance + rounding
        slack = jnp.where(arrived, rounding, 0)
        accepted = (value < jnp.inf) & (value < state.value + slack)
        moved = state.trial - state.point
        overreach = jnp.abs(jnp.vdot(state.gradient, moved)) / jnp.maximum(jnp.vdot(moved, moved), 1e-30)
        damping = jnp.where(accepted, state.damping / 5, jnp.maximum(4 * state.damping, 2 * overreach))
        kept = (state.point, state.value, state.gradient, state.hessian)
        point, value, gradient, hessian = choose(accepted, (state.trial, value, gradient, hessian), kept)

        free = ~problem.held(point, gradient) & (problem.lower < problem.upper)
        slope, curvature = jnp.where(free, gradient, 0), restrict(hessian, free)
        identity = jnp.eye(len(point), dtype=point.dtype)
        systems = jnp.stack([curvature, curvature + damping * identity])
        full, step = -jax.vmap(lambda system: eliminate(system, slope)[0])(systems)
        promise = -jnp.vdot(slope, full) / 2
        step *= jnp.minimum(1, self.longest_step / jnp.max(jnp.abs(step)))
        stuck = ~(jnp.max(jnp.abs(step)) > 1e-13) | (value == jnp.inf)
        small = promise < self.tolerance + rounding
        done = stuck | (small & arrived if self.last_step else small)
        return Quadratic(point, value, gradient, hessian, problem.clip(point + step), damping, promise, done)

    def finished(self, state: Quadratic) -> Array:
        return state.done
