"""Tempered sequential Monte Carlo under a standard normal prior (Del Moral, Doucet and Jasra, 2006). Pure.

The likelihood is raised to a power that climbs from 0 to 1, so the particles close in on every peak together. A round
is one batch of likelihoods: a Metropolis move of each particle. The power rises once the particles have forgotten
where they were. Fresh points proposed at the power 1 are also an importance sample. Where that is efficient, as it is
in a few dimensions, it is the answer; elsewhere the particles are.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxgrp.inference.posterior import moves
from jaxgrp.inference.posterior.mixture import Points
from jaxgrp.numerics.arrays import AnyArray, batched_with, choose
from jaxgrp.numerics.recurrence import accumulate, previous
from jaxgrp.numerics.streams import Key, derive, uniform_at

_POOLED_ROUNDS = 16
_MOST_PRIOR_ROUNDS = 16
_ENOUGH_POSSIBLE = 0.05
"""Points are drawn from the prior until the data are possible under this share of the particles."""
_MOST_STAGES = 150
_LEAST_RISE = 1e-12
_BISECTIONS = 12
_FEW_DIMENSIONS = 4
_FORGOTTEN_AT_THE_END = 0.1
_USEFUL_ACCEPTANCE = 0.2
"""Fresh points are proposed in every round if this many are accepted, and otherwise in every eighth."""
_GOLDEN = (math.sqrt(5) - 1) / 2

Scalar = Float[AnyArray, ""]
Count = Int[AnyArray, ""]


class Pace(NamedTuple):
    kept_share: float
    """Of the effective size, at each rise."""
    forgotten: float
    """The correlation with its value at the last resampling below which every coordinate must fall in a stage."""


CAREFUL = Pace(0.7, 0.25)
BRISK = Pace(0.4, 0.3)
"""In a few dimensions, the importance sample makes up for a quicker climb."""
HASTY = Pace(0.2, 0.6)
"""For a posterior that is close to Gaussian and dear to evaluate."""


class Scored(NamedTuple):
    log_likelihood: Float[AnyArray, "*points"]
    record: Float[AnyArray, "entries *points"]
    """Whatever the target wants back for each draw."""


class State(NamedTuple):
    points: Float[AnyArray, "dimensions points"]
    scored: Scored
    anchors: Float[AnyArray, "traits points"]
    """Where the particles were at the last resampling, and in a last row, their log-likelihoods."""
    lineage: Int[AnyArray, " points"]
    """The draw from the prior that each descends from. Resampling keeps them in order."""
    power: Scalar
    log_evidence: Scalar
    """Up to the present power."""
    possible: Scalar
    """The sum, over the rounds drawn from the prior, of the share of possible points."""
    rounds: Count
    stages: Count
    moves: Count
    """In this stage."""
    memory: Scalar
    """The highest correlation of a coordinate with its anchor."""
    acceptance: Scalar
    """Of the latest fresh points."""
    pool: Scored
    """The latest fresh points at the power 1, with their log weights in place of the likelihood."""
    pooled: Count


class Outcome(NamedTuple):
    records: Float[AnyArray, "entries draws"]
    """Of equal weight and in random order. Any first part of them is a fair sample."""
    log_evidence: Scalar
    """-inf if no point tried was possible."""
    evidence_error: Scalar
    """The standard error of that log."""
    effective_size: Scalar


def _effective_size(log_weights: Array) -> Array:
    """Kish's: how many independent draws would be as precise."""
    weights = jnp.exp(log_weights - jnp.max(log_weights))
    return jnp.nan_to_num(jnp.sum(weights) ** 2 / jnp.sum(weights**2))


def next_rise(log_likelihoods: Array, power: Scalar, stages: Count, kept_share: Scalar | float) -> Array:
    """The largest rise in the power that keeps that share of the effective size."""
    room, needed = 1 - power, kept_share * jnp.sum(log_likelihoods > -jnp.inf)

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.sqrt(low * high)
        return choose(_effective_size(middle * log_likelihoods) >= needed, (middle, high), (low, middle))

    least = jnp.minimum(jnp.maximum(_LEAST_RISE, 1e-3 * power), room)
    low, high = lax.fori_loop(0, _BISECTIONS, halve, (least, room))
    return jnp.where((high == room) | (stages >= _MOST_STAGES), room, low)


def _traits(points: Points, scored: Scored) -> Points:
    return jnp.concatenate([points, scored.log_likelihood[None]])


def pick(log_weights: Array, shares: Array) -> Array:
    """The index that each share of the total weight falls on."""
    edges = accumulate(jnp.ones(()), jnp.exp(log_weights - jnp.max(log_weights)))
    return jnp.minimum(jnp.searchsorted(edges, shares * edges[-1], side="right"), len(edges) - 1)


