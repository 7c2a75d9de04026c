"""The one loop. An algorithm supplies its start and its step; `vmap` of `run` gives independent runs."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxgrp.numerics.arrays import batched_with, choose
from jaxgrp.numerics.streams import Key, derive

Point = Float[Array, " dimension"]


def finite_or_worst(value: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, jnp.inf)


class Problem(NamedTuple):
    """Minimise `objective` between `lower` and `upper`. A point whose value is not finite is infeasible."""

    objective: Callable[[Point], Array]
    lower: Point
    upper: Point

    def values(self, points: Float[Array, "members dimension"]) -> Float[Array, " members"]:
        return finite_or_worst(jax.vmap(self.objective)(points))

    def clip(self, points: Array) -> Array:
        return jnp.clip(points, *(jnp.broadcast_to(edge, points.shape) for edge in (self.lower, self.upper)))

    def at(self, shares: Array) -> Array:
        """The points that lie the given shares of the way from `lower` to `upper`."""
        lower, upper = (jnp.broadcast_to(edge, shares.shape) for edge in (self.lower, self.upper))
        return lower + shares * (upper - lower)

    def held(self, point: Point, gradient: Point) -> Array:
        """Which coordinates rest on a bound that descent would cross."""
        return ((point <= self.lower) & (gradient >= 0)) | ((point >= self.upper) & (gradient <= 0))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Algorithm(abc.ABC):
    """Frozen settings. The loop state is a pytree with the best `point` so far and its `value`."""

    steps: int
    """The most steps of one run."""
    patience: int | None = None
    """Stop after this many steps without gain."""
    block: ClassVar[int] = 1
    """Steps between two checks on whether the whole batch has finished."""

    @abc.abstractmethod
    def start(self, problem: Problem, point: Point) -> Any:
        """The state before any evaluation. The first step makes it, so the objective is compiled once."""

    @abc.abstractmethod
    def step(self, problem: Problem, key: Key | None, index: Array, state: Any) -> Any: ...

    def finished(self, state: Any) -> Array:
        return jnp.array(False)


class Run(NamedTuple):
    state: Any
    steps: Array
    idle: Array


def run(algorithm: Algorithm, problem: Problem, point: Point, key: Key | None = None) -> Run:
    """One run from `point`. Under `vmap`, a run that has finished stays as it is while others go on."""

    def running(progress: Run) -> Array:
        patient = progress.idle < algorithm.patience if algorithm.patience else True
        return (progress.steps < algorithm.steps) & patient & ~algorithm.finished(progress.state)

    def advance(progress: Run) -> Run:
        step_key = None if key is None else derive(key, progress.steps)
        state = algorithm.step(problem, step_key, progress.steps, progress.state)
        hopeful = (state.value < progress.state.value) | (state.value == jnp.inf)
        return Run(state, progress.steps + 1, jnp.where(hopeful, 0, progress.idle + 1))

    def advance_block(progress: Run) -> Run:
        def one(progress: Run, _: None) -> tuple[Run, None]:
            return choose(running(progress), advance(progress), progress), None

        return lax.scan(one, progress, length=algorithm.block)[0]

    zero = jnp.zeros((), jnp.int32)
    first = batched_with(Run(algorithm.start(problem, point), zero, zero), (point, problem.lower, key))
    return lax.while_loop(running, advance if algorithm.block == 1 else advance_block, first)
