"""Where a hazard rises through a level, if that has no closed form."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

if TYPE_CHECKING:
    from jaxgrp.models.baselines.baseline import Baseline

_GRID = 2.0 ** np.arange(-20, 30, 0.25)
"""Times the age by which 1% have failed. A peak that passes the level only between two of these is missed."""
_HALVINGS = 50


@jax.jit
def rising_through(baseline: "Baseline", level: Array) -> Array:
    held, wanted = lax.stop_gradient((baseline, jnp.log(level)))
    zero = jnp.zeros_like(wanted)
    ages = held.inverse_cumulative_hazard(zero + 0.01, zero) * _GRID.astype(zero.dtype)
    heights = held.log_hazard(ages)
    below = (heights < wanted) & (ages < held.largest_age())
    rises = below[:-1] & ~below[1:]
    first = jnp.argmax(rises)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        under = (held.log_hazard(middle) < wanted) & (middle < held.largest_age())
        return jnp.where(under, middle, low), jnp.where(under, high, middle)

    age, _ = lax.fori_loop(0, _HALVINGS, halve, (ages[first], ages[first + 1]))
    # By the implicit function theorem. Where the hazard steps over the level, the age stays where the step is.
    height, slope = jax.jvp(held.log_hazard, (age,), (jnp.ones_like(age),))
    smooth = rises.any() & (slope > 0) & (jnp.abs(height - wanted) < jnp.finfo(age.dtype).eps ** 0.4)
    excess = baseline.log_hazard(age) - jnp.log(level)
    age -= jnp.where(smooth, excess - lax.stop_gradient(excess), 0) / jnp.where(smooth, slope, 1)
    above_from_new = ~below.any() & ~(heights[len(heights) // 2] <= heights[0])
    return jnp.where(rises.any(), age, jnp.where(above_from_new, 0, jnp.inf))
