"""One run of a global optimiser, with the derivatives of its minimum."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int, PRNGKeyArray

from jaxgrp.errors import InputError
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.streams import from_jax_key
from jaxgrp.optimize import ParticleSwarm
from jaxgrp.optimize.driver import Algorithm, Point
from jaxgrp.optimize.implicit import Box, at_optimum
from jaxgrp.optimize.runs import minima


class Minimum(NamedTuple):
    """The end of one run.

    Attributes:
        point: The best point that it found.
        value: The objective there, or inf if it found no feasible point.
        steps: How many it took.
    """

    point: Point
    value: Float[Array, ""]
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
    """One run of a global optimiser within a box.

    Derivatives with respect to whatever `objective` closes over are those of the minimum itself, and so
    are only as good as the run came near it. The bounds count as constants. Derivatives need a smooth minimum:
    they are NaN at an edge of the feasible region, and cannot be trusted at a kink.

    Args:
        key: One `jax.random` key.
        objective: A JAX function of one point. A value that is not finite marks the point as infeasible.
        lower: The box's lower corner.
        upper: Its upper corner.
        algorithm: One of `jaxgrp.optimize`. The default is a particle swarm.
        refine: Whether to follow the run with gradient steps.

    Returns:
        The best point, and its value.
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
