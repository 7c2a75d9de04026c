"""Systems that differ: each one's intensity is multiplied by its own gamma variable of mean 1.

`heterogeneity` is its variance. The multiplier is never drawn. Given a system's record so far it is gamma again,
so it integrates out of each next span, both in the likelihood and in the event loop. docs/models.md has the algebra.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxgrp.models.baselines.series import expm1_ratio
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.elementary import log, log1p
from jaxgrp.numerics.recurrence import accumulate, previous

_SMALL = 1e-4


def _log1p_over(x: AnyArray) -> AnyArray:
    """ln(1 + x) / x, with the right derivatives at 0, where systems are alike."""
    xp = namespace(x)
    safe = xp.where(x < _SMALL, 1, x)
    return xp.where(x < _SMALL, 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), (log1p if xp is jnp else np.log1p)(safe) / safe)


class Record(NamedTuple):
    """All that a system's past says about its multiplier."""

    failures: Float[AnyArray, "*batch"]
    hazard: Float[AnyArray, "*batch"]
    """Accumulated under observation, at a multiplier of 1."""

    @classmethod
    def blank(cls, heterogeneity: Any, dtype: Any = float) -> "Record | None":
        """A new system's. None if the model has no heterogeneity, so that it costs such models nothing."""
        return None if heterogeneity is None else cls(jnp.zeros((), dtype), jnp.zeros((), dtype))

    def plus(self, other: "Record") -> "Record":
        return Record(self.failures + other.failures, self.hazard + other.hazard)

    def multiplier(self, heterogeneity: AnyArray) -> AnyArray:
        """Its mean."""
        return (1 + heterogeneity * self.failures) / (1 + heterogeneity * self.hazard)

    def risk(self, heterogeneity: AnyArray, hazard: AnyArray) -> AnyArray:
        """Minus the log of the chance of no failure while `hazard` more accumulates."""
        growth = heterogeneity * hazard / (1 + heterogeneity * self.hazard)
        risk = self.multiplier(heterogeneity) * hazard * _log1p_over(growth)
        return namespace(risk).where(hazard == np.inf, np.inf, risk)

    def hazard_for(self, heterogeneity: Array, risk: Array) -> Array:
        """The inverse of `risk`."""
        growth = heterogeneity * risk / (1 + heterogeneity * self.failures)
        return risk / self.multiplier(heterogeneity) * expm1_ratio(growth)

    def log_factor(self, heterogeneity: Array, hazard: Array) -> Array:
        """The log of the mean multiplier once `hazard` more has accumulated with no failure."""
        return log(self._replace(hazard=self.hazard + hazard).multiplier(heterogeneity))


def life_so_far(values: Float[Array, " rows"], first: Bool[Array, " rows"]) -> Float[Array, " rows"]:
    """The running sum over each system's spans. A span that is `first` begins a new one."""
    return accumulate(~first, values)


def records_before(added: Record, first: Bool[Array, " rows"]) -> Record:
    """Its system's record before each span, from what each adds."""
    return Record(*(life_so_far(jnp.where(first, 0, previous(column)), first) for column in added))


def summed_risk(heterogeneity: AnyArray, whole: Record) -> AnyArray:
    """What takes the place of the accumulated hazard in the log-likelihood of whole records, along their last axis.

    The rest is ln(1 + k * heterogeneity) for each failure that had k before it.
    """
    risks = (1 + heterogeneity * whole.failures) * whole.hazard * _log1p_over(heterogeneity * whole.hazard)
    return risks.sum(axis=-1)


def rate_step(heterogeneity: AnyArray, whole: Record) -> tuple[AnyArray, AnyArray]:
    """Newton's step for the log of a factor on every hazard, and the curvature of the log-likelihood in it."""
    xp, expected = namespace(whole), whole.hazard * whole.multiplier(heterogeneity)
    curvature = (expected / (1 + heterogeneity * whole.hazard)).sum(axis=-1)
    return xp.clip((whole.failures - expected).sum(axis=-1) / curvature, -1, 1), curvature


def slice_means(heterogeneity: Float[np.ndarray, " models"], count: int) -> Float[np.ndarray, "models count"]:
    """The multiplier's mean within each of `count` equally likely slices. Their own mean is exactly 1."""
    from scipy.special import gammainc, gammaincinv

    shape = 1 / np.maximum(heterogeneity, 1e-6)[:, None]
    means = count * np.diff(gammainc(shape + 1, gammaincinv(shape, np.linspace(0, 1, count + 1))))
    return np.where(heterogeneity[:, None] > 0, np.maximum(means, 1e-12), 1)
