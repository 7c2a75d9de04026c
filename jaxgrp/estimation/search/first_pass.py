"""A short search for many histories, with a fixed schedule. It says where it is unsure.

It walks a grid over the rule's one parameter, with a few Newton steps on the others at each point, and then takes
a few more from the best point. It vouches only for a plain case: one clear peak, reached, with the baseline's
parameters inside their bounds. All else is left to the general search.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxgrp.estimation.search.kernel import examine, surface_of
from jaxgrp.estimation.search.settings import SearchSettings
from jaxgrp.history.spans import Spans
from jaxgrp.numerics.arrays import AnyArray, batched_with
from jaxgrp.optimize.driver import Point, Problem
from jaxgrp.optimize.newton import Newton, Quadratic

GRID_POINTS = 20
_STEPS_FROM_COLD = 2
"""The walk takes its first point this many more times."""
_MOMENTUM = 0.7
"""The share of a parameter's last change by which it is expected to change again."""
_CLEAR_LEAD = 0.01
"""In log-likelihood: of the best peak over any other, and over the worst point of the grid."""
_STEPS_AT_A_POINT = 2
_REFINING_STEPS = 7
_ARRIVED = 1e-12
"""The gain that a further step may still promise."""


class Settled(NamedTuple):
    parameters: Float[AnyArray, "members parameters"]
    log_likelihood: Float[AnyArray, " members"]
    sure: Bool[AnyArray, " members"]


class Profile(NamedTuple):
    """With a first axis of grid points."""

    inner: Array
    """The best coordinates of the baseline."""
    value: Array
    error: Array
    """Roughly how far out `value` may be, since it was predicted and not seen."""


def walk(improve: Callable[[Array, Array], Profile], grid: Array, start: Array) -> Profile:
    """`improve(point, inner)` at each point of the grid, from where the points before it lead."""

    def step(known: tuple[Array, Array], work: tuple[Array, Array]) -> tuple[tuple[Array, Array], Profile]:
        (last, before), (point, momentum) = known, work
        found = improve(point, last + momentum * (last - before))
        return (found.inner, last), found

    points = np.append(np.zeros(_STEPS_FROM_COLD, int), np.arange(len(grid)))
    walked = lax.scan(step, (start, start), (grid[points], jnp.where(points > 1, _MOMENTUM, 0)))[1]
    return Profile(*(column[_STEPS_FROM_COLD:] for column in walked))


def has_no_rival(profile: Profile, value: Array) -> Array:
    """Whether `value`, reached from the best point of the grid, is clearly the best there is.

    A peak between two points is taken to rise no further than it already stands above its neighbours.
    """
    behind = profile.value - value[None]
    before, after = jnp.concatenate([behind[:1], behind[:-1]]), jnp.concatenate([behind[1:], behind[-1:]])
    room = jnp.where((behind <= before) & (behind <= after), _CLEAR_LEAD + jnp.maximum(before, after) - behind, 0)
    elsewhere = jnp.abs(lax.broadcasted_iota(int, behind.shape, 0) - jnp.argmin(behind, axis=0)[None]) > 1
    beaten = jnp.where(elsewhere, behind - profile.error > room, behind + profile.error > -_CLEAR_LEAD)
    return beaten.all(axis=0) & (jnp.max(behind, axis=0) > _CLEAR_LEAD)


def _newton(problem: Problem, start: Point, steps: int) -> Quadratic:
    method = Newton()
    first = batched_with(method.start(problem, start), start)
    return lax.fori_loop(0, steps, lambda index, state: method.step(problem, None, index, state), first)


def _settle(settings: SearchSettings, bounds: Array, spans: Spans) -> Settled:
    surface = surface_of(settings, spans, *bounds)
    problem, [outer], inner = surface.problem(), np.flatnonzero(surface.of_rule), np.flatnonzero(~surface.of_rule)
    grid = surface.axes.spread(surface.positions[outer], jnp.linspace(0, 1, GRID_POINTS))[:, None]

    def improve(point: Point, start: Point) -> Profile:
        held = Problem(surface.given_rule(point).objective, problem.lower[inner], problem.upper[inner])
        state = _newton(held, start, _STEPS_AT_A_POINT)
        return Profile(state.trial, state.value - state.promise, state.promise)

    profile = walk(improve, grid, surface.given_rule(grid[0]).starts()[0])
    best = jnp.argmin(profile.value)
    state = _newton(problem, surface.joined(grid[best], profile.inner[best]), _REFINING_STEPS)
    found = examine(settings, surface, state)
    inside = ((problem.lower < state.point) & (state.point < problem.upper)) | (problem.lower == problem.upper)
    between = jnp.sum(grid[:, 0] < state.point[outer]) - best  # 0 or 1 if it lies next to the best point.
    plain = found.converged & ~(found.flat.any() | found.ridge | found.escaped) & inside[inner].all()
    sure = plain & (state.promise < _ARRIVED) & (between >= 0) & (between <= 1) & has_no_rival(profile, state.value)
    return Settled(found.parameters, found.log_likelihood, sure)


def first_pass(settings: SearchSettings, bounds: Float[Array, "2 parameters"], spans: Spans) -> Settled:
    """The kernel."""
    return jax.vmap(functools.partial(_settle, settings, bounds))(spans)
