"""Starts from structure: profile the likelihood over the rule's parameters and pick out the peaks."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxgrp.estimation.search.surface import Surface
from jaxgrp.numerics.arrays import batched_with
from jaxgrp.numerics.batching import each
from jaxgrp.numerics.execution import Execution
from jaxgrp.optimize.driver import Point, Problem, finite_or_worst, run
from jaxgrp.optimize.newton import Newton

_ROUNDS = 3
# A rough optimum and the gain that Newton predicts from it give the profile to about 1e-4.
_ROUGH = Newton(steps=15, tolerance=3e-3, last_step=False)


def _along_a_line(profile: Callable[..., Any], starts_at: Callable[..., Array], points: Array, width: int) -> Any:
    """`profile` at each of some points in order. Each lane takes a stretch of them, one point in each round.

    After the first round, a point starts between its neighbour's optimum and that at which the next stretch began.
    """
    rounds = jnp.swapaxes(points.reshape(width, -1, 1), 0, 1)
    first = batched_with(each(starts_at, rounds[0]), points)

    def one_round(known: tuple[Array, Array], work: tuple[Array, Array]) -> tuple[Any, tuple[Array, Array]]:
        (starts, ahead), (points, rounds_left) = known, work
        found, values, inner = each(profile, points, starts)
        inner = jnp.where(values[..., None] < jnp.inf, inner, first)
        last_stretch = inner[-1:]
        ahead = jnp.where(rounds_left == len(rounds), jnp.concatenate([inner[1:], last_stretch]), ahead)
        ahead = ahead.at[-1:].set(last_stretch)
        return (inner + (ahead - inner) / rounds_left, ahead), (found, values)

    results = lax.scan(one_round, (first, first), (rounds, jnp.arange(len(rounds), 0, -1, dtype=first.dtype)))[1]
    return jax.tree.map(lambda leaf: jnp.swapaxes(leaf, 0, 1).reshape(len(points), *leaf.shape[2:]), results)


@functools.cache
def _design(points: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Points in the unit box, its faces included, and the neighbours of each."""
    if dimensions == 1:
        index = np.arange(points)
        return np.linspace(0, 1, points)[:, None], np.clip(index[:, None] + [-1, 1], 0, points - 1)
    # The additive recurrence of the generalised golden ratio fills a box evenly.
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    shares = (0.5 + np.outer(np.arange(points), ratio ** -np.arange(1.0, dimensions + 1))) % 1
    distances = np.linalg.norm(shares[:, None] - shares[None], axis=-1)
    return np.clip(1.3 * shares - 0.15, 0, 1), np.argsort(distances, axis=1)[:, 1 : dimensions + 3]


def profile_on_grid(
    surface: Surface, points: int, execution: Execution, one_peak: bool
) -> tuple[Float[Array, "points starts coordinates"], Float[Array, "points starts"], np.ndarray]:
    """Where each start ends at each point of a grid over the rule's parameters, its objective, and the neighbours."""
    problem, dtype = surface.problem(), surface.spans.gap.dtype
    outer_at, inner_at = np.flatnonzero(surface.of_rule), np.flatnonzero(~surface.of_rule)
    shares, neighbours = _design(points, len(outer_at))
    columns = [
        surface.axes.spread(surface.positions[i], s.astype(dtype)) for i, s in zip(outer_at, shares.T, strict=True)
    ]

    def profile(outer: Point, starts: Array | None = None) -> tuple[Array, Array, Array]:
        held = surface.given_rule(outer)
        inner = Problem(held.objective, problem.lower[inner_at], problem.upper[inner_at])

        def climb(start: Any) -> tuple[Array, Array]:
            state = run(_ROUGH, inner, batched_with(start, outer)).state
            arrived = state.promise < 10 * _ROUGH.tolerance
            value = finite_or_worst(state.value - jnp.where(arrived, state.promise, 0))
            return jnp.where(arrived, state.trial, state.point), value

        found, values = each(climb, held.starts() if starts is None else starts)
        return jax.vmap(surface.joined, (None, 0))(outer, found), values, found

    grid, rows = jnp.stack(columns, axis=1), len(surface.spans.gap) * surface.STARTS
    if one_peak and not execution.wide:  # Rounds save steps but narrow the work, which an accelerator cannot afford.
        width = execution.widest(len(grid), rows, _ROUNDS)
        found, values = _along_a_line(profile, lambda outer: surface.given_rule(outer).starts(), grid, width)
    else:
        found, values, _ = execution.map(profile, grid, rows)
    return found, values, neighbours


def grid_starts(surface: Surface, points: int, execution: Execution, one_peak: bool) -> tuple[Array, Array]:
    """Candidate starts, and the objective at each: inf for those that are not peaks."""
    if not surface.of_rule.any():
        dtype = surface.spans.gap.dtype
        return surface.given_rule(jnp.zeros(0, dtype)).starts(), jnp.zeros(1, dtype)
    found, values, neighbours = profile_on_grid(surface, points, execution, one_peak)
    peak = values <= jnp.min(values[neighbours], axis=1)
    # Starts that reached the same place would crowd other peaks out.
    for later in range(1, surface.STARTS):
        repeated = jnp.any(jnp.abs(values[:, :later] - values[:, later, None]) < 3e-3, axis=1, where=peak[:, :later])
        peak = peak.at[:, later].set(peak[:, later] & ~repeated)
    return found.reshape(-1, found.shape[-1]), jnp.where(peak, values, jnp.inf).ravel()
