"""One sample's fit, with its standard errors and profile intervals."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, PRNGKeyArray

from jaxgrp.errors import InputError, require_choice, require_level
from jaxgrp.estimation import status as statuses
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.objectives import METHODS, check_calendar
from jaxgrp.estimation.passes import Estimates, best_of
from jaxgrp.estimation.profile_limits import drop_for, profile_limits, profile_settings
from jaxgrp.estimation.search.kernel import SearchInput
from jaxgrp.estimation.search.run import find_optima
from jaxgrp.estimation.search.settings import SearchSettings
from jaxgrp.estimation.search.stages import Stages
from jaxgrp.estimation.wald import errors_of_one
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.models import likelihood
from jaxgrp.models.coordinates import Range
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray, is_traced, namespace
from jaxgrp.numerics.execution import Execution, execution_for
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.streams import Purpose, from_jax_key, purpose_key
from jaxgrp.optimize.implicit import Box, at_optimum
from jaxgrp.pure.data import is_complete, require_one
from jaxgrp.simulation.sample import Sample

STATUSES = (*statuses.STATUSES, "too_few_failures", "incomplete")
"""The names of the codes in a fit's `status`. The last two give NaN for every estimate."""


_NO_BOUND = 1e300
"""It stands for inf, so that every leaf of a sound fit is finite."""


class _Fields(NamedTuple):
    model: Model
    parameters: dict[str, Float[Array, ""]]
    log_likelihood: Float[Array, ""]
    objective: Float[Array, ""]
    status: Int[Array, ""]


