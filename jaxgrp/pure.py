"""Sampling, likelihood, fitting and optimising as pure functions: `jit`, `vmap` and `grad` apply.

Keys are `jax.random` keys. Nothing here raises for bad data: trouble is a flag, a status or NaN.
Every function needs float64; see `jax.enable_x64`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int, PRNGKeyArray

from jaxgrp.errors import InputError, require_count
from jaxgrp.estimation import status as statuses
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.objectives import METHODS, check_calendar
from jaxgrp.estimation.passes import best_of
from jaxgrp.estimation.search.kernel import SearchInput
from jaxgrp.estimation.search.run import find_optima
from jaxgrp.estimation.search.stages import Stages
from jaxgrp.history.history import History
from jaxgrp.history.spans import END, Spans
from jaxgrp.limits import MOST_ROWS
from jaxgrp.models import likelihood
from jaxgrp.models.model import Model
from jaxgrp.models.part import Range
from jaxgrp.numerics.execution import Execution, execution_for
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.streams import Key, Purpose, from_jax_key, purpose_key
from jaxgrp.optimize import ParticleSwarm
from jaxgrp.optimize.driver import Algorithm, Point
from jaxgrp.optimize.implicit import Box, at_optimum
from jaxgrp.optimize.runs import minima
from jaxgrp.simulation.count import accumulated_hazard
from jaxgrp.simulation.sample import Sample, Setup, is_sound, set_up
from jaxgrp.simulation.schedules.horizon import Types

__all__ = ["STATUSES", "Sample", "expected_count", "fit", "from_gaps", "log_likelihood", "minimize", "sample"]

STATUSES = (*statuses.STATUSES, "too_few_failures", "incomplete")
"""The names of the codes in a fit's `status`. The last two give NaN for every estimate."""


def sample(
    key: PRNGKeyArray,
    model: Model,
    *,
    events: int | None = None,
    horizon: ArrayLike | None = None,
    capacity: int | None = None,
    types: Types = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    service_every: ArrayLike | None = None,
    service_type: str = "planned",
) -> Sample:
    """A new system, followed for `events` failures, or to `horizon` with room for `capacity` failures and services.

    `complete` is false if the capacity ran out, the failures piled up, or a parameter or time is out of its range.
    The gaps have the derivatives of this one path, which miss a failure's crossing a service or the horizon.
    The other arguments are those of `jaxgrp.simulate`; `events`, `capacity`, `types` and `service_type` are not traced.
    """
    require_float64()
    stream = Key(*(word[None] for word in from_jax_key(key)))
    setup, labels = set_up(model, horizon, events, types, covariates, service_every, service_type)
    room = events if capacity is None else capacity
    if room is None:
        raise InputError("Arrays have a fixed size, so a horizon needs a capacity: the most failures to make room for.")
    require_count("capacity", room, MOST_ROWS)
    spans, complete = _draw(setup, stream, room, room + (horizon is not None))
    return Sample(spans, complete, room, labels, tuple(covariates or ()), service_every is not None)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _draw(setup: Setup, stream: Key, capacity: int, rows: int) -> tuple[Spans, Array]:
    walkers, spans = setup.draw(stream, rows)
    complete = is_sound(walkers, spans) & (walkers.failures <= capacity) & setup.is_possible()
    return jax.tree.map(lambda leaf: leaf[0], (spans, complete))


def from_gaps(gaps: Float[ArrayLike, " capacity"], *, end: ArrayLike | None = None) -> Sample:
    """One system's times between failures, which may be traced. Zeros after the last are padding.

    `end` is when observation stopped, counted from new. `complete` is false if a gap is negative or not finite,
    if a 0 comes before a later gap, or if `end` comes before the last failure.
    """
    require_float64()
    values = jnp.asarray(gaps, float)
    if values.ndim != 1 or not values.size:
        raise InputError("from_gaps takes one system's gaps. For a batch, use jax.vmap(jaxgrp.pure.from_gaps).")
    complete = jnp.all((values >= 0) & (values < jnp.inf)) & ~jnp.any((values[:-1] == 0) & (values[1:] > 0))
    if end is None:
        return Sample(Spans.of_gaps(values), complete, len(values))
    spans, waited = Spans.of_gaps(jnp.append(values, 0)), jnp.asarray(end, float) - jnp.sum(values)
    last = jnp.arange(len(values) + 1) == jnp.sum(values > 0)
    spans = spans._replace(
        gap=jnp.where(last, jnp.maximum(waited, 0), spans.gap), kind=jnp.where(last, END, spans.kind)
    )
    in_time = (waited >= -1e-12 * jnp.sum(values)) & (waited < jnp.inf)
    return Sample(spans._replace(left=jnp.maximum(end - spans.elapsed, spans.gap)), complete & in_time, len(values))


def log_likelihood(model: Model, data: Sample | History) -> Float[Array, ""]:
    """-inf if the data are impossible under the model, and NaN for a sample that is not complete."""
    _require_one(data)
    return likelihood.log_likelihood(model, data)  # type: ignore[arg-type]


def _require_one(data: object) -> None:
    if not isinstance(data, Sample | History):
        raise InputError(f"Expected a sample or a History, not {type(data).__name__}. Use pure.from_gaps.")
    if data.spans.gap.ndim != 1:
        raise InputError("This takes one sample, and was given a batch. Apply it with jax.vmap.")


