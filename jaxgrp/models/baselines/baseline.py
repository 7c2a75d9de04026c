"""The lifetime distribution of a new system, defined by three functions of its hazard."""

import abc
import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgrp.models.baselines.inversion import invert
from jaxgrp.models.baselines.moments import moment
from jaxgrp.models.part import Part
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.quadrature import FINE

BASELINES: dict[str, type["Baseline"]] = {}


def _arrays(x: ArrayLike, age: ArrayLike) -> list[Array]:
    require_float64()
    return jnp.broadcast_arrays(jnp.asarray(x, float), jnp.asarray(age, float))


_invert = jax.jit(invert)


@functools.partial(jax.jit, static_argnums=1)
def _moment(baseline: "Baseline", order: int, age: Array) -> Array:
    return moment(baseline, order, age, FINE)


class Baseline(Part):
    """Subclass this with the three hazard methods, and fits, simulations and studies accept it by name.

    The other methods describe the next gap `x` of a system of the given `age`.
    """

    single_peaked: ClassVar[bool] = False
    """Whether, for given ages, the likelihood is finite and has one peak. Newton's method then replaces the swarms."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.single_peaked = vars(cls).get("single_peaked", False)  # A subclass changes the mathematics.
        if not cls.__name__.startswith("_"):
            BASELINES[cls.name] = cls

    @abc.abstractmethod
    def log_hazard(self, age: Array) -> Array:
        """ln h(age)."""

    @abc.abstractmethod
    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        """H(age + gap) - H(age), without subtracting two large numbers."""

    def _over_gap(self, gap: Array, age: Array) -> tuple[Array, Array]:
        """ln h at the gap's end, and the hazard accumulated over it. Some baselines find both for the price of one."""
        return self.log_hazard(age + gap), self.cumulative_hazard(gap, age)

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        """The gap over which the given hazard accumulates. A closed form is much faster than this search."""
        return _invert(self, hazard, age)

    def tail_index(self) -> Any:
        """Moments of this order and above are infinite."""
        return np.inf

    def hazard_power(self) -> Any:
        """H ends by growing as this power of age; 0 if it is slower, or not known."""
        return 0.0

    def hazard_trend(self) -> str:
        """One of `constant`, `increasing`, `decreasing`, `bathtub`, `unimodal` and `irregular`."""
        with jax.enable_x64(True):
            hazards = jnp.geomspace(1e-6, 20.0, 200)
            ages = self.inverse_cumulative_hazard(hazards, jnp.zeros_like(hazards))
            steps = np.diff(np.asarray(self.log_hazard(ages)))
        signs = np.sign(steps[np.abs(steps) > 1e-10])
        turns = tuple(signs[np.flatnonzero(np.diff(signs, prepend=0))])
        trends = {(): "constant", (1,): "increasing", (-1,): "decreasing", (-1, 1): "bathtub"}
        return {**trends, (1, -1): "unimodal"}.get(turns, "irregular")

    def _accumulated(self, x: ArrayLike, age: ArrayLike) -> Array:
        x, age = _arrays(x, age)
        outside = (x <= 0) | (x == jnp.inf)
        inside = self.cumulative_hazard(jnp.where(outside, 1, x), age)
        return jnp.where(outside, jnp.where(x > 0, jnp.inf, 0), inside)

    def hazard(self, x: ArrayLike, age: ArrayLike = 0.0) -> Array:
        x, age = _arrays(x, age)
        return jnp.where(x < 0, 0, jnp.exp(self.log_hazard(age + jnp.where(x < 0, 1, x))))

    def survival(self, x: ArrayLike, age: ArrayLike = 0.0) -> Array:
        return jnp.exp(-self._accumulated(x, age))

    def cdf(self, x: ArrayLike, age: ArrayLike = 0.0) -> Array:
        return -jnp.expm1(-self._accumulated(x, age))

    def density(self, x: ArrayLike, age: ArrayLike = 0.0) -> Array:
        survival = self.survival(x, age)
        return jnp.where(survival == 0, 0, self.hazard(x, age)) * survival

    def quantile(self, probability: ArrayLike, age: ArrayLike = 0.0) -> Array:
        p, age = _arrays(probability, age)
        inside = (p > 0) & (p < 1)
        gap = self.inverse_cumulative_hazard(-jnp.log1p(-jnp.where(inside, p, 0.5)), age)
        edge = jnp.where(p == 0, 0, jnp.where(p == 1, jnp.maximum(self.largest_age() - age, 0), jnp.nan))
        return jnp.where(inside, gap, edge)

    def mean(self, age: ArrayLike = 0.0) -> Array:
        """The expected next gap; inf where the tail is too heavy."""
        return _moment(self, 1, _arrays(0, age)[1])

    def second_moment(self, age: ArrayLike = 0.0) -> Array:
        return _moment(self, 2, _arrays(0, age)[1])

    def variance(self, age: ArrayLike = 0.0) -> Array:
        second = self.second_moment(age)
        return second - jnp.where(second == jnp.inf, 0, self.mean(age)) ** 2

    def largest_age(self) -> Any:
        """Where the support ends."""
        return np.inf

    def sample(self, key: Array, shape: tuple[int, ...] = (), age: ArrayLike = 0.0) -> Array:
        """Draw gaps with a `jax.random` key."""
        require_float64()
        draws = jax.random.exponential(key, jnp.broadcast_shapes(shape, jnp.shape(age)))
        return self.inverse_cumulative_hazard(*_arrays(draws, age))