@jax.tree_util.register_pytree_with_keys_class
class Fitted(_Fields):
    """One fit, as a named tuple of arrays.

    Attributes:
        model: The model at the estimates.
        parameters: The estimates, by name.
        log_likelihood: At the estimates.
        objective: The value that the method minimised.
        status: An index into `STATUSES`.
    """

    _bounds: Any = None  # The search's. They are leaves but no field, so that the tuple still unpacks into five.

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], None]:
        children = self._asdict() | {"_bounds": self._bounds}
        return [(jax.tree_util.GetAttrKey(name), value) for name, value in children.items()], None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> "Fitted":
        *fields, bounds = children
        fitted = cls(*fields)
        fitted._bounds = bounds
        return fitted

    def _replace(self, **changes: Any) -> "Fitted":  # type: ignore[misc]
        return self.tree_unflatten(None, (*super()._replace(**changes), self._bounds))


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

    Args:
        data: One sample, which may be a fleet, or a history.
        model: As for `jaxgrp.fit`.
        method: As for `jaxgrp.fit`.
        optimizer: As for `jaxgrp.fit`.
        bounds: As for `jaxgrp.fit`.
        fix: As for `jaxgrp.fit`.
        repair_by_type: As for `jaxgrp.fit`.
        key: For searches that draw random numbers. None for a fixed one.

    Returns:
        The best optimum, with its status.
    """
    require_float64()
    require_one(data)
    spans = likelihood.spans_for(ModelFamily.parse(model).dated, data)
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
    fields = _fit(estimator.stages, execution_for(), data.types, data.covariates, given, is_complete(data))
    edges = (list(np.clip(edge, -_NO_BOUND, _NO_BOUND)) for edge in (estimator.lower, estimator.upper))
    return Fitted.tree_unflatten(None, (*fields, tuple(edges)))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _fit(
    stages: Stages,
    execution: Execution,
    types: tuple[str, ...],
    covariates: tuple[str, ...],
    given: SearchInput,
    complete: Any,
) -> _Fields:
    family, spans, method = stages.family, given.spans, stages.searches[-1].settings.method
    enough = spans.failed.any() & (spans.observed.sum() >= jnp.sum((given.lower < given.upper) & ~family.derived))
    best = best_of(
        None, find_optima(stages, execution, lax.stop_gradient(given)), given.lower, given.upper, enough & complete
    )

    def objective(method: str, vector: Array, data: tuple[Spans, tuple[Array, Array]]) -> Array:
        spans, edges = data
        model = family.build(family.completed(vector, spans, *edges))
        return METHODS[method].objective(model, likelihood.Exposure.of(spans))

    box = Box(*(jnp.where(family.derived, best.parameters, edge) for edge in (given.lower, given.upper)))
    data = spans, (given.lower, given.upper)
    vector, value = at_optimum(functools.partial(objective, method), data, best.parameters, best.objective, box)
    vector = jnp.where(jnp.isnan(value), jnp.nan, family.completed(vector, spans, given.lower, given.upper))
    status = jnp.where(enough, best.status, STATUSES.index("too_few_failures"))
    return _Fields(
        model=family.labelled(vector, types, covariates),
        parameters=dict(zip(family.names(types, covariates), vector, strict=True)),
        log_likelihood=-value
        if method == "ml"
        else jnp.where(jnp.isnan(value), jnp.nan, -objective("ml", vector, data)),
        objective=value,
        status=jnp.where(complete, status, STATUSES.index("incomplete")).astype(jnp.int32),
    )


class _Search(NamedTuple):
    """What was fitted."""

    family: ModelFamily
    names: tuple[str, ...]
    bounds: Float[AnyArray, "2 parameters"]


def _search_of(found: Fitted, data: Sample | History) -> tuple[_Search, Estimates]:
    require_float64()
    require_one(data)
    if not isinstance(found, Fitted) or found._bounds is None:
        raise InputError("Expected what jaxgrp.pure.fit returns. A fit from jaxgrp.fit has its own `intervals()`.")
    if jnp.ndim(found.status):
        raise InputError("This takes one fit, and was given a batch. Apply it with jax.vmap.")
    family = ModelFamily.parse(found.model.name, len(data.types), len(data.covariates))
    if found.model.types and set(family.names(data.types, data.covariates)) != set(found.parameters):
        family = ModelFamily.parse(found.model.name, len(data.types), len(data.covariates), repair_by_type=True)
    if set(names := family.names(data.types, data.covariates)) != set(found.parameters):
        raise InputError("These data have other types or covariates than the fit. Give the data that were fitted.")
    xp = namespace(found._bounds)
    bounds = xp.asarray(found._bounds)
    bounds = xp.where(xp.abs(bounds) < _NO_BOUND, bounds, xp.where(bounds > 0, np.inf, -np.inf))
    vector = jnp.stack([found.parameters[name] for name in names])
    return _Search(family, names, bounds), Estimates(vector, found.objective, found.log_likelihood, found.status)


def _checked(family: ModelFamily, spans: Spans, found: Estimates) -> Estimates:
    """A fit of other data, or by another method, counts as having no optimum."""
    value = likelihood.total_log_likelihood(family.build(found.parameters), spans)
    same = jnp.abs(value - found.log_likelihood) <= 1e-6 * (1 + jnp.abs(value))
    same &= found.objective == -found.log_likelihood
    return found._replace(status=jnp.where(same, found.status, statuses.NOT_CONVERGED))


@functools.partial(jax.jit, static_argnums=0)
def _errors(family: ModelFamily, bounds: Array, spans: Spans, found: Estimates) -> Array:
    return errors_of_one(family, bounds[0], bounds[1], spans, found.parameters, _checked(family, spans, found).status)


@functools.partial(jax.jit, static_argnums=0)
def _limits(static: Any, bounds: Array, drop: Array, spans: Spans, found: Estimates) -> Array:
    return profile_limits(static, bounds, drop, spans, _checked(static[0].family, spans, found))[0]


def standard_errors(found: Fitted, data: Sample | History) -> dict[str, Float[Array, ""]]:
    """Standard errors, from the Hessian of the log-likelihood.

    Args:
        found: What `fit` returned, by maximum likelihood.
        data: The data that it was given.

    Returns:
        One for each parameter, by name. It is NaN for one that is fixed or on its bound, which the others take as
        known. All are NaN if the fit has no unique, regular optimum, or is no maximum of these data's likelihood.
    """
    search, estimates = _search_of(found, data)
    spans = likelihood.spans_for(search.family.dated, data)
    return dict(zip(search.names, _errors(search.family, search.bounds, spans, estimates), strict=True))


class Limits(NamedTuple):
    """The two ends of an interval.

    Attributes:
        lower: The lowest plausible value.
        upper: The highest.
    """

    lower: Float[Array, ""]
    upper: Float[Array, ""]


def profile_interval(found: Fitted, data: Sample | History, name: str, *, level: float = 0.95) -> Limits:
    """The range of a parameter's values that a likelihood-ratio test does not reject. It has no derivatives.

    It follows a few peaks only. Under a baseline that is not single-peaked, such as the q-Weibull, an end may fall
    short; the `intervals()` of `jaxgrp.fit` search afresh at every value.

    Args:
        found: What `fit` returned, by maximum likelihood.
        data: The data that it was given.
        name: The parameter, such as `repair`. It is not traced.
        level: The confidence level. It is not traced.

    Returns:
        The two ends, either of which may be a bound. One is NaN if it was not found. Both are if the fit has no
        optimum, or is no maximum of these data's likelihood.
    """
    search, estimates = _search_of(found, data)
    require_level(level)
    family, known = search.family, not is_traced(search.bounds)
    free = ~family.derived & (np.less(*search.bounds) if known else True)
    require_choice("estimated parameter", name, [one for one, own in zip(search.names, free, strict=True) if own])
    grouped = data.spans.grouped
    settings = profile_settings(family, search.bounds, grouped) if known else SearchSettings(family, grouped=grouped)
    static = settings, execution_for(), (search.names.index(name),)
    spans = likelihood.spans_for(family.dated, data)
    return Limits(*_limits(static, search.bounds, drop_for(level), *lax.stop_gradient((spans, estimates))))
