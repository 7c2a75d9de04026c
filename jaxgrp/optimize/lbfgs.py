"""Projected L-BFGS (Liu and Nocedal, 1989): Optax gives the direction, and a step is kept only if it gains."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrp.numerics.arrays import choose
from jaxgrp.optimize.driver import Algorithm, Point, Problem, finite_or_worst


class Descent(NamedTuple):
    point: Point
    value: Array
    direction: Point
    memory: Any
    started: Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class LBFGS(Algorithm):
    """One evaluation a step, so that no member of a batch waits on another's line search."""

    steps: int = 40
    memory: int = 5
    tolerance: float = 1e-7

    def _optax(self) -> Any:
        import optax  # Slow to import, and the default Weibull fit does without it.

        return optax.scale_by_lbfgs(self.memory)

    def start(self, problem: Problem, point: Point) -> Descent:
        worst = jnp.full((), jnp.inf, point.dtype)
        return Descent(point, worst, jnp.zeros_like(point), self._optax().init(point), jnp.array(False))

    def step(self, problem: Problem, key: Any, index: Array, state: Descent) -> Descent:
        trial = problem.clip(state.point + state.direction)
        value, gradient = jax.value_and_grad(problem.objective)(trial)
        value = finite_or_worst(value)
        free = jnp.isfinite(gradient) & ~problem.held(trial, gradient)
        gradient = jnp.where(free, gradient, 0)
        uphill, memory = self._optax().update(gradient, state.memory, trial)
        uphill = jnp.where(free, uphill, 0)
        # Curvature pairs from a non-convex region can turn the direction round.
        uphill = jnp.where(jnp.vdot(uphill, gradient) > 0, uphill, gradient / (1 + jnp.linalg.norm(gradient)))
        moved = Descent(trial, value, -uphill, memory, jnp.array(True))
        stayed = state._replace(direction=state.direction / 4, started=jnp.array(True))
        return choose(value < state.value, moved, stayed)

    def finished(self, state: Descent) -> Array:
        return state.started & ~(jnp.max(jnp.abs(state.direction)) > self.tolerance)
