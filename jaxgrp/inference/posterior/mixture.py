"""A mixture of Gaussians fitted to points: the sampler's proposal for a fresh point. Points lie along the last axis."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

Points = Float[Array, "dimensions points"]

_MOST_COMPONENTS = 8
_POINTS_PER_DIMENSION = 12
"""For each component."""
_STEPS = 10
_PRIOR_SHARE = 0.02
_WIDE_SHARE = 0.05
_TAIL_SHARE = 0.12
"""Some draws come from the prior, from one wide Gaussian and from wide copies of the rest, so no region is starved."""
_WIDE_VARIANCE = 4.0
_WIDENING = 0.4
"""Of each component's variance, over the root of the dimension. Too narrow a proposal gives wild weights."""
_TAIL_WIDENING = 6.0
_LEAST_VARIANCE = 1e-24


def _factors(covariance: Float[Array, "dimensions dimensions"]) -> tuple[Array, Array]:
    """The Cholesky factor and its inverse, by elimination. LAPACK's calls are slow on many tiny matrices."""
    size = len(covariance)

    def eliminate(k: Array, system: Array) -> Array:
        row = system[k] * lax.rsqrt(jnp.maximum(system[k, k], _LEAST_VARIANCE))
        place = jnp.arange(size)[:, None]
        return jnp.where(place == k, row[None], system - jnp.where(place > k, row[:size, None] * row[None], 0))

    system = lax.fori_loop(0, size, eliminate, jnp.concatenate([covariance, jnp.eye(size)], axis=1))
    return jnp.tril(system[:, :size].T), system[:, size:]


class _Moments(NamedTuple):
    shares: Float[Array, " components"]
    means: Float[Array, "components dimensions"]
    covariances: Float[Array, "components dimensions dimensions"]

    @classmethod
    def of(cls, points: Points, members: Float[Array, "components points"]) -> "_Moments":
        """From each point's weight in each component. One with few points leans on the others' spread."""
        dimensions, counts = len(points), members.sum(axis=1) + 1e-9
        means = members @ points.T / counts[:, None]
        offsets = points[None] - means[:, :, None]
        scatters = jnp.einsum("kin,kjn->kij", offsets * members[:, None], offsets)
        pooled, lean = scatters.sum(axis=0, keepdims=True) / counts.sum(), (dimensions + 1) ** 2 / 4
        return cls(counts / counts.sum(), means, (scatters + lean * pooled) / (counts + lean)[:, None, None])


class Mixture(NamedTuple):
    shares: Float[Array, " components"]
    means: Float[Array, "components dimensions"]
    roots: Float[Array, "components dimensions dimensions"]
    inverse_roots: Float[Array, "components dimensions dimensions"]

    @classmethod
    def _of(cls, moments: _Moments, active: Bool[Array, " dimensions"]) -> "Mixture":
        """A dimension that is not active has variance 1, and so adds nothing to the density of points at 0."""
        identity = jnp.eye(len(active))[None]
        steadied = moments.covariances * (1 + 1e-6 * identity) + _LEAST_VARIANCE * identity
        covariances = jnp.where(jnp.outer(active, active)[None], steadied, identity)
        return cls(moments.shares, moments.means, *jax.vmap(_factors)(covariances))

    @classmethod
    def fitted(cls, points: Points, active: Bool[Array, " dimensions"]) -> "Mixture":
        """By a few steps of expectation-maximisation, and then widened."""
        dimensions, size = points.shape
        count = max(1, min(_MOST_COMPONENTS, size // (_POINTS_PER_DIMENSION * (dimensions + 2))))
        local = whole = _Moments.of(points, jnp.ones((1, size)))

        def improved(_: Array, moments: _Moments) -> _Moments:
            return _Moments.of(points, jax.nn.softmax(cls._of(moments, active)._log_terms(points), axis=0))

        if count > 1:
            centres = points[:, size // (2 * count) :: size // count][:, :count].T
            start = _Moments(jnp.full(count, 1 / count), centres, jnp.repeat(whole.covariances / 4, count, axis=0))
            local = lax.fori_loop(0, _STEPS, improved, start)
        shares = jnp.sqrt(local.shares)  # So that a small peak is not lost while it may yet grow.
        shares /= shares.sum()
        widened = (1 + _WIDENING / dimensions**0.5) * local.covariances
        parts = [
            _Moments((1 - _TAIL_SHARE - _WIDE_SHARE - _PRIOR_SHARE) * shares, local.means, widened),
            _Moments(_TAIL_SHARE * shares, local.means, (1 + _TAIL_WIDENING / dimensions**0.5) * widened),
            _Moments(jnp.array([_WIDE_SHARE]), whole.means, _WIDE_VARIANCE * whole.covariances),
            _Moments(jnp.array([_PRIOR_SHARE]), jnp.zeros_like(whole.means), jnp.eye(dimensions)[None]),
        ]
        moments = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *parts)
        return cls._of(moments, active)

    def draw(self, shares: Float[Array, " points"], noise: Points) -> Points:
        """From a uniform draw and standard normal ones for each point."""
        component = jnp.sum(shares[None] > jnp.cumsum(self.shares)[:-1, None], axis=0)
        chosen = jnp.arange(len(self.shares))[:, None, None] == component[None, None]
        return jnp.sum(jnp.where(chosen, self.means[:, :, None] + self.roots @ noise[None], 0), axis=0)

    def _log_terms(self, points: Points) -> Float[Array, "components points"]:
        whitened = self.inverse_roots @ (points[None] - self.means[:, :, None])
        log_volumes = -jnp.log(jnp.diagonal(self.inverse_roots, axis1=1, axis2=2)).sum(axis=1)
        return (jnp.log(self.shares) - log_volumes)[:, None] - jnp.sum(whitened**2, axis=1) / 2

    def log_density(self, points: Points) -> Float[Array, " points"]:
        """Up to the constant of a standard normal density."""
        return jax.nn.logsumexp(self._log_terms(points), axis=0)
