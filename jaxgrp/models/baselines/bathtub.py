"""Early failures beside wear: two power laws whose hazards add."""

import math
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxgrp.models import priors
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.baselines.inversion import invert
from jaxgrp.models.baselines.weibull import Growth, Weibull
from jaxgrp.models.fields import Parameter, parameter
from jaxgrp.numerics.elementary import log

_EARLY_FAILURES_SPREAD = 2.0


def _early_scale(share: Array, others: Mapping[str, Array]) -> Array:
    """Such that the early failures expected by the age `scale` are lognormal, with median 1 and log SD 2."""
    return others["scale"] * jnp.exp(_EARLY_FAILURES_SPREAD * ndtri(share) / others["early_shape"])


class Bathtub(Baseline):
    """A hazard that falls and then rises: H(t) = (t / scale) ** shape + (t / early_scale) ** early_shape.

    Args:
        scale: The time scale of wear.
        shape: The Weibull shape of wear. A fit keeps it from 1 to 20.
        early_scale: The time scale of the early failures.
        early_shape: Their Weibull shape. A fit keeps it from 0.05 to 1, where they come at random.
    """

    scale: Parameter = parameter(if_flat="the data show no wear beside the early failures")
    shape: Parameter = parameter(bounds=(1.0, 20.0), prior=priors.Lognormal(math.e, 0.45))
    early_scale: Parameter = parameter(
        coordinate="time", prior=_early_scale, if_flat="the data show no early failures beside the wear"
    )
    early_shape: Parameter = parameter(
        domain="positive", bounds=(0.05, 1.0), coordinate="log", prior=priors.Lognormal(0.8, 0.5)
    )

    def _terms(self) -> tuple[Weibull, Weibull]:
        return Weibull(self.scale, self.shape), Weibull(self.early_scale, self.early_shape)

    def log_hazard(self, age: Array) -> Array:
        wear, early = self._terms()
        return jnp.logaddexp(wear.log_hazard(age), early.log_hazard(age))

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        wear, early = self._terms()
        return wear.cumulative_hazard(gap, age) + early.cumulative_hazard(gap, age)

    def _over_gap(self, gap: Array, age: Array) -> tuple[Array, Array]:
        growth, log_end = Growth.of(gap, age), log(age + gap)
        scaled_hazard = accumulated = jnp.zeros_like(log_end)
        for term in self._terms():
            at_end = jnp.exp(term.shape * (log_end - log(term.scale)))
            scaled_hazard += term.shape * at_end
            accumulated += at_end * growth.new_share(term.shape)
        return log(scaled_hazard) - log_end, accumulated

    def _rough_inverse(self, hazard: Array, age: Array) -> Array:
        """Either term alone would take longer than both."""
        return jnp.minimum(*(term.inverse_cumulative_hazard(hazard, age) for term in self._terms()))

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        held, wanted, start = lax.stop_gradient((self, hazard, age))
        return invert(self, hazard, age, held._rough_inverse(wanted, start))

    def _wear(self) -> Weibull:
        return self._terms()[0]

    def hazard_power(self) -> Parameter:
        return (self.shape + self.early_shape + abs(self.shape - self.early_shape)) / 2  # The larger, in NumPy too.

    def hazard_trend(self) -> str:
        shapes = float(self.shape), float(self.early_shape)
        falls, rises = min(shapes) < 1, max(shapes) > 1
        return "bathtub" if falls and rises else "decreasing" if falls else "increasing" if rises else "constant"
