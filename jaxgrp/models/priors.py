"""Priors. Each turns a uniform draw into a value within a parameter's bounds, as a pure function.

Their numbers are leaves of a pytree, and the bounds are data, so that one compiled sampler serves many priors.
"""

import abc
import dataclasses
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from jaxgrp.errors import CannotFitError
from jaxgrp.history.spans import PADDING, Spans
from jaxgrp.models.coordinates import Range, years_of
from jaxgrp.numerics.arrays import AnyArray, namespace

_END_MASS = 0.2
_FLAT_REACH = 1e5
"""How far beyond the record's own times a flat prior is followed."""
_LEAST_MASS = 1e-9
"""A range that holds less of a prior lies so far out that the prior has nothing to say in it."""
_SCORES = np.linspace(-7, 7, 1025)
"""The normal scores at which a distribution's quantiles are tabulated."""


@runtime_checkable
class Distribution(Protocol):
    """Such as a frozen one of scipy.stats."""

    def ppf(self, probability: np.ndarray, /) -> np.ndarray: ...


class Setting(NamedTuple):
    """What a prior may depend on."""

    low: Any
    high: Any
    spans: Spans
    member: int | None


class Prior(eqx.Module):
    @abc.abstractmethod
    def quantile(self, share: Array, at: Setting) -> Array: ...

    @abc.abstractmethod
    def words(self, at: Setting) -> str:
        """On the host."""

    def for_bounds(self, name: str, bounds: Range, usual: Range, taken: Collection[float]) -> "Prior":
        """Its form within these bounds. `taken` holds values that other models of the set stand for."""
        return self


def _normal_cdf(x: Any) -> Any:
    return special.ndtr(x) if isinstance(x, Array) else np.vectorize(math.erfc)(-x / math.sqrt(2)) / 2


class Even(Prior):
    """Uniform, or log-uniform if the range is positive."""

    def quantile(self, share: Array, at: Setting) -> Array:
        positive = at.low > 0
        ratio = jnp.where(positive, at.high, 1) / jnp.where(positive, at.low, 1)
        return jnp.where(positive, at.low * ratio**share, at.low + (at.high - at.low) * share)

    def words(self, at: Setting) -> str:
        return f"{'log-' * bool(at.low > 0)}uniform from {at.low:g} to {at.high:g}"

    def for_bounds(self, name: str, bounds: Range, usual: Range, taken: Collection[float]) -> Prior:
        if not math.isfinite(bounds[1] - bounds[0]):
            raise CannotFitError(f"{name} has an endless range, and so no prior. Give it a finite one.")
        return self


class _Cut(Prior):
    """A distribution, cut to the bounds."""

    @abc.abstractmethod
    def _cdf(self, value: Any, at: Setting) -> Any: ...

    @abc.abstractmethod
    def _inverse(self, share: Array, at: Setting) -> Array: ...

    @abc.abstractmethod
    def _name(self, at: Setting) -> str: ...

    def _below(self, value: Any, at: Setting) -> Any:
        """The mass under the value, without any at it."""
        return self._cdf(value, at)

    @staticmethod
    def _far_range(at: Setting) -> tuple[Any, Any]:
        xp = namespace(at)
        high = xp.where(at.high < np.inf, at.high, xp.where(at.low > -np.inf, 2 * xp.abs(at.low), 0))
        return xp.where(at.low > -np.inf, at.low, -2 * xp.abs(high)), high

    def quantile(self, share: Array, at: Setting) -> Array:
        start, stop = self._below(at.low, at), self._cdf(at.high, at)
        far, (low, high) = stop - start < _LEAST_MASS, self._far_range(at)
        value = self._inverse(jnp.where(far, 0.5, start + (stop - start) * share), at)
        return jnp.clip(jnp.where(far, low + (high - low) * share, value), at.low, at.high)

    @np.errstate(divide="ignore")
    def words(self, at: Setting) -> str:
        if self._cdf(at.high, at) - self._below(at.low, at) < _LEAST_MASS:
            return "uniform from {:g} to {:g}".format(*self._far_range(at))
        return self._name(at) + f", from {at.low:g} to {at.high:g}" * ((at.low, at.high) != (-np.inf, np.inf))


class Normal(_Cut):
    """With mean 0."""

    spread: float

    def _spread(self, at: Setting) -> Any:
        return self.spread

    def _cdf(self, value: Any, at: Setting) -> Any:
        return _normal_cdf(value / self._spread(at))

    def _inverse(self, share: Array, at: Setting) -> Array:
        return self._spread(at) * special.ndtri(share)

    def _name(self, at: Setting) -> str:
        return f"normal with mean 0 and SD {self._spread(at):.3g}"


