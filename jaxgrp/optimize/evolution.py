"""Differential evolution, DE/rand/1/bin with dither (Storn and Price, 1997)."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrp.errors import require_count
from jaxgrp.numerics.streams import derive, uniform
from jaxgrp.optimize.driver import Algorithm, Point, Problem


class Population(NamedTuple):
    point: Point
    value: Array
    members: Array
    values: Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(Algorithm):
    """Differential evolution, DE/rand/1/bin with dither (Storn and Price, 1997).

    Args:
        steps: The most generations of one run.
        patience: Stop after this many generations without gain. None never stops early.
        members: The size of the population, at least 4.
        mutation: The range from which each trial draws the weight of its difference vector.
        crossover: The chance that a coordinate of a trial comes from the mutant. One always does.
    """

    steps: int = 2000
    patience: int | None = 200
    members: int = 30
    mutation: tuple[float, float] = (0.5, 1.0)
    crossover: float = 0.7
    block: ClassVar[int] = 20

    def __post_init__(self) -> None:
        require_count("members", self.members, most=1_000_000, least=4)

    def start(self, problem: Problem, point: Point) -> Population:
        values = jnp.full(self.members, jnp.inf, point.dtype)
        return Population(point, values[0], jnp.tile(point, (self.members, 1)), values)

    def step(self, problem: Problem, key: Any, index: Array, state: Population) -> Population:
        size, dimensions = state.members.shape
        crossing, fresh = uniform(derive(key, 0), (2, size, dimensions), state.members.dtype)
        *picks, weight, forced = uniform(derive(key, 1), (5, size), state.members.dtype)
        base, plus, minus = (state.members[other] for other in _three_others(picks))
        weight = self.mutation[0] + weight * (self.mutation[1] - self.mutation[0])
        always = jnp.arange(dimensions)[None] == (forced * dimensions).astype(jnp.int32)[:, None]
        trials = jnp.where((crossing < self.crossover) | always, base + weight[:, None] * (plus - minus), state.members)
        # A coordinate that leaves the box goes halfway to the wall, so optima on a bound stay reachable.
        inside = problem.clip(trials)
        trials = jnp.where(inside == trials, trials, (inside + state.members) / 2)
        # An infeasible member draws afresh: anywhere, or at any distance from the best once there is one.
        reach = jnp.where(state.value < jnp.inf, forced**3, 1)[:, None]
        redrawn = state.point[None] + reach * (problem.at(fresh) - state.point[None])
        trials = jnp.where((state.values < jnp.inf)[:, None], trials, redrawn)

        values = problem.values(trials)
        members = jnp.where((values <= state.values)[:, None], trials, state.members)
        values = jnp.minimum(values, state.values)
        best = jnp.argmin(values)
        return Population(members[best], values[best], members, values)


def _three_others(draws: list[Array]) -> list[Array]:
    """For each member, three others, all different."""
    size = len(draws[0])
    a, b, c = (1 + (draw * (size - 1 - taken)).astype(jnp.int32) for taken, draw in enumerate(draws))
    b += b >= a
    c += c >= jnp.minimum(a, b)
    c += c >= jnp.maximum(a, b)
    return [(jnp.arange(size) + offset) % size for offset in (a, b, c)]
