"""Generalized simulated annealing (Tsallis and Stariolo, 1996), with the settings of Xiang et al.'s GenSA."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.numerics.arrays import choose
from jaxgrp.numerics.streams import uniform
from jaxgrp.optimize.driver import Algorithm, Point, Problem

_LONGEST_JUMP = 1e3
_BOX_WIDTH = 10.0
"""Jumps are measured as if every side of the box were this long."""


class Walker(NamedTuple):
    point: Point
    value: Array
    position: Point
    energy: Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Annealing(Algorithm):
    """Generalized simulated annealing (Tsallis and Stariolo, 1996), with the settings of Xiang et al.'s GenSA.

    Each step is one temperature. In d dimensions it makes d moves of all coordinates, then one move of each alone.

    Args:
        steps: The most steps of one run.
        patience: Stop after this many steps without gain. None never stops early.
        temperature: The temperature at the start of each cycle.
        visiting: The parameter of the visiting distribution, between 1 and 3. Higher gives longer jumps and faster
            cooling.
        acceptance: The parameter of the acceptance rule, below 1. Lower accepts fewer uphill moves.
        cycle: The steps between reheatings.
    """

    steps: int = 2500
    temperature: float = 5230.0
    visiting: float = 2.62
    acceptance: float = -5.0
    cycle: int = 1250
    block: ClassVar[int] = 50

    def start(self, problem: Problem, point: Point) -> Walker:
        worst = jnp.full((), jnp.inf, point.dtype)
        return Walker(point, worst, point, worst)

    def step(self, problem: Problem, key: Any, index: Array, state: Walker) -> Walker:
        size, dtype = len(state.point), state.point.dtype
        time, power = (index % self.cycle + 1).astype(dtype), self.visiting - 1
        temperature = self.temperature * (2**power - 1) / ((1 + time) ** power - 1)
        radius, angle, chance = uniform(key, (3, 2 * size, size), dtype)
        # The visiting distribution is a Student t, drawn by Bailey's polar method.
        freedom = (3 - self.visiting) / power
        student = jnp.sqrt(freedom * jnp.expm1(-2 / freedom * jnp.log(radius))) * jnp.cos(2 * jnp.pi * angle)
        jumps = student * temperature ** (1 / (3 - self.visiting)) / (3 - self.visiting) ** 0.5 / _BOX_WIDTH
        jumps = jnp.where(jnp.abs(jumps) < _LONGEST_JUMP, jumps, angle)
        jumps = jnp.where(jnp.concatenate([jnp.ones((size, size), bool), jnp.eye(size, dtype=bool)]), jumps, 0)
        width = problem.upper - problem.lower

        def move(state: Walker, row: tuple[Array, Array]) -> tuple[Walker, None]:
            jump, chance = row
            share = (state.position - problem.lower) / jnp.where(width > 0, width, 1)
            trial = jnp.where(jump == 0, state.position, problem.at((share + jump) % 1))
            trial = jnp.where(state.energy < jnp.inf, trial, problem.at(chance))
            energy = problem.values(trial[None])[0]
            odds = 1 - (1 - self.acceptance) * (energy - state.energy) * time / temperature
            accepted = (energy < state.energy) | (chance[0] ** (1 - self.acceptance) < odds)
            best = choose(energy < state.value, (trial, energy), (state.point, state.value))
            return Walker(*best, *choose(accepted, (trial, energy), (state.position, state.energy))), None

        return lax.scan(move, state, (jumps, chance))[0]
