"""Standard errors from the Hessian of the log-likelihood, and intervals that stay in each parameter's range."""

import functools
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.passes import Members
from jaxgrp.estimation.status import CONVERGED, ON_BOUND, on_bound
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import total_log_likelihood
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import batched, each, map_members, plan_layout
from jaxgrp.optimize.newton import eliminate, restrict, second_order

_ROW_BYTES = 64
_GROUPS = 32
REASONS = (
    "",
    "an estimate on its bound has none; the others take it as known",
    "the fit has no unique optimum",
    "the Hessian is not positive definite",
    "with tsallis_q at or below 0 the likelihood is not regular at the end of the support",
    "the Hessian of a KLS objective is not an information matrix",
)


class Wald(NamedTuple):
    """(members, parameters) arrays, NaN where there is no standard error, and why (an index into REASONS)."""

    error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    reason: np.ndarray


def standard_errors(family: ModelFamily, bounds: Array, group: tuple[Spans, Array]) -> Array:
    """The kernel."""
    return each(functools.partial(_from_hessian, family, *bounds), *group)


def _is_free(family: ModelFamily, lower: AnyArray, upper: AnyArray, estimates: AnyArray) -> AnyArray:
    estimated = np.broadcast_to(~family.derived, estimates.shape)
    movable = namespace(lower).broadcast_to(lower < upper, estimates.shape)
    return estimated & movable & ~on_bound(estimates, lower, upper)


def _from_hessian(family: ModelFamily, lower: Array, upper: Array, spans: Spans, estimate: Array) -> Array:
    """Steps are relative to each estimate, which keeps the Hessian in range for any time unit."""
    unit, free = jnp.where(estimate == 0, 1, jnp.abs(estimate)), _is_free(family, lower, upper, estimate)

    def objective(step: Array) -> Array:
        return -total_log_likelihood(family.build(family.completed(estimate + unit * step, spans, lower, upper)), spans)

    hessian = restrict(second_order(objective, jnp.zeros_like(estimate))[2], free)
    norms = jnp.sqrt(jnp.diag(hessian))
    inverse, pivots = jax.vmap(eliminate, (None, 0))(hessian / jnp.outer(norms, norms), jnp.eye(len(free)))
    return jnp.where(jnp.all(pivots > 1e-10), unit * jnp.sqrt(jnp.diag(inverse)) / norms, jnp.nan)


def _judged(
    family: ModelFamily, lower: AnyArray, upper: AnyArray, estimates: AnyArray, status: AnyArray, errors: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """The errors that can be trusted, and the reason for any that cannot. For one fit or a batch."""
    xp = namespace((estimates, errors))
    floors = np.broadcast_to([declared.regular_above for declared in family.declared], estimates.shape)
    doubts = [
        (status != CONVERGED) & (status != ON_BOUND),
        (estimates <= floors).any(axis=-1),
        xp.isnan(errors).any(axis=-1),
        on_bound(estimates, lower, upper).any(axis=-1),
    ]
    reason = xp.select(doubts, [2, 4, 3, 1])
    return xp.where(_is_free(family, lower, upper, estimates) & (reason <= 1)[..., None], errors, np.nan), reason


def errors_of_one(
    family: ModelFamily, lower: Array, upper: Array, spans: Spans, estimate: Array, status: Array
) -> Array:
    """Pure. NaN where there is no standard error."""
    return _judged(family, lower, upper, estimate, status, _from_hessian(family, lower, upper, spans, estimate))[0]


def wald(estimator: Estimator, members: Members, estimates: np.ndarray, status: np.ndarray, level: float) -> Wald:
    family = estimator.settings.family
    if estimator.settings.method != "ml":
        nothing = np.full(estimates.shape, np.nan)
        return Wald(nothing, nothing, nothing, np.full(len(status), 5))
    bounds = np.stack([estimator.lower, estimator.upper])
    layout = plan_layout(len(status), _ROW_BYTES * members.rows * len(family.slots) ** 2, _GROUPS)

    def work(numbers: np.ndarray) -> Any:
        return batched(standard_errors, family, layout)(bounds, (members.spans(numbers, layout), estimates[numbers]))

    errors = map_members(work, np.arange(len(status)), layout)
    errors, reason = _judged(family, estimator.lower, estimator.upper, estimates, status, errors)
    reach = NormalDist().inv_cdf((1 + level) / 2) * errors
    with np.errstate(all="ignore"):
        limits = [_limits(estimator, i, estimates[:, i], reach[:, i]) for i in range(len(family.slots))]
    return Wald(errors, *np.transpose(limits, (1, 2, 0)), reason)  # type: ignore[call-arg]


def _limits(estimator: Estimator, position: int, value: np.ndarray, reach: np.ndarray) -> np.ndarray:
    bounds = estimator.lower[position], estimator.upper[position]
    coordinate = estimator.settings.family.declared[position].coordinate
    return np.clip(coordinate.around(value, reach, bounds), *bounds) if coordinate else np.stack([reach, reach])
