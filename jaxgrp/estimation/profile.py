"""The best objective when chosen parameters are held at given values."""

import math
from collections.abc import Mapping

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxgrp.errors import InputError
from jaxgrp.estimation.batch import plan_chunks
from jaxgrp.estimation.result import Fit
from jaxgrp.estimation.search import Found
from jaxgrp.estimation.strategy import optima
from jaxgrp.numerics.batching import ALONE, in_parallel, join, take_padded
from jaxgrp.numerics.precision import in_float64
from jaxgrp.process.part import check_domain

# Below this many points the fit's own compiled search, called in turn, is quicker than compiling a batched one.
_WORTH_A_BATCH = 1000
_MOST_POINTS = 1_000_000


def refit(fit: Fit, lower: np.ndarray, upper: np.ndarray, seeds: np.ndarray | None = None) -> Found:
    """The best optimum of the fit's history under each row of bounds."""
    request, layout, size = fit.request, ALONE, 1
    if len(lower) >= _WORTH_A_BATCH:
        request = request.with_plan(thorough=False)
        layout, size = plan_chunks(request, len(lower), len(fit.history.spans.gap))
    task = jax.tree.map(lambda leaf: np.repeat(leaf, size, axis=0), request.single_task(fit.history))
    if seeds is None:
        seeds = np.broadcast_to(fit.vector, lower.shape)

    def work(start: int) -> Found:
        low, high, near = take_padded((lower, upper, seeds), start, size)
        found = optima(request.plan, task._replace(lower=low, upper=high, seeds=near[:, None]), layout)
        return Found(*(leaf[:, 0] for leaf in found))

    return join(list(in_parallel(work, range(0, len(lower), size))), len(lower))


@in_float64
def profile(fit: Fit, grid: Mapping[str, ArrayLike]) -> np.ndarray:
    """The log-likelihood maximised over the other parameters, with one axis for each parameter of `grid`.

    One parameter gives a profile and two give a surface. Impossible points are -inf.
    """
    names = fit.request.names
    if fit.method != "ml":
        raise InputError("A likelihood profile needs a fit by maximum likelihood. Fit with method ml.")
    if not grid or any(name not in names for name in grid):
        raise InputError(f"The grid must map parameters to values. This fit has: {', '.join(names)}.")
    axes = [np.asarray(values, float).ravel() for values in grid.values()]
    shape = tuple(map(len, axes))
    if not 0 < math.prod(shape) <= _MOST_POINTS:
        raise InputError(f"The grid must have from 1 to {_MOST_POINTS:,} points.")
    lower, upper = (np.tile(edge, (math.prod(shape), 1)) for edge in (fit.request.lower, fit.request.upper))
    for name, values in zip(grid, np.meshgrid(*axes, indexing="ij"), strict=True):
        position = names.index(name)
        check_domain(fit.request.plan.family.slots[position].field, values.min())
        check_domain(fit.request.plan.family.slots[position].field, values.max())
        lower[:, position] = upper[:, position] = values.ravel()
    return refit(fit, lower, upper).log_likelihood.reshape(shape)
