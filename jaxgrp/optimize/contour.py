"""How far one coordinate can go while the objective, at its best over the others, stays within a limit.

Newton steps on the other coordinates take turns with safeguarded steps on its own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxgrp.numerics.arrays import batched_with, choose
from jaxgrp.optimize.driver import Point, Problem
from jaxgrp.optimize.newton import Newton, Quadratic, eliminate, restrict

_MOST_STEPS = 100
"""For each task."""
_FIRST_STRIDE = 1.0
_FARTHEST = 200.0
"""An end this far from its start is taken to lie on the bound."""
_AT_REST = 0.3
"""The other coordinates rest once they promise less than this share of the distance to the limit."""
_LEAST_PROMISE = 1e-3
_NEAR = 0.5
"""To the limit, in the objective."""
_ARRIVED = 0.01
"""From this close to the limit, a last step that is short is not checked."""
_SHORT_STEP = 0.02
_NEWTON = Newton(last_step=False)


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


class Task(NamedTuple):
    """One search for an end. Places are along its coordinate, with their sign turned so that outward is up."""

    own: Bool[Array, "*tasks dimension"]
    side: Float[Array, "*tasks"]
    start: Float[Array, "*tasks dimension"]
    hope: Float[Array, "*tasks"]
    """The farthest place that it could well reach."""
    waiting: Bool[Array, "*tasks dimension"]
    """Coordinates that are held until the end is near. Set free at once, they could slide to another peak."""


class _Search(NamedTuple):
    task: Task
    state: Quadratic
    last: _Local
    """At the latest place where the other coordinates came to rest."""
    inside: Array
    outside: Array
    stride: Array
    steps: Array

    @classmethod
    def of(cls, problem: Problem, task: Task) -> "_Search":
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
    rested = ~lost & (state.done | (state.promise < jnp.clip(_AT_REST * jnp.abs(slack), _LEAST_PROMISE, _NEAR)))
    inside = jnp.where(rested & (slack > state.promise), here, search.inside)
    outside = jnp.where(rested & (slack <= -state.promise), here, search.outside)

    # The root of the profile's quadratic model, if it lies in the bracket.
    slope = side * local.slope
    rise = slope + jnp.sqrt(jnp.maximum(slope**2 + 2 * local.curvature * slack, 0))
    step = jnp.where(rise > 0, 2 * slack / rise, jnp.sign(slack) * jnp.inf)
    ahead = jnp.minimum(here + jnp.clip(step, -search.stride, search.stride), bound)
    middle = (inside + jnp.where(outside < jnp.inf, outside, here)) / 2
    ahead = jnp.where((inside <= ahead) & (ahead <= outside), ahead, middle)
    stride = jnp.where(rested & (jnp.abs(step) > search.stride), 2 * search.stride, search.stride)

    open_ended = (slack > 0) & ((here >= bound) | (here > side * jnp.vdot(own, start) + _FARTHEST))
    closed = ((jnp.abs(slack) < _ARRIVED) & (jnp.abs(step) < _SHORT_STEP)) | (outside - inside < 1e-6)
    end = jnp.where(rested & open_ended, bound, jnp.where(rested & closed & ~waiting.any(), ahead, jnp.nan))
    release = waiting.any() & rested & (closed | (jnp.abs(slack) < _NEAR))
    task, outside = search.task._replace(waiting=waiting & ~release), jnp.where(release, jnp.inf, outside)
    # From an impossible point, go half way back.
    last = choose(rested, local, search.last)
    ahead = jnp.where(lost, (here + side * jnp.vdot(own, last.point)) / 2, ahead)
    state = choose(rested | lost, _NEWTON.start(problem, _moved(problem, own, last, side * ahead)), state)
    return _Search(task, state, last, inside, outside, stride, search.steps + 1), end


def farthest(problem: Problem, limit: Array, tasks: Task) -> Float[Array, " ends"]:
    """Each end, or NaN if it was not found. The tasks have axes of rivals and ends.

    They are taken in turn, so that under `vmap` only their sum waits. A rival that has no hope is skipped.
    """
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
