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


def standard_errors(family: ModelFamily, _: None, group: tuple[Spans, Array, Array]) -> Array:
    """The kernel."""
    return each(functools.partial(_standard_errors, family), *group)


def _standard_errors(family: ModelFamily, spans: Spans, estimate: Array, free: Array) -> Array:
    """Steps are relative to each estimate, which keeps the Hessian in range for any time unit."""
    unit = jnp.where(estimate == 0, 1, jnp.abs(estimate))

    def objective(step: Array) -> Array:
        return -total_log_likelihood(family.build(estimate + unit * step), spans)

    hessian = restrict(second_order(objective, jnp.zeros_like(estimate))[2], free)
    norms = jnp.sqrt(jnp.diag(hessian))
    inverse, pivots = jax.vmap(eliminate, (None, 0))(hessian / jnp.outer(norms, norms), jnp.eye(len(free)))
    return jnp.where(jnp.all(pivots > 1e-10), unit * jnp.sqrt(jnp.diag(inverse)) / norms, jnp.nan)


def wald(estimator: Estimator, members: Members, estimates: np.ndarray, status: np.ndarray, level: float) -> Wald:
    family = estimator.settings.family
    if estimator.settings.method != "ml":
        nothing = np.full(estimates.shape, np.nan)
        return Wald(nothing, nothing, nothing, np.full(len(status), 5))
    held = on_bound(estimates, estimator.lower, estimator.upper)
    free = estimator.free & ~held
    layout = plan_layout(len(status), _ROW_BYTES * members.rows * len(family.slots) ** 2, _GROUPS)

    def work(numbers: np.ndarray) -> Any:
        group = (members.spans(numbers, layout), estimates[numbers], free[numbers])
        return batched(standard_errors, family, layout)(None, group)

    errors = map_members(work, np.arange(len(status)), layout)
    irregular = np.any(estimates[:, family.positions("tsallis_q")] <= 0, axis=1)
    doubts = [~np.isin(status, (CONVERGED, ON_BOUND)), irregular, np.isnan(errors).any(axis=1), held.any(axis=1)]
    reason = np.select(doubts, [2, 4, 3, 1])
    errors = np.where(free & (reason <= 1)[:, None], errors, np.nan)
    reach = NormalDist().inv_cdf((1 + level) / 2) * errors
    with np.errstate(all="ignore"):
        limits = [_limits(estimator, i, estimates[:, i], reach[:, i]) for i in range(len(family.slots))]
    return Wald(errors, *np.transpose(limits, (1, 2, 0)), reason)  # type: ignore[call-arg]


def _limits(estimator: Estimator, position: int, value: np.ndarray, reach: np.ndarray) -> np.ndarray:
    field, sides = estimator.settings.family.slots[position].field, np.array([[-1.0], [1.0]])
    low, high = estimator.lower[position], estimator.upper[position]
    if field in ("coefficient", "growth"):
        limits = value + sides * reach
    elif field == "tsallis_q":
        limits = 2 - (2 - value) * np.exp(-sides * reach / (2 - value))
    elif field in ("scale", "shape", "sigma", "heterogeneity", "speedup"):
        limits = value * np.exp(sides * reach / value)
    else:
        share = (value - low) / (high - low)
        logit = np.log(share / (1 - share)) + sides * reach / (high - low) / (share * (1 - share))
        limits = low + (high - low) / (1 + np.exp(-logit))
    return np.clip(limits, low, high)
