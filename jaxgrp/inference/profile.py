"""The best objective when chosen parameters are held at given values."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxgrp.errors import InputError
from jaxgrp.estimation.result import Fit
from jaxgrp.inference.refit import refit
from jaxgrp.numerics.precision import in_float64

_MOST_POINTS = 1_000_000


@in_float64
def profile(fit: Fit, grid: Mapping[str, ArrayLike]) -> np.ndarray:
    """The log-likelihood, maximised over the other parameters, at given values of some.

    Args:
        fit: A fit by maximum likelihood.
        grid: The values of each held parameter, by name. One parameter gives a profile and two give a surface.

    Returns:
        An array with an axis for each parameter of `grid`. Impossible points are -inf.
    """
    names = fit.estimator.names
    if fit.method != "ml":
        raise InputError("A likelihood profile needs a fit by maximum likelihood. Fit with method ml.")
    if not grid or any(name not in names for name in grid):
        raise InputError(f"The grid must map parameters to values. This fit has: {', '.join(names)}.")
    axes = [np.asarray(values, float).ravel() for values in grid.values()]
    shape = tuple(map(len, axes))
    if not 0 < math.prod(shape) <= _MOST_POINTS:
        raise InputError(f"The grid must have from 1 to {_MOST_POINTS:,} points.")
    lower, upper = (np.tile(edge, (math.prod(shape), 1)) for edge in (fit.estimator.lower, fit.estimator.upper))
    for name, values in zip(grid, np.meshgrid(*axes, indexing="ij"), strict=True):
        position = names.index(name)
        for extreme in (values.min(), values.max()):
            fit.estimator.settings.family.declared[position].domain.check(name, extreme)
        lower[:, position] = upper[:, position] = values.ravel()
    values, _ = refit(fit, lower, upper, np.tile(fit.vector, (len(lower), 1, 1)), optima=0)
    return values.reshape(shape)
