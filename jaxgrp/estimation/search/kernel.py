"""The search kernel for one history: find starts, refine each, and examine where they end."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxgrp.estimation.search.coordinates import snapped
from jaxgrp.estimation.search.grid import grid_starts
from jaxgrp.estimation.search.heterogeneous_surface import HeterogeneousSurface
from jaxgrp.estimation.search.proportional_surface import ProportionalSurface
from jaxgrp.estimation.search.settings import SearchSettings
from jaxgrp.estimation.search.surface import Surface
from jaxgrp.estimation.search.weibull_surface import QWeibullSurface, WeibullSurface
from jaxgrp.history.spans import Spans
from jaxgrp.numerics.arrays import AnyArray, choose
from jaxgrp.numerics.execution import Execution
from jaxgrp.numerics.precision import cast
from jaxgrp.numerics.streams import Key
from jaxgrp.optimize.driver import Point, run
from jaxgrp.optimize.newton import Newton, Quadratic, eliminate, restrict
from jaxgrp.optimize.runs import explore, polish

_SURFACES = {
    None: Surface,
    "single peak": Surface,
    "proportional": ProportionalSurface,
    "weibull": WeibullSurface,
    "q-weibull": QWeibullSurface,
    "heterogeneous weibull": HeterogeneousSurface,
}
_CONVERGED = 1e-6
_SINGULAR = 1e-8


class SearchInput(NamedTuple):
    spans: Spans
    lower: Float[AnyArray, "*batch parameters"]
    upper: Float[AnyArray, "*batch parameters"]
    key: Key
    seeds: Float[AnyArray, "*batch seeds parameters"] | None = None
    """Parameter vectors to start from as well; NaN for none."""
    explores: Bool[AnyArray, "*batch"] | None = None
    """If false, the seeds are the only starts."""


class EndPoints(NamedTuple):
    """Where each start ended, best first."""

    parameters: Float[AnyArray, "*batch starts parameters"]
    objective: Float[AnyArray, "*batch starts"]
    log_likelihood: Float[AnyArray, "*batch starts"]
    converged: Bool[AnyArray, "*batch starts"]
    flat: Bool[AnyArray, "*batch starts parameters"]
    """For each parameter, whether the objective ignores it."""
    ridge: Bool[AnyArray, "*batch starts"]
    """Whether some combination of parameters leaves the objective unchanged."""
    escaped: Bool[AnyArray, "*batch starts"]
    """Whether the optimum lies at infinity."""


def search(settings: SearchSettings, execution: Execution, given: SearchInput) -> EndPoints:
    surface = surface_of(settings, given.spans, given.lower, given.upper)
    problem = surface.problem()

    def refine(start: Point) -> EndPoints:
        if settings.starts_near:
            return examine(settings, surface, run(Newton(), problem, start).state)
        return examine(settings, surface, polish(problem, start))

    def refine_if_any(start: Point) -> EndPoints:
        return jax.lax.cond(jnp.isnan(start).any(), lambda _: _nowhere(settings), refine, start)

    starts, rows = _starts(settings, execution, given, surface), len(given.spans.gap)
    if settings.alone and not execution.wide and settings.algorithm is None:
        # A grid has few peaks, so skipping the unused starts gains more than vectorising them all.
        found = jax.lax.map(refine_if_any, starts)
    else:
        found = execution.map(refine, starts, rows * len(surface.positions) ** 2)
    order = jnp.argsort(found.objective)
    return jax.tree.map(lambda leaf: leaf[order], found)


def surface_of(settings: SearchSettings, spans: Spans, lower: Array, upper: Array) -> Surface:
    return _SURFACES[settings.structure](settings.family, settings.method, spans, lower, upper)


def _explored(
    settings: SearchSettings, execution: Execution, given: SearchInput, surface: Surface
) -> tuple[Array, Array]:
    """Promising points and the objective at each, from a grid or a global optimiser."""
    rough = surface
    if settings.float32:
        rough = surface_of(settings, *cast((given.spans, given.lower, given.upper), jnp.float32))
    if settings.algorithm is None:
        points, values = grid_starts(rough, settings.size.grid_points, execution, settings.simple)
    else:
        points, values, _ = explore(
            settings.algorithm, rough.likely_problem(), given.key, jnp.arange(settings.size.runs)
        )
    return cast((points, values), jnp.float64)


def _starts(settings: SearchSettings, execution: Execution, given: SearchInput, surface: Surface) -> Array:
    explore = functools.partial(_explored, settings, execution, given, surface)
    if given.explores is None:
        points, values = explore()
    else:
        count = settings.size.runs or settings.size.grid_points * surface.STARTS
        nothing = jnp.zeros((count, len(surface.positions))), jnp.full(count, np.float64(np.inf))
        points, values = jax.lax.cond(given.explores, explore, lambda: nothing)
    if given.seeds is not None:
        seeds = jax.vmap(surface.locate)(jnp.clip(given.seeds, given.lower[None], given.upper[None]))
        points = jnp.concatenate([seeds, points])
        values = jnp.concatenate([jnp.where(jnp.isnan(seeds).any(axis=1), jnp.inf, -jnp.inf), values])

    # Picking the few best in turn is much faster than sorting them all.
    def pick(values: Array, _: None) -> tuple[Array, Point]:
        best = jnp.argmin(values)
        start = jnp.where(values[best] < jnp.inf, points[best], jnp.nan)
        return jnp.where(jnp.arange(len(values)) == best, jnp.inf, values), start

    return jax.lax.scan(pick, values, length=settings.size.starts)[1]


def examine(settings: SearchSettings, surface: Surface, state: Quadratic) -> EndPoints:
    problem, point = surface.problem(), state.point
    movable = problem.lower < problem.upper

    # Move each parameter of the rule far across its range, and any other that can cease to matter further out.
    of_rule, can_be_flat = surface.of_rule, surface.mask_where(lambda declared: declared.if_flat is not None)
    across = jnp.where(point - problem.lower > problem.upper - point, problem.lower, problem.upper)
    moved = jnp.where(of_rule, across, point + jnp.where(point < 0, -5, 5))
    probed = np.flatnonzero(of_rule | can_be_flat)
    probes = jnp.where(np.eye(len(point), dtype=bool)[probed], moved[None], point[None])
    # Near shape 1 and below, the gradient at `repair` 0 says little about the slope just beyond it.
    at_zero = surface.mask_at(settings.family.repairs) & (point == 0)
    nudged = problem.clip(jnp.stack([jnp.where(at_zero, reach, point) for reach in (1, 6)]))
    values, vectors = jax.vmap(surface.evaluate)(jnp.concatenate([probes, nudged, point[None]]))
    probe_changes, nudge_changes, _ = jnp.split(values - values[-1], [len(probes), len(values) - 1])
    unchanged = (jnp.abs(probe_changes) < 1e-8 + 1e-13 * jnp.abs(state.value)) & movable[probed]
    flat = jnp.zeros(len(settings.family.slots), bool).at[np.array(surface.positions)[probed]].set(unchanged)

    free = movable & ~problem.held(point, state.gradient) & ~flat[np.array(surface.positions)]
    hessian = restrict(state.hessian, free)
    norms = jnp.sqrt(jnp.abs(jnp.diag(hessian)))
    pivots = eliminate(hessian / jnp.outer(norms, norms), point)[1]
    tolerance = _CONVERGED + 1e-11 * jnp.abs(state.value)
    converged = (state.promise < tolerance) & ~jnp.any(nudge_changes < -tolerance)

    parameters = snapped(vectors[-1], *surface.axes.bounds)
    objective = state.value / surface.weight
    log_likelihood = -objective if settings.method == "ml" else surface.log_likelihood(parameters)
    ridge = jnp.any(jnp.abs(pivots) < _SINGULAR)
    found = EndPoints(parameters, objective, log_likelihood, converged, flat, ridge, surface.escaped(point))
    return choose((state.value < jnp.inf) & jnp.all(jnp.isfinite(parameters)), found, _nowhere(settings))


def _nowhere(settings: SearchSettings) -> EndPoints:
    """What a start gives that is missing, or that leads to no finite objective."""
    size, no, worst = len(settings.family.slots), jnp.array(False), jnp.array(np.float64(np.inf))
    return EndPoints(
        parameters=jnp.full(size, np.nan, float),
        objective=worst,
        log_likelihood=-worst,
        converged=no,
        flat=jnp.zeros(size, bool),
        ridge=no,
        escaped=no,
    )
