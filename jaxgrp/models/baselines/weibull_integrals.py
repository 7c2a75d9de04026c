"""The two integrals of KLS in closed form, for the Weibull. `moments.py` has them for any baseline."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxgrp.models.baselines.series import power_at_zero
from jaxgrp.models.baselines.weibull import Growth, Weibull
from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.incomplete_gamma import expand

_LEAST_LOG_Z = -60.0
"""Below this, z changes no digit of a mean."""


def hazard_area(baseline: Weibull, gap: Array, age: Array) -> Array:
    """The integral of H(age + s) - H(age) for s from 0 to `gap`."""
    shape, end, growth = baseline.shape, age + gap, Growth.of(gap, age)
    z = jnp.exp(shape * log(end * (1 / baseline.scale)))
    return z * (end * growth.new_share(shape + 1) / (shape + 1) - gap * growth.old_share(shape))


def limited_mean(baseline: Weibull, age: Array, limit: Array, effect: Array) -> Array:
    """E[min(X, limit)] for the next gap X, with the intensity multiplied by exp(effect).

    With z the cumulative hazard, it is a difference of incomplete gamma functions of order 1 / shape, times exp(z).
    """
    scale, shape, order, cut = baseline.scale, baseline.shape, 1 / baseline.shape, limit < jnp.inf
    limit = jnp.where(cut, limit, scale)
    ends = jnp.stack([age, age + limit])
    log_z = shape * log(jnp.where(ends > 0, ends, scale) * (1 / scale)) + effect[None]
    z = jnp.exp(jnp.where((ends > 0) & (log_z > _LEAST_LOG_Z), log_z, _LEAST_LOG_Z))
    is_series, value = expand(order, z)
    before, after = ends * jnp.where(is_series, value, -order / value)
    # At age 0, z is 0 but its derivatives are not. The series begins 1 + z / (1 + order).
    z_at_zero = power_at_zero(jnp.where(age == 0, age, 0) * (1 / scale), shape) * jnp.exp(effect)
    before *= 1 + z_at_zero / (1 + order)
    survival = jnp.where(cut, jnp.exp(-z[1] * Growth.of(limit, age).new_share(shape)), 0)
    # The series counts up from age 0 and the fraction back from infinity. Between them lies the whole mean.
    straddles = is_series[0] & ~(cut & is_series[1])
    log_whole = jnp.where(straddles, gammaln(1 + order) - order * effect + z[0] + z_at_zero, 0)
    return jnp.where(straddles, scale * jnp.exp(log_whole), 0) + survival * after - before
