"""The Weibull family: exponential, Weibull, and their Tsallis forms (Lins et al., 2018).

Throughout, z(t) = (t / scale) ** shape and k = 1 - tsallis_q.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.baselines.series import expm1_ratio, power_at_zero, scaled_log1p
from jaxgrp.models.fields import Parameter, parameter
from jaxgrp.numerics.arrays import namespace
from jaxgrp.numerics.elementary import exp_beside_expm1, expm1, log, log1p

# Stands for ln(gap / 0): large enough that exp(-shape * it) is 0, small enough to square.
_FROM_NEW = 1e8
_LEAST_GAIN = 1e-12


class Growth(NamedTuple):
    """How much a gap adds to an age, in a form that gives z(age) / z(age + gap) for any shape."""

    log_ratio: Array
    zero_age: Array
    """Always 0, but its derivatives are those of age / gap where the age is 0."""

    @classmethod
    def of(cls, gap: Array, age: Array) -> "Growth":
        new = age <= gap * jnp.finfo(jnp.result_type(gap)).tiny ** 0.45
        log_ratio = jnp.where(new, _FROM_NEW, log1p(gap / jnp.where(new, 1, age)))
        return cls(log_ratio, jnp.where(new, age, 0) * (1 / jnp.where(gap > 0, gap, 1)))

    def _share_at_zero(self, shape: Parameter) -> Array:
        return power_at_zero(self.zero_age * (1 - self.zero_age), shape)  # age / (age + gap), to second order

    def old_share(self, shape: Parameter) -> Array:
        return exp_beside_expm1(-shape * self.log_ratio) + self._share_at_zero(shape)

    def new_share(self, shape: Parameter) -> Array:
        return -expm1(-shape * self.log_ratio) - self._share_at_zero(shape)


def tsallis_increment(k: Array, z_gain: Array, room_before: Array, room_after: Array) -> Array:
    """ln(room_before / room_after) / k, where room is 1 - k z. It tends to `z_gain` as k goes to 0."""
    # Dividing by the smaller room keeps the argument of the logarithm positive.
    ratio = z_gain / jnp.where(k > 0, room_after, room_before)
    return scaled_log1p(ratio, jnp.where(k > 0, k, -k))


def levelled(log_z: Array) -> tuple[Array, Array, Array]:
    """1 and z, both divided by max(1, z) so that nothing overflows, and the log of that divisor."""
    large = log_z > 0
    small = jnp.exp(jnp.where(large, -log_z, log_z))
    return jnp.where(large, small, 1), jnp.where(large, 1, small), jnp.where(large, log_z, 0)


def _log_z(age: Array, scale: Parameter, shape: Parameter) -> Array:
    return shape * log(age * (1 / scale))


def _z_at_zero(new: Array, age: Array, scale: Parameter, shape: Parameter) -> Array:
    return power_at_zero(jnp.where(new, age, 0) * (1 / scale), shape)


def _weibull_log_hazard(age: Array, scale: Parameter, shape: Parameter) -> Array:
    at_zero = jnp.where(shape == 1, 0, jnp.where(shape > 1, -jnp.inf, jnp.inf))
    power = (shape - 1) * log(jnp.where(age == 0, scale, age) * (1 / scale))
    return jnp.log(shape / scale) + jnp.where(age == 0, at_zero.astype(power.dtype), power)


def _gap_for_z_gain(log_gain: Array, age: Array, scale: Parameter, shape: Parameter) -> Array:
    """Solve z(age + gap) - z(age) = exp(log_gain)."""
    new = age == 0
    base = jnp.where(new, scale, age)
    excess = log_gain - _log_z(base, scale, shape)
    lesser = jnp.exp(jnp.where(excess > 0, -excess, excess))
    softplus = jnp.where(excess > 0, excess, 0) + log1p(lesser)
    # From new, the age and its z are 0, but their derivatives are not.
    z_by_gain = _z_at_zero(new, age, scale, shape) * jnp.where(excess > 0, lesser, 1 / jnp.maximum(lesser, _LEAST_GAIN))
    from_new = base * jnp.exp((excess + z_by_gain * (1 - z_by_gain / 2)) / shape) - age
    return jnp.where(new, from_new, base * expm1(softplus / shape))


def _trend(shape: float, tsallis_q: float) -> str:
    early, late = np.sign(shape - 1), np.sign(1 - tsallis_q)
    if early * late < 0:
        return "bathtub" if early < 0 else "unimodal"
    return ("decreasing", "constant", "increasing")[int(np.sign(early + late)) + 1]


class Exponential(Baseline):
    """A constant hazard of 1 / scale: the system neither wears nor improves.

    Args:
        scale: The mean gap.
    """

    scale: Parameter = parameter()
    restricts = ("weibull", {"shape": 1.0})
    scale_power = 1.0

    def log_hazard(self, age: Array) -> Array:
        return jnp.zeros_like(age) - jnp.log(self.scale)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        return gap / self.scale

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        return hazard * self.scale

    def hazard_power(self) -> float:
        return 1.0

    def hazard_trend(self) -> str:
        return "constant"


class Weibull(Baseline):
    """The power law, H(t) = (t / scale) ** shape.

    Args:
        scale: The age by which 63% of new systems have failed.
        shape: The hazard rises with age if this is above 1, and falls if it is below.
    """

    scale: Parameter = parameter()
    shape: Parameter = parameter()
    single_peaked = True
    scale_power = "shape"

    def log_hazard(self, age: Array) -> Array:
        return _weibull_log_hazard(age, self.scale, self.shape)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        return jnp.exp(_log_z(age + gap, self.scale, self.shape)) * Growth.of(gap, age).new_share(self.shape)

    def age_at_hazard(self, level: Array) -> Array:
        rises = self.shape > 1
        log_ratio = jnp.log(level * self.scale / self.shape) / jnp.where(rises, self.shape - 1, 1)
        reached = rises & (log_ratio < math.log(jnp.finfo(log_ratio.dtype).max) / 2)
        return jnp.where(reached, self.scale * jnp.exp(jnp.where(reached, log_ratio, 0)), jnp.inf)

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        log_z = _log_z(jnp.where(age == 0, self.scale, age), self.scale, self.shape)
        new = (age == 0) | (log_z < math.log(jnp.finfo(log_z.dtype).tiny) / 2)
        # The age grows by the factor (1 + hazard / z) ** (1 / shape). From new the gap is scale times
        # hazard ** (1 / shape); written as a power of a number above 1, it shares that one logarithm.
        z, small, reciprocal = _z_at_zero(age == 0, age, self.scale, self.shape), hazard < 1, 1 / hazard
        # 1 / (hazard + z) to second order in z. The quotient's own derivative would overflow at a tiny hazard.
        share = z * jnp.minimum(reciprocal, jnp.finfo(reciprocal.dtype).max)
        from_new = jnp.where(small, reciprocal * (1 - share * (1 - share)), hazard + z) - 1
        growth = expm1(log1p(jnp.where(new, from_new, hazard * jnp.exp(-jnp.where(new, 0, log_z)))) * (1 / self.shape))
        # The division comes last, so that XLA works the gap out once for all that use it.
        divisor = jnp.where(new & small, jnp.minimum(1 + growth, jnp.finfo(growth.dtype).max), 1)
        return jnp.where(new, self.scale * jnp.where(small, 1, 1 + growth) - age * divisor, age * growth) / divisor

    def hazard_power(self) -> Parameter:
        return self.shape

    def hazard_trend(self) -> str:
        return _trend(float(self.shape), 1.0)


class _Tsallis(Baseline):
    """H(t) = -((1 + k) / k) ln(1 - k z). For k > 0 the support ends where k z = 1."""

    def _parameters(self) -> tuple[Any, Any, Any]:
        return self.scale, getattr(self, "shape", 1.0), 1 - self.tsallis_q  # type: ignore[attr-defined]

    def _scaled(self, age: Array) -> tuple[Array, Array, Array]:
        scale, shape, _ = self._parameters()
        new = age == 0
        one, z, log_divisor = levelled(_log_z(jnp.where(new, scale, age), scale, shape))
        z = jnp.where(new, _z_at_zero(new, age, scale, shape), z)
        return jnp.where(new, 1, one), z, jnp.where(new, 0, log_divisor)

    def _log_room(self, age: Array) -> Array:
        """ln(1 - k z), and -inf from the end of the support on."""
        k = self._parameters()[2]
        one, z, log_divisor = self._scaled(age)
        inside = one > k * z
        return jnp.where(inside, log_divisor + log(jnp.where(inside, one - k * z, 1)), -jnp.inf)

    def log_hazard(self, age: Array) -> Array:
        scale, shape, k = self._parameters()
        return jnp.log1p(k) + _weibull_log_hazard(age, scale, shape) - self._log_room(age)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        _, shape, k = self._parameters()
        one, z, _ = self._scaled(age + gap)
        growth = Growth.of(gap, age)
        inside = one > k * z
        before = jnp.where(inside, one - k * z * growth.old_share(shape), 1)
        after = jnp.where(inside, one - k * z, 1)
        increment = tsallis_increment(k, z * growth.new_share(shape), before, after)
        return jnp.where(inside, (1 + k) * increment, jnp.inf)

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        scale, shape, k = self._parameters()
        # z gains room * (1 - exp(-y)) / k. It is formed in logs, since heavy tails make -y large.
        y = k * hazard / (1 + k)
        log_share = jnp.where(y < 0, -y, 0) + log(hazard / (1 + k) * expm1_ratio(jnp.where(y < 0, y, -y)))
        return _gap_for_z_gain(self._log_room(age) + log_share, age, scale, shape)

    def tail_index(self) -> Array:
        (_, shape, k), where = self._parameters(), namespace(self).where  # On the host, NumPy compiles nothing.
        return where(k < 0, shape * (1 + k) / where(k < 0, -k, 1), np.inf)

    def hazard_power(self) -> Array:
        (_, shape, k), where = self._parameters(), namespace(self).where
        return where(k == 0, shape, where(k > 0, np.inf, 0))

    def largest_age(self) -> Array:
        scale, shape, k = self._parameters()
        return jnp.where(k > 0, scale * jnp.where(k > 0, k, 1) ** (-1 / shape), jnp.inf)

    def hazard_trend(self) -> str:
        _, shape, k = self._parameters()
        return _trend(float(shape), 1 - float(k))


class QExponential(_Tsallis):
    """The q-Weibull with shape 1.

    Args:
        scale: The time scale.
        tsallis_q: The entropic index, below 2. The hazard rises if it is below 1, and falls if it is above.
    """

    scale: Parameter = parameter()
    tsallis_q: Parameter = parameter()
    name = "q-exponential"
    restricts = ("q-weibull", {"shape": 1.0})


class QWeibull(_Tsallis):
    """A generalisation of the Weibull, whose hazard can also be bathtub-shaped or unimodal.

    Args:
        scale: The time scale.
        shape: The Weibull shape, which governs the hazard at young ages.
        tsallis_q: The entropic index, below 2. At 1 this is the Weibull, and below 1 the support ends.
    """

    scale: Parameter = parameter()
    shape: Parameter = parameter()
    tsallis_q: Parameter = parameter()
    name = "q-weibull"
    special_cases = (("weibull", {"tsallis_q": 1.0}), ("q-exponential", {"shape": 1.0}))
