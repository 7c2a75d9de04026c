"""The ends of profile-likelihood intervals, as a pure function. Many are followed together.

The likelihood is first profiled on the search's grid, which shows where the plausible values lie. Each end is then
sought from the few points that promise to lead farthest, by Newton steps on the other parameters in turn with
safeguarded steps on its own. The interval is the hull of the plausible values, which may lie in pieces.
"""

import functools
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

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
from jaxgrp.numerics.arrays import batched_with, choose
from jaxgrp.numerics.batching import batched, each, map_members, plan_layout
from jaxgrp.numerics.execution import Execution
from jaxgrp.optimize.driver import Point, Problem
from jaxgrp.optimize.newton import Newton, Quadratic, eliminate, restrict, second_order

_GRID_POINTS = 32
_GRID_POINTS_FOR_SEVERAL = 128
"""Where the rule has several parameters."""
_RIVALS = 3
"""The most points from which one end is sought."""
_OPTIMISM = 2.5
"""A rival is tried if it would lead beyond the best end so far, were its reach this many times what it seems."""
_MOST_STEPS = 100
_FIRST_STRIDE = 1.0
_FARTHEST = 200.0
"""An end this far from the estimate, in its coordinate, is taken to lie on the bound."""
_TOLERANCE = 1e-3
"""In log-likelihood. A last step that is not checked may start ten times as far out."""
_NEAR = 0.5
_NEWTON = Newton(last_step=False)
_ROW_BYTES = 256
_GROUPS = 16


def drop_for(level: float) -> float:
    """How far below its best the log-likelihood lies at the ends."""
    return NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2


class _Local(NamedTuple):
    """One coordinate's profile near a point, from the quadratic model there."""

    point: Point
    """With the others at their best."""
    value: Array
    slope: Array
    curvature: Array
    follow: Point
    """How all the coordinates change with this one."""


def _held(problem: Problem, own: Bool[Array, " dimension"], point: Point) -> Problem:
    return problem._replace(lower=jnp.where(own, point, problem.lower), upper=jnp.where(own, point, problem.upper))


def _local(problem: Problem, own: Bool[Array, " dimension"], state: Quadratic) -> _Local:
    free = ~own & ~problem.held(state.point, state.gradient) & (problem.lower < problem.upper)
    hessian, cross = restrict(state.hessian, free), jnp.sum(jnp.where(own[None], state.hessian, 0), axis=1)
    sides = jnp.where(free[None], jnp.stack([state.gradient, cross]), 0)
    step, follow = -jax.vmap(lambda side: eliminate(hessian, side)[0])(sides)
    follow = jnp.where(own, 1, follow)
    slope, curvature = jnp.vdot(state.gradient, follow), jnp.vdot(cross, follow)
    return _Local(state.point + jnp.clip(step, -1, 1), state.value - state.promise, slope, curvature, follow)


def _moved(problem: Problem, own: Bool[Array, " dimension"], local: _Local, to: Array) -> Point:
    change = to - jnp.vdot(own, local.point)
    reach = 2 * jnp.maximum(1, jnp.abs(change))
    return problem.clip(jnp.where(own, to, local.point + jnp.clip(change * local.follow, -reach, reach)))


class _Task(NamedTuple):
    """One search for an end. Places are along its coordinate, with their sign turned so that outward is up."""

    own: Bool[Array, "*tasks dimension"]
    side: Float[Array, "*tasks"]
    start: Float[Array, "*tasks dimension"]
    hope: Float[Array, "*tasks"]
    """The farthest place that it could well reach."""
    waiting: Bool[Array, "*tasks dimension"]
    """Coordinates that are held until the end is near. Set free at once, they could slide to another peak."""


class _Search(NamedTuple):
    task: _Task
    state: Quadratic
    last: _Local
    """At the latest place where the other coordinates came to rest."""
    inside: Array
    outside: Array
    stride: Array
    steps: Array

    @classmethod
    def of(cls, problem: Problem, task: _Task) -> "_Search":
        zero = jnp.zeros(())
        return cls(
            task=task,
            state=_NEWTON.start(problem, task.start),
            last=_Local(task.start, zero, zero, zero, task.own * 1.0),
            inside=task.side * jnp.vdot(task.own, task.start),
            outside=zero + jnp.inf,
            stride=zero + _FIRST_STRIDE,
            steps=jnp.zeros((), jnp.int32),
        )