def expected_count(
    key: PRNGKeyArray,
    model: Model,
    *,
    horizon: ArrayLike,
    capacity: int,
    types: Types = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    service_every: ArrayLike | None = None,
    service_type: str = "planned",
) -> Float[Array, ""]:
    """One path's unbiased estimate of a new system's failures by `horizon`, with an unbiased gradient.

    It is the hazard that the path accumulates. Average it over keys. Its first and second derivatives estimate those
    of the expected count, by the model's parameters, `horizon`, `service_every` and the covariates.
    It and its gradient are NaN if the path has more than `capacity` failures and services.
    """
    require_float64()
    require_count("capacity", capacity, MOST_ROWS)
    setup, _ = set_up(model, horizon, None, types, covariates, service_every, service_type)
    return accumulated_hazard(setup, from_jax_key(key), capacity)


class Fitted(NamedTuple):
    model: Model
    parameters: dict[str, Float[Array, ""]]
    log_likelihood: Float[Array, ""]
    objective: Float[Array, ""]
    status: Int[Array, ""]
    """An index into STATUSES."""


def fit(
    data: Sample | History,
    model: str = "weibull/kijima1",
    *,
    method: str = "ml",
    optimizer: str = "auto",
    bounds: Mapping[str, Range] | None = None,
    fix: Mapping[str, float] | None = None,
    repair_by_type: bool = False,
    key: PRNGKeyArray | None = None,
) -> Fitted:
    """The search of `jaxgrp.fit_batch`, for one sample. Only `data` and `key` may be traced.

    Derivatives with respect to the data are those of the optimum itself; a parameter on its bound has none.
    """
    require_float64()
    _require_one(data)
    spans = data.spans
    estimator = Estimator.of(
        model,
        data.types,
        data.covariates,
        method=method,
        optimizer=optimizer,
        bounds=bounds,
        fix=fix,
        repair_by_type=repair_by_type,
        grouped=spans.grouped,
    )
    family = estimator.settings.family
    if spans.grouped:
        likelihood.require_counts_suffice(family, method)
    if method == "kls-calendar":
        check_calendar(data)
    stream = purpose_key(0, Purpose.SEARCH) if key is None else from_jax_key(key)
    given = SearchInput(spans, estimator.lower, estimator.upper, stream)
    complete = data.complete if isinstance(data, Sample) else True
    return _fit(estimator.stages, execution_for(), data.types, data.covariates, given, complete)


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _fit(
    stages: Stages,
    execution: Execution,
    types: tuple[str, ...],
    covariates: tuple[str, ...],
    given: SearchInput,
    complete: Any,
) -> Fitted:
    family, spans, method = stages.family, given.spans, stages.searches[-1].settings.method
    enough = spans.failed.any() & (spans.observed.sum() >= jnp.sum(given.lower < given.upper))
    best = best_of(
        None, find_optima(stages, execution, lax.stop_gradient(given)), given.lower, given.upper, enough & complete
    )

    def objective(method: str, vector: Array, spans: Spans) -> Array:
        return METHODS[method].objective(family.build(vector), likelihood.Exposure.of(spans))

    box = Box(given.lower, given.upper)
    vector, value = at_optimum(functools.partial(objective, method), spans, best.parameters, best.objective, box)
    status = jnp.where(enough, best.status, STATUSES.index("too_few_failures"))
    return Fitted(
        model=family.labelled(vector, types, covariates),
        parameters=dict(zip(family.names(types, covariates), vector, strict=True)),
        log_likelihood=-value
        if method == "ml"
        else jnp.where(jnp.isnan(value), jnp.nan, -objective("ml", vector, spans)),
        objective=value,
        status=jnp.where(complete, status, STATUSES.index("incomplete")).astype(jnp.int32),
    )


class Minimum(NamedTuple):
    point: Point
    value: Float[Array, ""]
    """inf if no feasible point was found."""
    steps: Int[Array, ""]


def minimize(
    key: PRNGKeyArray,
    objective: Callable[[Point], Array],
    lower: ArrayLike,
    upper: ArrayLike,
    algorithm: Algorithm | None = None,
    *,
    refine: bool = False,
) -> Minimum:
    """One run of a global optimiser within a box. `refine` follows it with gradient steps.

    Derivatives with respect to whatever `objective` closes over are those of the minimum itself, and so
    are only as good as the run came near it. The bounds count as constants. Derivatives need a smooth minimum:
    they are NaN at an edge of the feasible region, and cannot be trusted at a kink.
    """
    require_float64()
    low, high = (lax.stop_gradient(jnp.atleast_1d(jnp.asarray(edge, float))) for edge in (lower, upper))
    if low.ndim != 1 or low.shape != high.shape:
        raise InputError("lower and upper must be vectors of one length.")
    # `jax.closure_convert` would leave traced integers, such as a sample's, in the closure.
    traced = jax.make_jaxpr(objective)(low)
    program, closed_over = traced.jaxpr, list(traced.consts)

    def explicit(point: Point, data: list[Array]) -> Array:
        return jax.core.eval_jaxpr(program, data, point)[0]

    arguments = (lax.stop_gradient(closed_over),)
    found = minima(
        explicit, algorithm or ParticleSwarm(), refine, low, high, from_jax_key(key), np.arange(1), arguments
    )
    point, value, steps = (leaf[0] for leaf in found)
    near = 1e-9 * (high - low)
    return Minimum(*at_optimum(explicit, closed_over, point, value, Box(low + near, high - near)), steps)
