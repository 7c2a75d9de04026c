"""Repeat a fit's search many times over, with other bounds or on other spans."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxgrp.estimation.objectives import least_difference
from jaxgrp.estimation.passes import plan_searches
from jaxgrp.estimation.search.kernel import EndPoints
from jaxgrp.estimation.search.run import find_optima_of_batch
from jaxgrp.estimation.search.stages import plan_stages
from jaxgrp.history.spans import Spans
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import map_members, one_at_a_time
from jaxgrp.numerics.kernel import on_same_device

if TYPE_CHECKING:
    from jaxgrp.estimation.result import Fit

# Below this many, the fit's own compiled search, called in turn, is done before a vectorised one has compiled.
_WORTH_VECTORISING = 1000


def _leading(count: int, found: EndPoints, tolerance: AnyArray) -> tuple[AnyArray, AnyArray | None]:
    """The best log-likelihood, and the parameters of `count` optima, with NaN for those that it lacks."""
    xp, values = namespace(found), found.objective
    best = xp.where(xp.isfinite(values[:, 0]), found.log_likelihood[:, 0], -np.inf)
    if not count:
        return best, None
    distinct = xp.isfinite(values) & (xp.diff(values, axis=1, prepend=-np.inf) > tolerance)
    chosen = xp.argsort(~distinct, axis=1, stable=True)[:, :count, None]
    return best, xp.take_along_axis(xp.where(distinct[..., None], found.parameters, np.nan), chosen, axis=1)


def refit(
    fit: "Fit",
    lower: np.ndarray,
    upper: np.ndarray,
    seeds: np.ndarray | None = None,
    *,
    spans: Spans | None = None,
    nested: bool = True,
    explore: bool = True,
    optima: int = 1,
) -> tuple[np.ndarray, Any]:
    """For each row of bounds, the best log-likelihood (-inf if there is none) and its best few distinct `optima`.

    With `nested` false, only `seeds` add to the search's own starts. With `explore` false as well, they replace them.
    """
    estimator, members = fit.estimator, len(lower)
    if members >= _WORTH_VECTORISING:
        estimator = estimator.with_settings(thorough=False)
    layout = plan_searches(estimator, members, len(fit.spans.gap))
    if members < _WORTH_VECTORISING:
        layout = one_at_a_time(layout)
    given = jax.tree.map(lambda leaf: np.repeat(leaf, layout.size, axis=0), estimator.single_input(fit.history))

    given = given._replace(explores=np.full(layout.size, explore))
    same_bounds = (lower == lower[0]).all() and (upper == upper[0]).all()
    planned = plan_stages(estimator.settings, lower[0], upper[0], nested) if same_bounds else None
    tolerance = np.float64(least_difference(fit.method, fit.objective, fit.history.failures))

    def work(chosen: tuple[Any, ...]) -> tuple[Any, Any]:
        low, high, near, own = chosen
        stages = planned or plan_stages(estimator.settings, low, high, nested)
        batch = given._replace(lower=low, upper=high, seeds=near, spans=own or given.spans)
        found = find_optima_of_batch(stages, batch, layout)
        return on_same_device(_leading, optima, found, tolerance)

    values, parameters = map_members(work, (lower, upper, seeds, spans), layout)
    return np.where(np.isnan(values), -np.inf, values), parameters