def _advance(problem: Problem, limit: Array, search: _Search) -> tuple[_Search, Array]:
    """One Newton step. Also gives the farthest place with an objective within `limit`, or NaN until that is found."""
    own, side, start, _, waiting = search.task
    problem = _held(problem, waiting, start)
    bound = side * jnp.sum(jnp.where(own, jnp.where(side > 0, problem.upper, problem.lower), 0))
    state = _NEWTON.step(_held(problem, own, search.state.point), None, jnp.zeros(()), search.state)
    here, local = side * jnp.vdot(own, state.point), _local(problem, own, state)
    slack, lost = limit - local.value, state.value == jnp.inf
    rested = ~lost & (state.done | (state.promise < jnp.clip(0.3 * jnp.abs(slack), _TOLERANCE, 0.5)))
    inside = jnp.where(rested & (slack > state.promise), here, search.inside)
    outside = jnp.where(rested & (slack <= -state.promise), here, search.outside)

    # The root of the profile's quadratic model, if it lies in the bracket.
    slope = side * local.slope
    rise = slope + jnp.sqrt(jnp.maximum(slope**2 + 2 * local.curvature * slack, 0))
    step = jnp.where(rise > 0, 2 * slack / rise, jnp.sign(slack) * jnp.inf)
    ahead = jnp.minimum(here + jnp.clip(step, -search.stride, search.stride), bound)
    ahead = jnp.where(
        (inside <= ahead) & (ahead <= outside), ahead, (inside + jnp.where(outside < jnp.inf, outside, here)) / 2
    )
    stride = jnp.where(rested & (jnp.abs(step) > search.stride), 2 * search.stride, search.stride)

    open_ended = (slack > 0) & ((here >= bound) | (here > side * jnp.vdot(own, start) + _FARTHEST))
    closed = ((jnp.abs(slack) < 10 * _TOLERANCE) & (jnp.abs(step) < 0.02)) | (outside - inside < 1e-6)
    end = jnp.where(rested & open_ended, bound, jnp.where(rested & closed & ~waiting.any(), ahead, jnp.nan))
    release = waiting.any() & rested & (closed | (jnp.abs(slack) < _NEAR))
    task, outside = search.task._replace(waiting=waiting & ~release), jnp.where(release, jnp.inf, outside)
    # From an impossible point, go half way back.
    last = choose(rested, local, search.last)
    ahead = jnp.where(lost, (here + side * jnp.vdot(own, last.point)) / 2, ahead)
    state = choose(rested | lost, _NEWTON.start(problem, _moved(problem, own, last, side * ahead)), state)
    return _Search(task, state, last, inside, outside, stride, search.steps + 1), end


def _ends(problem: Problem, limit: Array, tasks: _Task) -> Float[Array, " ends"]:
    """The tasks have axes of rivals and ends. They are taken in turn, so that under `vmap` only their sum waits."""
    rivals, count = tasks.hope.shape
    tasks, numbers = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), tasks), jnp.arange(rivals * count)

    def next_task(after: Array, ends: Array) -> tuple[Array, _Search]:
        number = jnp.min(numbers, where=(numbers > after) & (tasks.hope > jnp.tile(ends, rivals)), initial=len(numbers))
        return number, _Search.of(problem, jax.tree.map(lambda leaf: leaf[number % len(numbers)], tasks))

    def step(progress: tuple[Array, _Search, Array]) -> tuple[Array, _Search, Array]:
        number, search, ends = progress
        search, end = _advance(problem, limit, search)
        finished = ~jnp.isnan(end) | (search.steps >= _MOST_STEPS)
        ends = jnp.where(finished & (jnp.arange(count) == number % count), jnp.maximum(ends, end), ends)
        number, search = choose(finished, next_task(number, ends), (number, search))
        return number, search, ends

    none = jnp.full(count, -np.inf, float)
    first = batched_with((*next_task(jnp.array(-1), none), none), (tasks.hope, limit))
    ends = lax.while_loop(lambda progress: progress[0] < len(numbers), step, first)[2]
    return jnp.where(ends > -jnp.inf, ends * tasks.side[:count], jnp.nan)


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


def _tasks(whole: Surface, points: Array, neighbours: np.ndarray, limit: Array, own: Array, sides: Array) -> _Task:
    problem = whole.problem()
    free = ~whole.of_rule & (problem.lower < problem.upper)
    is_power = whole.mask_of(str(whole.family.baseline.scale_power)) * 1.0

    def places_and_reaches(point: Point) -> tuple[Array, Array]:
        """By the quadratic model of the other parameters, with the rule's held."""
        value, _, hessian = second_order(problem.objective, point)
        covariance = jax.vmap(lambda one: eliminate(restrict(hessian, free), one * 1.0)[0])(
            np.eye(len(point)) * free[None]
        )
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
        chosen.append(_Task(own, sides, points[best], hope, waiting))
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
    ends = _ends(problem, limit, _tasks(whole, points, neighbours, limit, own, sides)).reshape(-1, 2)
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
