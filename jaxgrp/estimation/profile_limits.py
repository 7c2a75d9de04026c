"""The ends of profile-likelihood intervals, as a pure function. Many are followed together.

The likelihood is first profiled on the search's grid, which shows where the plausible values lie. Each end is then
sought from the few points that promise to lead farthest.
The interval is the hull of the plausible values, which may lie in pieces.
"""

import functools
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.passes import Estimates, Members
from jaxgrp.estimation.search.coordinates import snapped
from jaxgrp.estimation.search.grid import profile_on_grid
from jaxgrp.estimation.search.kernel import surface_of
from jaxgrp.estimation.search.settings import SearchSettings
from jaxgrp.estimation.search.stages import are_open
from jaxgrp.estimation.search.surface import SCALE, Surface
from jaxgrp.estimation.status import UNIDENTIFIED
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.numerics.batching import batched, each, map_members, plan_layout
from jaxgrp.numerics.execution import Execution
from jaxgrp.optimize.contour import Task, farthest
from jaxgrp.optimize.driver import Point
from jaxgrp.optimize.newton import eliminate, restrict, second_order

_GRID_POINTS = 32
_GRID_POINTS_FOR_SEVERAL = 128
"""Where the rule has several parameters."""
_RIVALS = 3
"""The most points from which one end is sought."""
_OPTIMISM = 2.5
"""A rival is tried if it would lead beyond the best end so far, were its reach this many times what it seems."""
_ROW_BYTES = 256
_GROUPS = 16


def drop_for(level: float) -> float:
    """How far below its best the log-likelihood lies at the ends."""
    return NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2


def _plausible_points(
    settings: SearchSettings, execution: Execution, whole: Surface, best: Point
) -> tuple[Float[Array, "points starts dimension"], np.ndarray]:
    """The best points along the search's grid and, last, the estimate; with the neighbours of each."""
    if not whole.of_rule.any():
        return best[None, None], np.zeros((1, 1), int)
    quick = surface_of(settings, whole.spans, *whole.axes.bounds)
    size = _GRID_POINTS if whole.of_rule.sum() == 1 else _GRID_POINTS_FOR_SEVERAL
    found, _, neighbours = profile_on_grid(quick, size, execution, settings.simple)
    points = jax.vmap(jax.vmap(lambda point: whole.problem().clip(whole.locate(quick.evaluate(point)[1]))))(found)
    points = jnp.concatenate([points, jnp.broadcast_to(best, (1, *points.shape[1:]))])
    return points, np.vstack([neighbours, np.full(neighbours.shape[1], size)])


def _tasks(whole: Surface, points: Array, neighbours: np.ndarray, limit: Array, own: Array, sides: Array) -> Task:
    """For each end, the points that promise to lead farther than their neighbours, best first."""
    problem = whole.problem()
    free = ~whole.of_rule & (problem.lower < problem.upper)
    is_power = whole.mask_of(str(whole.family.baseline.scale_power)) * 1.0

    def places_and_reaches(point: Point) -> tuple[Array, Array]:
        """By the quadratic model of the other parameters, with the rule's held."""
        value, _, hessian = second_order(problem.objective, point)
        columns = jnp.diag(free * 1.0)
        covariance = jax.vmap(lambda column: eliminate(restrict(hessian, free), column)[0])(columns)
        variances = jnp.diag(covariance)
        reaches = jnp.sqrt(2 * (limit - value) * (own @ variances))
        if is_power.any():
            # The hazard goes as power * log(scale), so the scale reaches farther on the side where the power falls.
            cross = covariance[SCALE] @ is_power
            change = sides * reaches * cross / variances[SCALE]
            tied = jnp.nan_to_num(cross**2 / (variances[SCALE] * (variances @ is_power)))
            reaches *= jnp.where(own[:, SCALE], jnp.exp(-change * (1 - tied / 2)), 1)
        reaches = jnp.nan_to_num(reaches)
        return jnp.where(value < limit, sides * (own @ point), -jnp.inf), reaches

    places, reaches = jax.vmap(jax.vmap(places_and_reaches))(points)
    promised = places + reaches
    peak = promised >= promised.max(axis=1)[neighbours].max(axis=1, keepdims=True)
    # The estimate has no neighbours, and counts only where it leads.
    peak = peak.at[-1].set(promised[-1] >= promised.max(axis=(0, 1))[None])
    promised, hopes = (
        jnp.where(peak, one, -jnp.inf).reshape(-1, len(sides)) for one in (promised, places + _OPTIMISM * reaches)
    )

    waiting = whole.of_rule[None] & ~(own & whole.of_rule[None]).any(axis=1, keepdims=True)
    chosen, points = [], points.reshape(-1, points.shape[-1])
    for _ in range(min(_RIVALS, len(points))):
        best = jnp.argmax(promised, axis=0)
        left = promised.max(axis=0)
        hope = jnp.where(left > -jnp.inf, hopes[best, np.arange(len(sides))], -jnp.inf)
        chosen.append(Task(own, sides, points[best], hope, waiting))
        promised = jnp.where(promised > left[None] - 1e-3, -jnp.inf, promised)
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *chosen)


