"""Tempered sequential Monte Carlo on the unit cube, with moves that suit switches. Pure.

A mixture of Gaussians would be dear to fit in these thirty dimensions, most of which do not matter at any one point.
So a move either redraws a few blocks of coordinates from histograms of the particles, which flips switches, or takes a
step of differential evolution in the coordinates that do matter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxgrp.inference.posterior.mixture import Points
from jaxgrp.inference.posterior.sampler import Count, Scalar, next_rise, pick
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.streams import Key, derive, uniform, uniform_at

_BINS = 8
_POINTS_FOR_BINS = 256
_NARROWEST_BIN = 1e-9
_BEST_STRIDE = 2.38
"""For a Gaussian, in its standard deviations (Roberts, Gelman and Gilks, 1997)."""


class Scored(NamedTuple):
    log_likelihood: Float[AnyArray, " points"]
    moving: Bool[AnyArray, "dimensions points"]
    """The coordinates that a small step should change. Such a step must leave this as it is."""
    record: Any


class Pace(NamedTuple):
    kept_share: Scalar
    """Of the effective size, at each rise."""
    moves: Count
    last_moves: Count
    """At the power 1."""


class State(NamedTuple):
    points: Float[AnyArray, "dimensions points"]
    scored: Scored
    lineage: Int[AnyArray, " points"]
    """The draw from the prior that each descends from."""
    power: Scalar
    log_evidence: Scalar
    stages: Count

    @classmethod
    def before_any(cls, dimensions: int, particles: int, record: Any) -> "State":
        """The first stage draws from the prior, so the likelihood is compiled once."""
        points = np.full((dimensions, particles), 0.5)
        scored = Scored(np.zeros(particles), points > 1, record)
        return cls(points, scored, np.arange(particles, dtype=np.int32), np.float64(0), np.float64(0), np.int32(0))


class _Histograms(NamedTuple):
    """One for each coordinate, with bins that hold equally many particles."""

    edges: Float[Array, "edges dimensions 1"]

    @classmethod
    def of(cls, points: Points) -> "_Histograms":
        ordered = jnp.sort(points[:, :: max(1, points.shape[1] // _POINTS_FOR_BINS)], axis=1)
        # The outer bins reach to the cube's sides, so they get few particles.
        shares = (1 - np.cos(np.pi * np.arange(1, _BINS) / _BINS)) / 2
        inner = ordered[:, (shares * ordered.shape[1]).astype(int)].T
        edges = jnp.concatenate([jnp.zeros_like(inner[:1]), inner, jnp.ones_like(inner[:1])])
        return cls((edges + _NARROWEST_BIN * (np.linspace(0, 1, _BINS + 1)[:, None] - edges))[..., None])

    def _bins(self) -> list[tuple[float, float, Array, Array]]:
        """Each one's mass below it and within it, and its two edges."""
        below = (1 - np.cos(np.pi * np.arange(_BINS + 1) / _BINS)) / 2
        return list(zip(below[:-1].tolist(), np.diff(below).tolist(), self.edges[:-1], self.edges[1:], strict=True))

    def draw(self, shares: Points) -> Points:
        return sum((high - low) * jnp.clip((shares - below) / mass, 0, 1) for below, mass, low, high in self._bins())  # type: ignore[return-value]

    def log_density(self, points: Points) -> Points:
        value = jnp.zeros_like(points)
        for _, mass, low, high in self._bins():
            value = jnp.where(points >= low, log(mass / (high - low)), value)
        return value


def _redrawn(key: Key, points: Points, blocks: np.ndarray, histograms: _Histograms) -> tuple[Points, Array]:
    """Also gives the log of the proposal's odds of the way back."""
    luck = uniform(derive(key, 0), (blocks.max() + 2, points.shape[1]))
    chosen = ((luck[1:] < 0.5 * luck[:1]) | (luck[1:] == luck[1:].min(axis=0, keepdims=True)))[blocks]
    new = histograms.draw(uniform(derive(key, 1), points.shape))
    odds = jnp.where(chosen, histograms.log_density(points) - histograms.log_density(new), 0)
    return jnp.where(chosen, new, points), odds.sum(axis=0)


def _evolved(key: Key, points: Points, moving: Bool[Array, "dimensions points"]) -> tuple[Points, Array]:
    """On a random subset of the coordinates (ter Braak, 2006; Vrugt et al., 2009). The cube's sides wrap round."""
    count = points.shape[1]
    breadth, stride, *shares = uniform(derive(key, 0), (4, count))
    luck = jnp.where(moving, uniform(derive(key, 1), points.shape), 2)
    moved = moving & ((luck < 1.5 * breadth[None]) | (luck == luck.min(axis=0, keepdims=True)))
    one, another = (points[:, (share * count).astype(jnp.int32)] for share in shares)
    length = _BEST_STRIDE / jnp.sqrt(2 * jnp.maximum(moved.sum(axis=0), 1)) * jnp.exp(0.2 - 2 * stride**2)
    new = points + length[None] * (one - another)
    return jnp.where(moved, new - jnp.floor(new), points), jnp.zeros(count)


def stage(score: Callable[[Points], Scored], blocks: np.ndarray, pace: Pace, key: Key, state: State) -> State:
    """Raise the power, resample, and move. The first stage only draws from the prior."""
    key, count, begun = derive(key, state.stages), len(state.lineage), state.stages > 0
    rise = jnp.where(begun, next_rise(state.scored.log_likelihood, state.power, state.stages, pace.kept_share), 0)
    log_weights, power = rise * state.scored.log_likelihood, jnp.where(rise == 1 - state.power, 1, state.power + rise)
    chosen = pick(log_weights, (jnp.arange(count) + uniform_at(key, 0)) / count)
    points, scored, lineage = jax.tree.map(lambda leaf: leaf[..., chosen], (state.points, state.scored, state.lineage))
    histograms = _Histograms.of(points)

    def move(number: Array, particles: tuple[Points, Scored]) -> tuple[Points, Scored]:
        (points, scored), own = particles, derive(key, number, 1)
        kinds = (
            lambda: (uniform(derive(own, 0), points.shape), jnp.full(count, jnp.inf)),
            lambda: _evolved(own, points, scored.moving),
            lambda: _redrawn(own, points, blocks, histograms),
        )
        new_points, odds = lax.switch(jnp.where(begun, 1 + number % 2, 0), kinds)
        new = score(new_points)
        odds += power * (new.log_likelihood - scored.log_likelihood)
        accepted = ~begun | (log(uniform(derive(own, 2), (count,))) < odds)
        return jax.tree.map(
            lambda one, other: jnp.where(jnp.broadcast_to(accepted, one.shape), one, other),
            (new_points, new),
            particles,
        )

    moves = jnp.select([~begun, power == 1], [1, pace.last_moves], pace.moves)
    points, scored = lax.fori_loop(0, moves, move, (points, scored))
    log_evidence = state.log_evidence + jax.nn.logsumexp(log_weights) - jnp.log(count)
    return State(points, scored, lineage, power, log_evidence, state.stages + 1)
