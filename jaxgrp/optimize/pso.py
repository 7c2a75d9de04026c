"""Particle swarm with constriction on a ring (Bratton and Kennedy, 2007), as used by Lins et al. (2018)."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrp.numerics.streams import uniform
from jaxgrp.optimize.driver import Algorithm, Point, Problem

# The swarm waits this long for every particle to draw a feasible start. Stragglers keep drawing.
_START_ROUNDS = 50


class Swarm(NamedTuple):
    point: Point
    value: Array
    positions: Array
    velocities: Array
    bests: Array
    best_values: Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class ParticleSwarm(Algorithm):
    """Particle swarm with constriction on a ring (Bratton and Kennedy, 2007).

    The defaults are the protocol of Lins et al., with the standard coefficients.

    Args:
        steps: The most steps of one run.
        patience: Stop after this many steps without gain. None never stops early.
        particles: The size of the swarm.
        constriction: The factor on each new velocity.
        attraction: The weight of the pulls towards a particle's own best point and that of its neighbourhood.
        speed_limit: The longest move in one step, as a share of each coordinate's range.
    """

    steps: int = 4000
    patience: int | None = 400
    particles: int = 30
    constriction: float = 0.7298
    attraction: float = 2.05
    speed_limit: float = 0.1
    block: ClassVar[int] = 20

    def start(self, problem: Problem, point: Point) -> Swarm:
        positions = jnp.tile(point, (self.particles, 1))
        values = jnp.full(self.particles, jnp.inf, point.dtype)
        return Swarm(point, values[0], positions, jnp.zeros_like(positions), positions, values)

    def step(self, problem: Problem, key: Any, index: Array, state: Swarm) -> Swarm:
        own, social = uniform(key, (2, *state.positions.shape), state.positions.dtype)
        limit = (self.speed_limit * (problem.upper - problem.lower))[None]
        pull = own * (state.bests - state.positions) + social * (_ring_best(state) - state.positions)
        velocities = jnp.clip(self.constriction * (state.velocities + self.attraction * pull), -limit, limit)

        placed = (state.best_values < jnp.inf)[:, None]
        flying = jnp.all(placed) | (index >= _START_ROUNDS)
        positions = jnp.where(flying, state.positions + velocities, state.positions)
        velocities = jnp.where(flying, velocities, state.velocities)
        positions = jnp.where(placed, positions, problem.at(own))
        velocities = jnp.where(placed, velocities, (2 * social - 1) * limit)

        # A particle outside the bounds flies on, and its value does not count.
        inside = problem.clip(positions)
        values = jnp.where(jnp.all(inside == positions, axis=1), problem.values(inside), jnp.inf)
        better = values < state.best_values
        bests = jnp.where(better[:, None], positions, state.bests)
        best_values = jnp.where(better, values, state.best_values)
        leader = jnp.argmin(best_values)
        return Swarm(bests[leader], best_values[leader], positions, velocities, bests, best_values)


def _ring_best(state: Swarm) -> Array:
    """The best position known to each particle and its two neighbours."""
    bests, values = state.bests, state.best_values
    for shift in (1, -1):
        theirs = jnp.roll(state.best_values, shift)
        bests = jnp.where((theirs < values)[:, None], jnp.roll(state.bests, shift, axis=0), bests)
        values = jnp.minimum(values, theirs)
    return bests
