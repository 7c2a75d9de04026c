"""The log-linear hazard (Cox and Lewis, 1966)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.baselines.series import expm1_ratio, scaled_log1p
from jaxgrp.models.fields import Parameter, parameter


class LogLinear(Baseline):
    """The Cox-Lewis hazard, h(t) = exp(growth * t / scale) / scale.

    Args:
        scale: One over the hazard of a new system.
        growth: The rise in the log of the hazard over one `scale`. Below 0, a next failure may never come.
    """

    scale: Parameter = parameter()
    growth: Parameter = parameter()
    name = "log-linear"
    special_cases = (("exponential", {"growth": 0.0}),)
    single_peaked = True

    def log_hazard(self, age: Array) -> Array:
        return self.growth / self.scale * age - jnp.log(self.scale)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        # Taken from the end with the higher hazard, so that neither factor overflows before the product does.
        rate, rising = self.growth / self.scale, self.growth > 0
        highest = jnp.exp(self.log_hazard(jnp.where(rising, age + gap, age)))
        return highest * gap * expm1_ratio(jnp.where(rising, -rate, rate) * gap)

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        at_level = hazard * jnp.exp(jnp.minimum(-self.growth / self.scale * age, 80))
        never = self.growth * at_level <= -1
        return jnp.where(never, jnp.inf, self.scale * scaled_log1p(jnp.where(never, 0, at_level), self.growth))

    def _accumulated(self, x: ArrayLike, age: ArrayLike) -> Array:
        finite = (jnp.asarray(x) == jnp.inf) & (self.growth < 0)
        total = jnp.exp(self.growth / self.scale * jnp.asarray(age)) / jnp.where(finite, -self.growth, 1)
        return jnp.where(finite, total, super()._accumulated(x, age))

    def tail_index(self) -> Array:
        return jnp.where(self.growth < 0, 0.0, jnp.inf)

    def hazard_power(self) -> Array:
        return jnp.where(self.growth > 0, jnp.inf, self.growth == 0)

    def hazard_trend(self) -> str:
        return ("decreasing", "constant", "increasing")[int(np.sign(self.growth)) + 1]