def even_shares(key: Key, count: int, step: float = _GOLDEN) -> Array:
    """Uniform draws of which any first part is evenly spread. Those of another irrational step are unrelated."""
    return (uniform_at(key, 0) + step * jnp.arange(count)) % 1


@dataclasses.dataclass(frozen=True)
class Sampler:
    """In the shape of BlackJAX's: `init`, then `step(key, state)`."""

    score: Callable[[Points], Scored]
    """It gives -inf for an impossible point."""
    active: Bool[Array, " dimensions"]
    """The other coordinates stay at 0, so that one compiled sampler serves a model and those nested in it."""
    wanted: Scalar | float
    """The effective size at which an importance sample is enough."""
    in_few_dimensions: Pace = BRISK

    @staticmethod
    def init(dimensions: int, particles: int, entries: int) -> State:
        """The state before any evaluation. The first step makes it, so the likelihood is compiled once."""
        zero, none, points = np.float64(0), np.int32(0), np.zeros((dimensions, particles))
        return State(
            points=points,
            scored=Scored(np.full(particles, -np.inf), np.zeros((entries, particles))),
            anchors=np.zeros((dimensions + 1, particles)),
            lineage=np.arange(particles, dtype=np.int32),
            power=zero,
            log_evidence=zero,
            possible=zero,
            rounds=none,
            stages=none,
            moves=none,
            memory=np.float64(1),
            acceptance=np.float64(1),
            pool=Scored(np.full(_POOLED_ROUNDS * particles, -np.inf), np.zeros((entries, _POOLED_ROUNDS * particles))),
            pooled=none,
        )

    @property
    def _most_moves(self) -> Array:
        return 8 + 2 * jnp.sum(self.active)

    @property
    def _pace(self) -> Pace:
        return choose(jnp.sum(self.active) <= _FEW_DIMENSIONS, self.in_few_dimensions, CAREFUL)

    def _ready_to_rise(self, state: State) -> Array:
        enough = jnp.mean(state.scored.log_likelihood > -jnp.inf) >= _ENOUGH_POSSIBLE
        begun = enough | (state.rounds >= _MOST_PRIOR_ROUNDS)
        mixed = (state.memory < self._pace.forgotten) | (state.moves >= self._most_moves)
        return jnp.where(state.stages == 0, begun, mixed & (state.power < 1))

    def _risen(self, key: Key, state: State) -> State:
        count = len(state.lineage)
        rise = next_rise(state.scored.log_likelihood, state.power, state.stages, self._pace.kept_share)
        log_weights = rise * state.scored.log_likelihood
        gain = jax.nn.logsumexp(log_weights) - jnp.log(jnp.sum(log_weights > -jnp.inf))
        gain += jnp.where(state.stages == 0, jnp.log(state.possible / state.rounds), 0)
        chosen = pick(log_weights, (jnp.arange(count) + uniform_at(key, 0)) / count)
        points, scored, lineage = jax.tree.map(lambda leaf: leaf[..., chosen], (*state[:2], state.lineage))
        return state._replace(
            points=points,
            scored=scored,
            anchors=_traits(points, scored),
            lineage=lineage,
            power=jnp.where(rise == 1 - state.power, 1, state.power + rise),
            log_evidence=state.log_evidence + gain,
            stages=state.stages + 1,
            moves=jnp.zeros_like(state.moves),
        )

    def _memory(self, traits: Points, anchors: Points) -> Array:
        kept = 1 - jnp.mean((traits - anchors) ** 2, axis=1) / (traits.var(axis=1) + anchors.var(axis=1))
        of_coordinates = jnp.where(self.active, jnp.nan_to_num(kept[:-1], nan=1), 0)
        return jnp.maximum(of_coordinates.max(), jnp.where(self.active.any(), jnp.nan_to_num(kept[-1]), 0))

    def step(self, key: Key, state: State) -> State:
        """One round."""
        state = lax.cond(self._ready_to_rise(state), self._risen, lambda _, same: same, derive(key, 3), state)
        count, from_prior = len(state.lineage), state.stages == 0
        fresh = ~from_prior & ((state.acceptance >= _USEFUL_ACCEPTANCE) | (state.moves % 8 == 0))
        kinds = [moves.from_prior, moves.from_mixture, moves.nearby]
        kinds += [moves.by_block] * (len(self.active) > moves.BLOCK)
        kind = jnp.select([from_prior, fresh, state.moves % 2 == 0], [0, 1, 2], len(kinds) - 1)
        draws = moves.Draws.of(key, self.active, count)
        proposal = lax.switch(kind, kinds, state.points, self.active, draws)

        scored = self.score(proposal.points)
        new, old = scored.log_likelihood, state.scored.log_likelihood
        odds = jnp.where(from_prior, 0, state.power * (new - old)) + proposal.new_ratio - proposal.old_ratio
        accepted = (new > -jnp.inf) & (draws.by_particle[-1] < jnp.exp(odds))
        points, kept = jax.tree.map(
            lambda one, other: jnp.where(jnp.broadcast_to(accepted, one.shape), one, other),
            (proposal.points, scored),
            (state.points, state.scored),
        )

        pools, start = fresh & (state.power == 1), state.pooled % _POOLED_ROUNDS * count

        def pooled(whole: Array, part: Array) -> Array:
            part = jnp.where(pools, part, lax.dynamic_slice_in_dim(whole, start, count, axis=-1))
            return lax.dynamic_update_slice_in_dim(whole, part, start, axis=-1)

        log_weights = jnp.nan_to_num(new + proposal.new_ratio, nan=-jnp.inf, neginf=-jnp.inf)
        return state._replace(
            points=points,
            scored=kept,
            possible=state.possible + jnp.where(from_prior, jnp.mean(new > -jnp.inf, dtype=float), 0),
            rounds=state.rounds + 1,
            moves=state.moves + 1,
            memory=self._memory(_traits(points, kept), state.anchors),
            acceptance=jnp.where(fresh, jnp.mean(accepted, dtype=float), state.acceptance),
            pool=jax.tree.map(pooled, state.pool, Scored(log_weights, scored.record)),
            pooled=state.pooled + pools,
        )

    def running(self, state: State) -> Array:
        hopeless = (state.rounds >= _MOST_PRIOR_ROUNDS) & (state.possible == 0)
        sampled = _effective_size(state.pool.log_likelihood) >= self.wanted
        mixed = (state.memory < _FORGOTTEN_AT_THE_END) | (state.moves >= 3 * self._most_moves)
        pool_is_spent = (state.pooled >= _POOLED_ROUNDS) | (state.acceptance < _USEFUL_ACCEPTANCE / 2)
        return ~hopeless & ~((state.power == 1) & (sampled | (mixed & pool_is_spent)))

    def run(self, key: Key, state: State, most_rounds: Count | None = None) -> State:
        """To the end, or for that many more rounds. The result does not depend on where a run is cut."""
        last = np.iinfo(np.int32).max if most_rounds is None else state.rounds + most_rounds
        return lax.while_loop(
            lambda state: self.running(state) & (state.rounds < last),
            lambda state: self.step(derive(key, state.rounds, 1), state),
            state,
        )

    def _by_lineage(self, state: State) -> tuple[Array, Array]:
        """The particles' effective size and the evidence's error, from how far the lineages disagree.

        Lineages are nearly independent of each other (Chan and Lai, 2013). Particles that have not moved apart show
        as lineages with means of their own. The worst coordinate counts.
        """
        count = len(state.lineage)
        standard = (state.points - state.points.mean(axis=1, keepdims=True)) / state.points.std(axis=1, keepdims=True)
        rows = jnp.concatenate([jnp.ones((1, count)), jnp.where(self.active[:, None], standard, 0)]).T
        continued = state.lineage + 1 == previous(state.lineage + 1)
        totals = jnp.where(~jnp.roll(continued, -1)[:, None], accumulate(continued[:, None], rows), 0) / count
        squares = jnp.sum(totals**2, axis=0)
        size = jnp.nan_to_num((1 - squares[0]) / jnp.max(squares[1:]), nan=1)
        return jnp.clip(size, 1, count), jnp.sqrt(jnp.maximum(squares[0] - 1 / count, 0) / (1 - squares[0]))

    def outcome(self, key: Key, state: State, draws: int) -> Outcome:
        count, weights = len(state.lineage), state.pool.log_likelihood
        tried, size = count * jnp.clip(state.pooled, 1, _POOLED_ROUNDS), _effective_size(weights)
        own_size, own_error = self._by_lineage(state)
        # Few heavy weights understate their own variance, so a close call goes to the particles.
        by_importance = (size >= self.wanted) | (size > 1.25 * own_size)
        shares = even_shares(derive(key, 0, 2), draws)
        of_pool = Outcome(
            records=state.pool.record[:, pick(weights, shares)],
            log_evidence=jax.nn.logsumexp(weights) - jnp.log(tried.astype(float)),
            evidence_error=jnp.sqrt(jnp.maximum(1 / size - 1 / tried.astype(float), 0)),
            effective_size=size,
        )
        of_particles = Outcome(
            state.scored.record[:, (shares * count).astype(int)], state.log_evidence, own_error, own_size
        )
        nothing = Outcome(jnp.nan, -jnp.inf, jnp.nan, 0.0)
        return choose(state.possible > 0, choose(by_importance, of_pool, of_particles), nothing)

    def sample(self, key: Key, particles: int, entries: int, draws: int, varies_with: object = ()) -> Outcome:
        """From start to finish. `varies_with` holds whatever of the target's a `vmap` may batch."""
        start = batched_with(self.init(len(self.active), particles, entries), (key, varies_with))
        return self.outcome(key, self.run(key, start), draws)
