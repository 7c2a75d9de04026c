"""The renewal equation of a Kijima I process, solved without simulation.

The age after a failure at time s is repair * s, whatever came before. The last failure before t came at
some s or never, so F(t) = the integral of R(t - s | repair * s) dM(s), with M the expected count.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxgrp.errors import InputError, require_count, require_positive
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.model import Model
from jaxgrp.models.rules import KijimaI, Minimal, Renewal
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.quadrature import COARSE

_GAUSS = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)


class RenewalSolution(NamedTuple):
    """A new system's expected failures and failure intensity over time.

    Attributes:
        times: The grid, which is densest near 0. The last time is the horizon.
        expected: The expected number of failures by each time.
        intensity: The expected failures per unit of time, at each time.
        error: An estimate of the error in `expected`, from coarser grids. Raise `points` to lower it.
        intensity_error: The same for `intensity`.
    """

    times: Array
    expected: Array
    intensity: Array
    error: Array
    intensity_error: Array


def solve_renewal(model: Model, horizon: ArrayLike, points: int = 256) -> RenewalSolution:
    """Solve the renewal equation for a new system's expected failures, without simulation.

    It is pure: `jit`, `vmap` and `grad` apply. It needs float64; see `jax.enable_x64`.

    Args:
        model: A model under Kijima I with one `repair`, renewal or minimal repair, with no speedup or heterogeneity.
            Any covariates count as 0.
        horizon: The time up to which to solve.
        points: The number of times in the result, from 2 to 1,024. It is not traced.

    Returns:
        The expected failures and the failure intensity at each time, with their errors.

    Raises:
        InputError: For any other model. Use `jaxgrp.simulate` then.
    """
    require_float64()
    require_count("points", points, most=1024, least=2)
    if not isinstance(horizon, jax.Array):
        require_positive("horizon", horizon)
    repair = {Renewal: 0.0, Minimal: 1.0}.get(type(model.rule), getattr(model.rule, "repair", None))
    if type(model.rule) not in (KijimaI, Renewal, Minimal) or isinstance(repair, dict):
        raise InputError(
            "The renewal equation needs an age that time alone sets: Kijima I with one repair, renewal or minimal. "
            "Use jaxgrp.simulate for other rules."
        )
    if model.speedup is not None:
        raise InputError("The renewal equation needs an age that time alone sets. With a speedup, use jaxgrp.simulate.")
    if model.extras:
        raise InputError(f"The renewal equation has no place for +{model.extras[0].name}. Use jaxgrp.simulate.")
    if model.heterogeneity is not None:
        raise InputError("The renewal equation is that of one known system. With heterogeneity, use jaxgrp.simulate.")
    return _extrapolate(model.baseline, repair, jnp.asarray(horizon, float), points)


@functools.partial(jax.jit, static_argnums=3)
def _extrapolate(baseline: Baseline, repair: Any, horizon: Array, points: int) -> RenewalSolution:
    coarse, middle, fine = (_solve(baseline, repair, horizon, points * k)[:, k - 1 :: k] for k in (1, 2, 4))
    # The scheme is of second order where the solution is smooth. The error allows for a slower rate.
    best, rougher = fine + (fine - middle) / 3, middle + (middle - coarse) / 3
    error = jnp.abs(best - rougher) + jnp.abs(fine - middle) / 3
    return RenewalSolution(_edges(horizon, points)[1:], best[0], best[1], error[0], error[1])


def _edges(horizon: Array, cells: int) -> Array:
    # Cells shrink towards 0, where the intensity is infinite for a shape below 1.
    return horizon * np.linspace(0, 1, cells + 1) ** 2


def _solve(baseline: Baseline, repair: Any, horizon: Array, cells: int) -> Array:
    """The count and the intensity at each cell's end, with the failures of a cell spread evenly over it."""
    edges = _edges(horizon, cells)
    ends, widths, earlier = edges[1:], jnp.diff(edges), np.tri(cells, k=-1, dtype=bool)

    def averages(function: Callable[[Array, Array], Array]) -> Array:
        """The mean of function(t - s, repair * s) over each cell (columns), for each end t (rows)."""
        total = jnp.zeros((cells, cells))
        for node in _GAUSS:
            s = (edges[:-1] + node * widths)[None]
            total += function(jnp.where(earlier, ends[:, None] - s, widths[0]), repair * s) / 2
        own = COARSE.integrate(lambda back, _: function(back * widths, repair * (ends - back * widths)), float)
        return jnp.where(earlier, total, jnp.diag(own))

    failures = solve_triangular(averages(baseline.survival), baseline.cdf(ends), lower=True)
    return jnp.stack([jnp.cumsum(failures), baseline.density(ends) + averages(baseline.density) @ failures])