def profile_limits(
    static: tuple[SearchSettings, Execution, tuple[int, ...]], bounds: Array, drop: Any, spans: Spans, found: Estimates
) -> Float[Array, "positions 2"]:
    """Of the parameters at the given positions. NaN for an end that was not found, or where the fit has no optimum."""
    settings, execution, positions = static
    whole = Surface(settings.family, "ml", spans, *bounds)
    problem, limit = whole.problem(), jnp.where(found.status <= UNIDENTIFIED, drop - found.log_likelihood, -jnp.inf)
    own = jnp.repeat(np.equal.outer(positions, whole.positions), 2, axis=0)
    sides = jnp.tile(np.array([-1.0, 1.0]), len(positions))
    points, neighbours = _plausible_points(settings, execution, whole, problem.clip(whole.locate(found.parameters)))
    ends = farthest(problem, limit, _tasks(whole, points, neighbours, limit, own, sides)).reshape(-1, 2)
    limits = []
    for position, end in zip(positions, ends, strict=True):
        edges = jnp.stack([whole.axes.lower[position], whole.axes.upper[position]])
        value = snapped(jax.vmap(whole.axes.each[position].decode)(end), *bounds[:, position])
        limits.append(jnp.where(end == edges, bounds[:, position], value))
    return jnp.stack(limits)


def profile_settings(family: ModelFamily, bounds: np.ndarray, grouped: bool) -> SearchSettings:
    return SearchSettings(family, open_bounds=are_open(family, *bounds[:, None]), grouped=grouped)


def profiles_of_group(
    static: tuple[SearchSettings, Execution, tuple[int, ...]],
    shared: tuple[Array, Array],
    group: tuple[Spans, Estimates],
) -> Array:
    """The kernel."""
    return each(functools.partial(profile_limits, static, *shared), *group)


def profile_intervals(estimator: Estimator, members: Members, found: Estimates, level: float) -> np.ndarray:
    """A (members, parameters, 2) array, with NaN for a parameter that is not estimated."""
    count, family, free = len(found.status), estimator.settings.family, np.flatnonzero(estimator.free)
    limits = np.full((count, len(estimator.names), 2), np.nan)
    if not len(free):
        return limits
    bounds = np.stack([estimator.lower, estimator.upper])
    settings = profile_settings(family, bounds, estimator.settings.grouped)
    layout = plan_layout(count, max(settings.member_bytes(members.rows) // 2, _ROW_BYTES * members.rows), _GROUPS)
    kernel = batched(profiles_of_group, (settings, layout.execution, tuple(free.tolist())), layout)
    shared = bounds, np.float64(drop_for(level))

    def work(numbers: np.ndarray) -> Any:
        return kernel(shared, (members.spans(numbers, layout), Estimates(*(column[numbers] for column in found))))

    limits[:, free] = map_members(work, np.arange(count), layout)
    return limits