class NormalEffect(Normal):
    """The spread is for each standard deviation of a covariate's values: each system's first, and any changes."""

    def _spread(self, at: Setting) -> Any:
        xp, values = namespace(at.spans), at.spans.covariates[:, at.member]
        counted = (at.spans.first | (values != xp.roll(values, 1))) & (at.spans.kind != PADDING)
        highest, lowest = (values.max(where=counted, initial=-np.inf), values.min(where=counted, initial=np.inf))
        return self.spread / xp.where(highest > lowest, xp.std(values, where=counted), xp.maximum(1, abs(highest)))


class Lognormal(_Cut):
    median: float
    spread: float

    def _cdf(self, value: Any, at: Setting) -> Any:
        return _normal_cdf(namespace(value).log(value / self.median) / self.spread)

    def _inverse(self, share: Array, at: Setting) -> Array:
        return self.median * jnp.exp(self.spread * special.ndtri(share))

    def _name(self, at: Setting) -> str:
        return f"lognormal with median {self.median:g} and log SD {self.spread:g}"


class Cauchy(_Cut):
    median: float
    spread: float

    def _cdf(self, value: Any, at: Setting) -> Any:
        return 0.5 + namespace(value).arctan((value - self.median) / self.spread) / np.pi

    def _inverse(self, share: Array, at: Setting) -> Array:
        return self.median + self.spread * jnp.tan(np.pi * (share - 0.5))

    def _name(self, at: Setting) -> str:
        return f"Cauchy with median {self.median:g} and scale {self.spread:g}"


class LogCauchy(_Cut):
    """With median 1."""

    spread: float

    def _cdf(self, value: Any, at: Setting) -> Any:
        return Cauchy(0.0, self.spread)._cdf(namespace(value).log(value), at)

    def _inverse(self, share: Array, at: Setting) -> Array:
        return jnp.exp(Cauchy(0.0, self.spread)._inverse(share, at))

    def _name(self, at: Setting) -> str:
        return f"log-Cauchy with median 1 and scale {self.spread:g}"


