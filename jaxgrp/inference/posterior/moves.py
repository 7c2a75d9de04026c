"""Proposals for each particle's next place, under a standard normal prior.

Each half of the particles is moved by what the other half shows, so that no proposal is fitted to its own particle.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxgrp.inference.posterior.mixture import Mixture, Points
from jaxgrp.numerics.streams import Key, derive, uniform

BLOCK = 4
_SHORT_RUN = 8
_SHORT_RUNS_UP_TO = 6
"""Dimensions."""
_FROM_THE_PRIOR = 0.2
"""The share of local moves that keep to the prior. They flip switches, and spread particles that have coincided."""
_WHOLE_JUMPS = 0.1
"""The share that take a whole difference of two particles, which leads from one peak to another."""
_BEST_STRIDE = 2.38
"""For a Gaussian, in its standard deviations (Roberts, Gelman and Gilks, 1997)."""


class Draws(NamedTuple):
    """The random numbers of one round."""

    normal: Points
    by_coordinate: Points
    by_particle: Float[Array, "7 points"]
    """Uniform, like `by_coordinate`. The last row is for accepting the move."""

    @classmethod
    def of(cls, key: Key, active: Bool[Array, " dimensions"], count: int) -> "Draws":
        shape = (len(active), count)
        normal = jnp.where(active[:, None], 2**0.5 * jax.lax.erf_inv(2 * uniform(derive(key, 0), shape) - 1), 0)
        return cls(normal, uniform(derive(key, 1), shape), uniform(derive(key, 2), (7, count)))


class Proposal(NamedTuple):
    points: Points
    new_ratio: Float[Array, " points"]
    """The log of the prior's density over the proposal's, at the new point."""
    old_ratio: Float[Array, " points"]
    """The same for the way back."""


def _log_prior(points: Points) -> Array:
    return -jnp.sum(points**2, axis=0) / 2


class _Halves(NamedTuple):
    """The two halves take runs of particles in turn."""

    run: int

    @classmethod
    def of(cls, points: Points) -> "_Halves":
        # A particle's copies lie together. Short runs give each half every peak. But they also put copies of a particle
        # among those that its proposal is fitted to, which in many dimensions biases the evidence.
        dimensions, count = points.shape
        return cls(math.gcd(count // 2, _SHORT_RUN) if dimensions <= _SHORT_RUNS_UP_TO else count // 2)

    def split(self, array: Array) -> Array:
        others = array.shape[:-1]
        return jnp.moveaxis(array.reshape(*others, -1, 2, self.run), -2, 0).reshape(2, *others, -1)

    def join(self, halves: Array) -> Array:
        others = halves.shape[1:-1]
        return jnp.moveaxis(halves.reshape(2, *others, -1, self.run), 0, -2).reshape(*others, -1)


def from_prior(points: Points, active: Bool[Array, " dimensions"], draws: Draws) -> Proposal:
    return Proposal(draws.normal, jnp.zeros(points.shape[1]), jnp.zeros(points.shape[1]))


def from_mixture(points: Points, active: Bool[Array, " dimensions"], draws: Draws) -> Proposal:
    """A fresh point, which makes the round an importance sample too."""
    return _from_mixture(points, active, draws, _Halves.of(points))


def _from_mixture(points: Points, active: Bool[Array, " dimensions"], draws: Draws, halves: _Halves) -> Proposal:
    def one_half(own: Points, others: Points, shares: Array, noise: Points) -> Proposal:
        mixture = Mixture.fitted(others, active)
        new = mixture.draw(shares, noise)
        both = jnp.concatenate([new, own], axis=1)
        return Proposal(new, *jnp.split(_log_prior(both) - mixture.log_density(both), 2))

    own, shares, noise = map(halves.split, (points, draws.by_particle[0], draws.normal))
    return Proposal(*map(halves.join, jax.vmap(one_half)(own, own[::-1], shares, noise)))


def by_block(points: Points, active: Bool[Array, " dimensions"], draws: Draws) -> Proposal:
    """Fresh values for one coordinate and the few that depend on it most, such as a switch and what it turns on.

    A switch shows in how widely the others are spread, so distances from the mean count as well as the values.
    """
    dimensions = len(points)
    centred = points - points.mean(axis=1, keepdims=True)
    features = jnp.stack([centred, jnp.abs(centred) - jnp.abs(centred).mean(axis=1, keepdims=True)])
    features = features.reshape(2 * dimensions, -1) / jnp.linalg.norm(features, axis=2).reshape(-1, 1)
    ties = jnp.nan_to_num(jnp.abs(features @ features.T)).reshape(2, dimensions, 2, dimensions).max(axis=(0, 2))
    pivot = jnp.argmax(jnp.where(active, draws.by_coordinate[:, 0], -1))
    block = jnp.argsort(jnp.where(active, -ties[pivot], 1))[:BLOCK]
    part = _from_mixture(points[block], active[block], draws._replace(normal=draws.normal[block]), _Halves.of(points))
    return part._replace(points=points.at[block].set(part.points, unique_indices=True))


def nearby(points: Points, active: Bool[Array, " dimensions"], draws: Draws) -> Proposal:
    """Differential evolution on a random subset of the coordinates (ter Braak, 2006; Vrugt et al., 2009)."""
    kind, stride, breadth, first, second, *_ = draws.by_particle
    luck = jnp.where(active[:, None], draws.by_coordinate, 2)
    chance = jnp.where(kind < _FROM_THE_PRIOR, 0.3, 1.5) * breadth**2
    moved = active[:, None] & ((luck < jnp.minimum(chance, 1)[None]) | (luck == luck.min(axis=0, keepdims=True)))

    halves = _Halves.of(points)
    places = halves.split(jnp.arange(points.shape[1]))
    other_half = halves.join(jnp.broadcast_to(jnp.array([[1], [0]]), places.shape))
    one, another = (points[:, places[other_half, (share * places.shape[1]).astype(int)]] for share in (first, second))
    usual = _BEST_STRIDE / jnp.sqrt(2 * jnp.maximum(moved.sum(axis=0), 1)) * jnp.exp(0.3 - 2 * stride**2)
    evolved = points + jnp.where(kind > 1 - _WHOLE_JUMPS, 1, usual)[None] * (one - another)

    # Crank-Nicolson steps: half of them whole redraws, and the rest of any size down to 1e-4.
    size = jnp.minimum(1, 1e4 ** (2 * stride - 1))[None]
    redrawn = jnp.sqrt(1 - size**2) * points + size * draws.normal
    keeps_prior = kind < _FROM_THE_PRIOR
    new = jnp.where(moved, jnp.where(keeps_prior[None], redrawn, evolved), points)
    return Proposal(new, *(jnp.where(keeps_prior, 0, _log_prior(one)) for one in (new, points)))
