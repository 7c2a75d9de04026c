"""What each method minimises: minus the log-likelihood, or a Kullback-Leibler divergence of survival (KLS)."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrp.errors import CannotFitError, InputError, require_choice
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.models.baselines import weibull_integrals
from jaxgrp.models.baselines.moments import hazard_area, moment
from jaxgrp.models.baselines.weibull import Weibull
from jaxgrp.models.extras.calendar import Months
from jaxgrp.models.family import ModelFamily, family_of
from jaxgrp.models.likelihood import (
    Exposure,
    Rows,
    bound_to,
    nan_if_incomplete,
    require_counts_suffice,
    require_one_kind_of_luck,
    spans_for,
    summed_log_likelihood,
)
from jaxgrp.models.model import Model, log_multiplier
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.quadrature import COARSE
from jaxgrp.simulation.sample import Sample

CALENDAR_WARNING = (
    "kls-calendar is not a consistent estimator: its answer is set by the bounds, however much data there is. "
    "Use it to reproduce the KLS paper, and --method kls or ml for estimates."
)
CALENDAR_NEEDS = (
    "kls-calendar has no meaning here: its weights count down along one system's failures, so it needs a single "
    "system, observed from new to its last failure, with no planned events. Use --method kls."
)


def require_method_applies(method: str, family: ModelFamily) -> None:
    require_one_kind_of_luck(family.heterogeneous, Months in family.extras)
    if method != "ml" and family.extras:
        raise CannotFitError(f"KLS has no form for +{family.extras[0].name}. Use --method ml.")
    if method != "ml" and family.heterogeneous:
        raise CannotFitError("KLS scores each gap alone, so it cannot learn that systems differ. Use --method ml.")
    if method != "ml" and not family.rule.age_alone:
        raise CannotFitError("KLS needs each gap's mean, which a reduced intensity need not have. Use --method ml.")


def _areas(model: Model, rows: Exposure, limit: Rows) -> tuple[Rows, Rows]:
    """For each span: the integral of -ln R over it, and the integral of R up to `limit`."""
    spans, (baseline, age) = rows.spans, rows.along(model)
    effect, limit = log_multiplier(model.coefficients, spans.covariates), jnp.where(spans.observed, limit, rows.length)
    multiplier = jnp.exp(effect)
    if type(baseline) is Weibull:
        area = weibull_integrals.hazard_area(baseline, rows.length, age)
        return multiplier * area, weibull_integrals.limited_mean(baseline, age, limit, effect)
    lived = moment(baseline, 1, age, COARSE, limit, multiplier)
    return multiplier * hazard_area(baseline, rows.length, age, COARSE), lived


def _count(spans: Spans) -> Array:
    return jnp.sum(spans.observed, dtype=spans.gap.dtype)


def kls(model: Model, rows: Exposure) -> Array:
    """The mean divergence between each gap's observed step and its survival function. A proper scoring rule."""
    area, lived = _areas(model, rows, rows.spans.left)
    return jnp.sum(jnp.where(rows.spans.observed, area - rows.length + lived, 0)) / _count(rows.spans)


def kls_calendar(model: Model, rows: Exposure) -> Array:
    """The paper's form, in which gap i of n stands against the constant 1 - i / n."""
    earlier = jnp.arange(len(rows.length), dtype=rows.length.dtype)
    level = jnp.where(rows.spans.observed, 1 - earlier / _count(rows.spans), 1)
    area, lived = _areas(model, rows, rows.spans.gap)
    return jnp.sum(jnp.where(rows.spans.observed, level * (rows.length * (jnp.log(level) - 1) + area) + lived, 0))


class Method(NamedTuple):
    objective: Callable[[Model, Exposure], Array]
    weight: Callable[[Spans], Array]
    """Takes the time unit out of the objective, so that one tolerance serves every method."""


METHODS = {
    "ml": Method(lambda *arguments: -summed_log_likelihood(*arguments), lambda spans: jnp.ones((), spans.gap.dtype)),
    "kls": Method(kls, lambda spans: _count(spans) / spans.mean_gap()),
    "kls-calendar": Method(kls_calendar, lambda spans: 1 / spans.mean_gap()),
}


def least_difference(method: str, best: float, failures: int) -> float:
    """Optima whose objectives are closer than this count as one. KLS is in the units of time."""
    return 1e-4 if method == "ml" else 1e-4 * abs(best) / failures


def objective(model: Model, history: History, method: str = "ml") -> Array:
    """What `fit` minimises. Pure: `jit`, `vmap` and `grad` apply.

    Args:
        model: One model.
        history: The events of one system or of a fleet.
        method: `ml`, `kls` or `kls-calendar`.

    Returns:
        Minus the log-likelihood, or the divergence.
    """
    require_float64()
    require_choice("method", method, METHODS)
    if method == "kls-calendar":
        check_calendar(history)
    model = bound_to(model, history)
    require_method_applies(method, family_of(model))
    if history.spans.grouped:
        require_counts_suffice(model, method)
    return nan_if_incomplete(_evaluate(method, model, spans_for(model.dated, history)), model, history)


@functools.partial(jax.jit, static_argnums=0)
def _evaluate(method: str, model: Model, spans: Spans) -> Array:
    return METHODS[method].objective(model, Exposure.of(spans))


def check_calendar(data: History | Sample) -> None:
    if isinstance(data, Sample):
        unsuited = len(data.spans.gap) > data.capacity or data.events is not None  # An end, or a fleet.
    else:  # A history that has passed through `jit` has no labels, and its rows are traced.
        unsuited = bool(data.labels) and bool(data.systems > 1 or not data.rows.failed.all() or data.starts.any())
    if unsuited:
        raise InputError(CALENDAR_NEEDS)