class Tabulated(_Cut):
    """Any distribution whose quantiles the host can work out."""

    quantiles: AnyArray
    discrete: AnyArray

    @classmethod
    def of(cls, distribution: Distribution) -> "Tabulated":
        return cls(np.asarray(distribution.ppf(_normal_cdf(_SCORES)), float), np.bool_(hasattr(distribution, "pmf")))

    def extent(self, holds: Callable[[np.ndarray], np.ndarray]) -> Range:
        """The least and the greatest of its quantiles that a parameter can take."""
        inside = self.quantiles[holds(self.quantiles)]
        return inside.min(), inside.max()

    def central(self, level: float) -> Range:
        low, high = np.interp([(1 - level) / 2, (1 + level) / 2], _normal_cdf(_SCORES), self.quantiles)
        return float(low), float(high)

    def _cdf(self, value: Any, at: Setting) -> Any:
        return _normal_cdf(namespace((value, self)).interp(value, self.quantiles, _SCORES))

    def _below(self, value: Any, at: Setting) -> Any:
        return self._cdf(value - 1e-12 * abs(value) - 1e-100, at)

    def _inverse(self, share: Array, at: Setting) -> Array:
        place = jnp.clip((special.ndtri(share) - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 1)
        below = jnp.minimum(place.astype(int), len(_SCORES) - 2)
        low, high = (jnp.asarray(self.quantiles)[below + step] for step in (0, 1))
        return jnp.where(self.discrete, jnp.where(place - below < 0.5, low, high), low + (place - below) * (high - low))

    def _name(self, at: Setting) -> str:
        return "given, with 99% from {:.4g} to {:.4g}".format(*self.central(0.99))

    def words(self, at: Setting) -> str:
        low, high = self.central(0.99)
        return self._name(at) if at.low <= low and high <= at.high else super().words(at)


class FlatInLog(Prior):
    """For a duration. It is improper, but the same in every model, so that their evidences compare."""

    @staticmethod
    def _followed(at: Setting) -> Setting:
        longest = jnp.max(at.spans.elapsed + at.spans.gap)
        low = jnp.where(at.low > 0, at.low, jnp.minimum(at.spans.mean_gap(), at.high) / _FLAT_REACH)
        return at._replace(low=low, high=jnp.where(at.high < np.inf, at.high, jnp.maximum(longest, low) * _FLAT_REACH))

    def quantile(self, share: Array, at: Setting) -> Array:
        return Even().quantile(share, self._followed(at))

    def log_width(self, at: Setting) -> Array:
        """The log of the mass that its draws cover."""
        at = self._followed(at)
        return jnp.log(jnp.log(at.high / at.low))

    def words(self, at: Setting) -> str:
        return "flat in its log" + f", from {at.low:g} to {at.high:g}" * ((at.low, at.high) != (0, np.inf))


class _WithinWhatDataSay(Prior):
    """Over a range that the data set, cut to the bounds. Bounds that lie wholly outside it replace it."""

    @abc.abstractmethod
    def _usual(self, spans: Spans) -> tuple[Any, Any]: ...

    def _range(self, at: Setting) -> tuple[Any, Any]:
        xp, (low, high) = namespace(at), self._usual(at.spans)
        outside = (at.low >= high) | (at.high <= low)
        return tuple(
            xp.where(outside & xp.isfinite(own) & (own != 0), own, xp.clip(usual, at.low, at.high))
            for usual, own in ((low, at.low), (high, at.high))
        )


class ShareOfGap(_WithinWhatDataSay):
    """For a duration: log-uniform between two shares of the mean gap."""

    least: float
    most: float

    def _usual(self, spans: Spans) -> tuple[Any, Any]:
        return self.least * spans.mean_gap(), self.most * spans.mean_gap()

    def quantile(self, share: Array, at: Setting) -> Array:
        low, high = self._range(at)
        return low * (high / low) ** share

    def words(self, at: Setting) -> str:
        return "log-uniform from {:.3g} to {:.3g}".format(*map(float, self._range(at)))


class EarlierLife(ShareOfGap):
    """For an age: log-uniform, from a share of the mean gap to a multiple of that or of the longest record."""

    least: float = 0.1
    most: float = 4.0

    def _usual(self, spans: Spans) -> tuple[Any, Any]:
        longest = namespace(spans).maximum(spans.mean_gap(), (spans.elapsed + spans.gap).max())
        return self.least * spans.mean_gap(), self.most * longest


class WithinRecord(_WithinWhatDataSay):
    """For a year: uniform over the record."""

    def _usual(self, spans: Spans) -> tuple[Any, Any]:
        return years_of(spans)

    def quantile(self, share: Array, at: Setting) -> Array:
        low, high = self._range(at)
        return low + (high - low) * share

    def words(self, at: Setting) -> str:
        return "uniform from {:.2f} to {:.2f}".format(*map(float, self._range(at)))


class ShareWithEnds(Prior):
    """Exactly 0 and exactly 1 are hypotheses of their own. The likelihood's narrow peaks lie close to them."""

    at_zero: float = _END_MASS
    at_one: float = _END_MASS

    def for_bounds(self, name: str, bounds: Range, usual: Range, taken: Collection[float]) -> Prior:
        return ShareWithEnds(*(_END_MASS * (bounds[0] <= end <= bounds[1] and end not in taken) for end in (0, 1)))

    def quantile(self, share: Array, at: Setting) -> Array:
        inner = (share - self.at_zero) / (1 - self.at_zero - self.at_one)
        bent = jnp.where((at.low == 0) & (at.high >= 1), jnp.sin(np.pi / 2 * inner) ** 2, inner)
        return jnp.where(inner < 0, 0, jnp.where(inner > 1, 1, at.low + (at.high - at.low) * bent))

    def words(self, at: Setting) -> str:
        masses = [f", with {mass:.0%} at exactly {end}" for end, mass in enumerate((self.at_zero, self.at_one)) if mass]
        form = "arcsine" if at.low == 0 and at.high >= 1 else "uniform"
        return f"{form} from {at.low:g} to {at.high:g}{''.join(masses)}"


@dataclasses.dataclass(frozen=True)
class _Named:
    """A function whose `repr` is the same in every process, since stored kernels are found by that."""

    function: Callable[[Array, Mapping[str, Array]], Array]

    def __repr__(self) -> str:
        return f"{self.function.__module__}.{getattr(self.function, '__qualname__', '')}"


class Joint(Prior):
    """A function from the uniform draws of a whole field, and the values of the part's other fields, to its value."""

    transform: _Named = eqx.field(static=True, converter=_Named)

    def quantile(self, share: Array, at: Setting) -> Array:
        raise TypeError("A joint prior gives a whole field at once.")

    def field(self, shares: Array, others: Mapping[str, Array]) -> Array:
        return self.transform.function(shares, others)

    def words(self, at: Setting) -> str:
        said = (self.transform.function.__doc__ or "given by a function").strip().splitlines()[0].rstrip(".")
        return said[0].lower() + said[1:]

    def for_bounds(self, name: str, bounds: Range, usual: Range, taken: Collection[float]) -> Prior:
        """It cannot be cut, so it gives way to a range of the user's."""
        return self if bounds == usual else Even().for_bounds(name, bounds, usual, taken)
