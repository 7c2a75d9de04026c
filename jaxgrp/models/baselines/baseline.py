"""The lifetime distribution of a new system, defined by its hazard."""

import abc
import functools
import importlib
import pkgutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgrp.errors import InputError
from jaxgrp.models.baselines.integration import integrated_hazard
from jaxgrp.models.baselines.inversion import invert
from jaxgrp.models.baselines.levels import rising_through
from jaxgrp.models.baselines.moments import moment
from jaxgrp.models.glossary import BASELINE
from jaxgrp.models.part import Part, is_built_in, is_network, register
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.quadrature import FINE

BASELINES: dict[str, type["Baseline"]] = {}
_RESERVED = "exponential|weibull|q-exponential|q-weibull|gamma|lognormal|log-linear"
_HAZARD_METHODS = ("log_hazard", "cumulative_hazard", "inverse_cumulative_hazard")


@functools.cache
def register_built_in() -> None:
    """Defining a baseline registers it, so a new one needs only a file in this folder."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")


def _for_any_shape(method: Callable[..., Array]) -> Callable[..., Array]:
    """The method of a baseline with vectors or a network is written for one age, and is mapped over any more."""

    @functools.wraps(method)
    def mapped(self: "Baseline", *arrays: Any, **named: Any) -> Array:
        if not self._takes_one_age():
            return method(self, *arrays, **named)
        given = jnp.broadcast_arrays(*(jnp.asarray(array) * 1.0 for array in (*arrays, *named.values())))

        own = jax.tree.map(jnp.asarray, self)  # A NumPy vector could not be indexed by the age.

        def one(*numbers: Array) -> Array:
            by_name = dict(zip(named, numbers[len(arrays) :], strict=True))
            value = method(own, *numbers[: len(arrays)], **by_name)
            if jnp.size(value) != 1:
                where = f"{type(self).__name__}.{method.__name__}"
                raise InputError(f"{where} is given one age and must return one number, not shape {jnp.shape(value)}.")
            return jnp.reshape(value, ())

        function = one
        for _ in range(given[0].ndim):
            function = jax.vmap(function)
        return function(*given)

    return mapped


def _arrays(x: ArrayLike, age: ArrayLike) -> list[Array]:
    require_float64()
    return jnp.broadcast_arrays(jnp.asarray(x, float), jnp.asarray(age, float))


_invert = jax.jit(invert)


@functools.partial(jax.jit, static_argnums=1)
def _moment(baseline: "Baseline", order: int, age: Array) -> Array:
    return moment(baseline, order, age, FINE)


class Baseline(Part):
    """The lifetime distribution of a new system. Subclass it, and give `log_hazard`.

    Defining the class registers its lower-case name for fits, posteriors, simulations and studies. Declare its fields
    with `jaxgrp.parameter`. One may also hold an Equinox module, such as a network: that model is simulated, scored
    and differentiated, but not searched. The methods from `hazard` on are pure, and describe the next gap.

    Attributes:
        name: Its name in a model string.
        single_peaked: Set it if, for given ages, the likelihood is finite and has one peak. Newton's method then
            replaces the swarms.
        scale_power: Set it if the first field is a time scale, and the hazard is proportional to that to minus some
            power. It is the power, or the name of the field that holds it. The scale is then found in closed form.
        caveat: A sentence that each fit and posterior of it carries in its notes.
    """

    _role = BASELINE
    single_peaked: ClassVar[bool] = False
    scale_power: ClassVar[float | str | None] = None
    caveat: ClassVar[str | None] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.single_peaked = vars(cls).get("single_peaked", False)  # A subclass changes the mathematics.
        cls.scale_power = vars(cls).get("scale_power")
        for name in _HAZARD_METHODS:
            if name in vars(cls) and not getattr(vars(cls)[name], "__isabstractmethod__", False):
                setattr(cls, name, _for_any_shape(vars(cls)[name]))
        if not is_built_in(cls):
            register_built_in()
        if not cls.__name__.startswith("_"):
            register(cls, BASELINES, _RESERVED)

    @classmethod
    def by_quadrature(cls) -> bool:
        return cls.cumulative_hazard is Baseline.cumulative_hazard

    @classmethod
    @functools.cache
    def is_proportional(cls) -> bool:
        """Whether it has a `scale_power`. A user's is tried out, since a wrong one would spoil every posterior."""
        if cls.scale_power is None or is_built_in(cls):
            return cls.scale_power is not None
        values, rng = dict[str, Any](), np.random.default_rng(0)
        for name, declared in cls.declarations().items():  # Any ordinary values will do.
            low, high = np.clip([0.3, 1.9], *(declared.bounds or (0.3, 1.9)))
            values[name] = rng.uniform(low, high, declared.size)
        scale, power = next(iter(values)), values.get(str(cls.scale_power), cls.scale_power)
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            first, second = (
                np.asarray(cls(**values | {scale: one}).log_hazard(jnp.geomspace(0.01, 100, 9)))
                for one in (values[scale], 2 * values[scale])
            )
        both = np.isfinite(first) & np.isfinite(second)
        if isinstance(power, str) or not np.allclose(first[both] - second[both], power * np.log(2), atol=1e-6):
            raise InputError(
                f"{cls.__name__} has a scale_power of {cls.scale_power!r}, but doubling its first field, {scale}, does "
                "not divide its hazard by 2 to that power at every age. Remove scale_power."
            )
        return True

    def _takes_one_age(self) -> bool:
        if self.by_quadrature() or any(declared.size for declared in self.declarations().values()):
            return True
        return any(is_network(getattr(self, name)) for name in self.parameter_names())

    @abc.abstractmethod
    def log_hazard(self, age: Array) -> Array:
        """The log of the hazard. This is the one method that a baseline must give.

        Args:
            age: The virtual age. It is one number if the baseline has a vector or a network, or gives no
                `cumulative_hazard`. Otherwise it may be an array.

        Returns:
            ln h(age).
        """

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        """The hazard accumulated over a gap. The default is a quadrature of 60 points, so a closed form is faster.

        Args:
            gap: The length of time.
            age: The virtual age at its start.

        Returns:
            H(age + gap) - H(age), found without subtracting two large numbers.
        """
        return integrated_hazard(self, gap, age)

    def corners(self) -> Sequence[Any]:
        """Where the hazard has a step or a kink. The default quadrature is split there, which keeps it exact.

        Returns:
            Those ages, in increasing order. The default is none.
        """
        return ()

    def _over_gap(self, gap: Array, age: Array) -> tuple[Array, Array]:
        """ln h at the gap's end, and the hazard accumulated over it. Some baselines find both for the price of one."""
        return self.log_hazard(age + gap), self.cumulative_hazard(gap, age)

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        """The inverse of `cumulative_hazard`. The default is a search, so a closed form is much faster.

        Args:
            hazard: The hazard to accumulate.
            age: The virtual age at the start.

        Returns:
            The gap over which it accumulates.
        """
        return _invert(self, hazard, age)

    def _rough_inverse(self, hazard: Array, age: Array) -> Array:
        """A start for the search of a hazard that has this one as a term."""
        return self.inverse_cumulative_hazard(hazard, age)

    def age_at_hazard(self, level: Array) -> Array:
        """The first age at which the hazard rises to a level: inf if it never does, and 0 if it rises from above."""
        return rising_through(self, level)

    def _wear(self) -> "Baseline":
        """The term of the hazard that the question of wear is about."""
        return self

    def tail_index(self) -> Any:
        """How heavy the tail is. Override this if it is a power law.

        Returns:
            The order from which moments are infinite. The default is inf.
        """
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
        """The rate of failure during the next gap.

        Args:
            x: The time since the gap began.
            age: The virtual age at the start of the gap.

        Returns:
            h(age + x).
        """
        x, age = _arrays(x, age)
        return jnp.where(x < 0, 0, jnp.exp(self.log_hazard(age + jnp.where(x < 0, 1, x))))

    def survival(self, x: ArrayLike, age: ArrayLike = 0.0) -> Array:
        """The chance that the next gap lasts longer than `x`.

        Args:
            x: The time since the gap began.
            age: The virtual age at the start of the gap.

        Returns:
            The probability.
        """
        return jnp.exp(-self._accumulated(x, age))

    def cdf(self, x: ArrayLike, age: ArrayLike = 0.0) -> Array:
        """The chance that the next gap is over by `x`.

        Args:
            x: The time since the gap began.
            age: The virtual age at the start of the gap.

        Returns:
            The probability.
        """
        return -jnp.expm1(-self._accumulated(x, age))

    def density(self, x: ArrayLike, age: ArrayLike = 0.0) -> Array:
        """The density of the next gap.

        Args:
            x: The time since the gap began.
            age: The virtual age at the start of the gap.

        Returns:
            Its value at `x`.
        """
        survival = self.survival(x, age)
        return jnp.where(survival == 0, 0, self.hazard(x, age)) * survival

    def quantile(self, probability: ArrayLike, age: ArrayLike = 0.0) -> Array:
        """The inverse of `cdf`.

        Args:
            probability: From 0 to 1.
            age: The virtual age at the start of the gap.

        Returns:
            The time by which the gap is over with that probability.
        """
        p, age = _arrays(probability, age)
        inside = (p > 0) & (p < 1)
        gap = self.inverse_cumulative_hazard(-jnp.log1p(-jnp.where(inside, p, 0.5)), age)
        edge = jnp.where(p == 0, 0, jnp.where(p == 1, jnp.maximum(self.largest_age() - age, 0), jnp.nan))
        return jnp.where(inside, gap, edge)

    def mean(self, age: ArrayLike = 0.0) -> Array:
        """The expected next gap.

        Args:
            age: The virtual age at the start of the gap.

        Returns:
            The mean, or inf where the tail is too heavy.
        """
        return _moment(self, 1, _arrays(0, age)[1])

    def second_moment(self, age: ArrayLike = 0.0) -> Array:
        """The expected square of the next gap.

        Args:
            age: The virtual age at the start of the gap.

        Returns:
            The moment, or inf where the tail is too heavy.
        """
        return _moment(self, 2, _arrays(0, age)[1])

    def variance(self, age: ArrayLike = 0.0) -> Array:
        """The variance of the next gap.

        Args:
            age: The virtual age at the start of the gap.

        Returns:
            The variance, or inf where the tail is too heavy.
        """
        second = self.second_moment(age)
        return second - jnp.where(second == jnp.inf, 0, self.mean(age)) ** 2

    def largest_age(self) -> Any:
        """Where the support ends. Override this if it does.

        Returns:
            That age. The default is inf.
        """
        return np.inf

    def sample(self, key: Array, shape: tuple[int, ...] = (), age: ArrayLike = 0.0) -> Array:
        """Draw next gaps.

        Args:
            key: A `jax.random` key.
            shape: The shape of the result, which is broadcast with that of `age`.
            age: The virtual age at the start of the gap.

        Returns:
            The gaps.
        """
        require_float64()
        draws = jax.random.exponential(key, jnp.broadcast_shapes(shape, jnp.shape(age)))
        return self.inverse_cumulative_hazard(*_arrays(draws, age))
