"""The gamma and lognormal baselines, whose hazards have no closed-form inverse."""

import abc
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, gammaln

from jaxgrp.errors import InputError
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.baselines.series import power_at_zero
from jaxgrp.models.fields import Parameter, parameter
from jaxgrp.numerics.elementary import horner, log, log1p
from jaxgrp.numerics.incomplete_gamma import LARGEST_ORDER, expand

_ODD_FACTORIALS = (1, 1, 3, 15, 105, 945, 10395, 135135)


def _short_share(dtype: np.dtype) -> float:
    """Of the age. About here the rule's error on a steep hazard equals the rounding error of a difference."""
    return 1.2e-4 if dtype == np.float64 else 1e-3


class _FromSurvival(Baseline):
    @abc.abstractmethod
    def _logs(self, age: Array) -> tuple[Array, Array]:
        """ln R and ln h at a positive age."""

    @abc.abstractmethod
    def _log_hazard_at_zero(self) -> Array | float: ...

    def _log_survival_at_zero(self, zero: Array) -> Array | float:
        """0, with the derivatives that ln R has at age 0."""
        return 0

    @jax.jit
    def log_hazard(self, age: Array) -> Array:
        return jnp.where(age == 0, self._log_hazard_at_zero(), self._logs(jnp.where(age == 0, 1, age))[1])

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        return self._from_two_ages(gap, age)[1]

    def _over_gap(self, gap: Array, age: Array) -> tuple[Array, Array]:
        if type(self) not in (Gamma, Lognormal):  # A subclass may have changed either hazard.
            return super()._over_gap(gap, age)
        return self._from_two_ages(gap, age)

    @jax.jit
    def _from_two_ages(self, gap: Array, age: Array) -> tuple[Array, Array]:
        # Over a gap that is short for its age, a difference would lose digits and the hazard is nearly straight.
        # Radau's rule integrates it from a third of the way along and from the end.
        short, new = gap < _short_share(jnp.result_type(gap, age)) * age, age == 0
        early = jnp.where(short, age + gap / 3, jnp.where(new, gap, age))
        log_survival, log_hazard = self._logs(jnp.stack([early, age + gap]))
        # Where ln h rises by r over the gap, of which the nodes span two thirds, the rule is r**3 / 216 too high.
        rise = jnp.clip(jnp.where(short, 1.5 * (log_hazard[1] - log_hazard[0]), 0), -2, 2)
        excess = rise**3 / 216
        integral = gap * (3 * jnp.exp(log_hazard[0]) + jnp.exp(log_hazard[1])) / 4 * (1 - excess)
        before = jnp.where(new, self._log_survival_at_zero(jnp.where(new, age, 0)), log_survival[0])
        return log_hazard[1], jnp.where(short, integral, before - log_survival[1])


class Gamma(_FromSurvival):
    """The gamma distribution, whose hazard levels off.

    Args:
        scale: The hazard tends to 1 / scale.
        shape: Up to 150. The hazard rises to its level if this is above 1, and falls to it if below.
    """

    scale: Parameter = parameter()
    shape: Parameter = parameter()
    special_cases = (("exponential", {"shape": 1.0}),)
    single_peaked = True

    def __check_init__(self) -> None:
        if not isinstance(self.shape, jax.core.Tracer) and np.max(self.shape) > LARGEST_ORDER:
            raise InputError(f"A gamma shape above {LARGEST_ORDER:g} is not supported. Use the lognormal.")

    def hazard_power(self) -> float:
        return 1.0

    def _log_hazard_at_zero(self) -> Array:
        return jnp.where(self.shape == 1, -jnp.log(self.scale), jnp.where(self.shape > 1, -jnp.inf, jnp.inf))

    def _log_survival_at_zero(self, zero: Array) -> Array:
        return -power_at_zero(zero * (1 / self.scale), self.shape) * (1 / self.shape)

    def _logs(self, age: Array) -> tuple[Array, Array]:
        a, y = self.shape, age * (1 / self.scale)
        young, value = expand(a, y)
        log_weight = a * log(y) - y - gammaln(a)  # age times the density
        early, log_ratio = log1p(jnp.where(young, -jnp.exp(log_weight) * value / a, 0)), log(value)
        log_survival = jnp.where(young, early, log_weight - log_ratio)
        return log_survival, jnp.where(young, log_weight - early, log_ratio) - log(age)

    def hazard_trend(self) -> str:
        return "constant" if self.shape == 1 else "increasing" if self.shape > 1 else "decreasing"


@jax.custom_jvp
def _erfcx_near(x: Array) -> Array:
    return jnp.exp(x**2) * erfc(x)


_erfcx_near.defjvps(lambda tangent, value, x: tangent * (2 * x * value - 2 / math.sqrt(math.pi)))


def _erfcx(x: Array) -> Array:
    """exp(x**2) * erfc(x). JAX's own gives 0 just short of its series, and in 0.12 its second derivative can fail."""
    reach = 0.9 * math.sqrt(-math.log(jnp.finfo(x.dtype).tiny))
    near, far = jnp.where(x < reach, x, 0), jnp.where(x < reach, reach, x)
    series = horner(-0.5 / far**2, _ODD_FACTORIALS) / (far * math.sqrt(math.pi))
    return jnp.where(x < reach, _erfcx_near(near), series)


class Lognormal(_FromSurvival):
    """The lognormal distribution, whose hazard has a hump.

    Args:
        scale: The median lifetime.
        sigma: The standard deviation of the log of a lifetime.
    """

    scale: Parameter = parameter()
    sigma: Parameter = parameter()
    single_peaked = True

    def _log_hazard_at_zero(self) -> float:
        return -math.inf

    def _logs(self, age: Array) -> tuple[Array, Array]:
        log_relative = log(age * (1 / self.scale))
        w = log_relative * (1 / self.sigma)
        log_scaled_tail = log(_erfcx(jnp.where(w > 0, w, -w) * math.sqrt(0.5)) / 2)
        log_tail = log_scaled_tail - w**2 / 2
        early = log1p(-jnp.exp(log_tail))
        log_unit = jnp.log(self.scale * self.sigma * math.sqrt(2 * math.pi))
        log_hazard = -jnp.where(w > 0, log_scaled_tail, w**2 / 2 + early) - log_relative - log_unit
        return jnp.where(w > 0, log_tail, early), log_hazard

    def hazard_trend(self) -> str:
        return "unimodal"
