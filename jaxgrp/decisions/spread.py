"""A predictive distribution in four numbers."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrp.display.tables import digits_to_tell, finite_or_none, number
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.simulation.futures import mean_widening


class Spread(NamedTuple):
    """A predictive distribution in four numbers, or in four arrays of one shape.

    Attributes:
        mean: The mean. It is inf where the tail is too heavy to have one.
        median: The median.
        lower: The lower limit of the central interval at the forecast's level.
        upper: Its upper limit.
    """

    mean: Any
    median: Any
    lower: Any
    upper: Any

    @classmethod
    def of(cls, samples: AnyArray, level: float) -> "Spread":
        """Along the first axis, on the host or in a kernel."""
        ordered = namespace(samples).sort(samples, axis=0)
        shares = (0.5, (1 - level) / 2, (1 + level) / 2)
        ranks = np.quantile(np.arange(len(samples)), shares, method="inverted_cdf")
        return cls(samples.mean(axis=0, dtype=float), *(ordered[rank] for rank in ranks.tolist()))

    def on_host(self, has_mean: Any = True) -> "Spread":
        spread = Spread(*(np.asarray(field)[()] for field in self))
        return spread._replace(mean=np.where(has_mean, spread.mean, np.inf)[()])

    @property
    def skewed(self) -> Any:
        """Whether a few extreme values make the mean a poor guide."""
        return self.mean > 2 * self.median + 1

    @property
    def typical(self) -> Any:
        return np.where(self.skewed, self.median, self.mean)[()]

    def without_wild_means(self) -> "Spread":
        """A mean far beyond the upper limit is set by a path or two, and would grow with their number."""
        return self._replace(mean=np.where(self.mean > 10 * self.upper, np.inf, self.mean))

    def with_plain_mean(self, doubt: float) -> "Spread":
        """Of samples that were widened by a factor with that log SD, which should move only their limits."""
        return self._replace(mean=self.mean / mean_widening(doubt))

    def at(self, *index: int) -> "Spread":
        return Spread(*(np.asarray(field)[index] for field in self))

    def plus(self, offset: Any) -> "Spread":
        return Spread(*(field + offset for field in self))

    def times(self, factor: float) -> "Spread":
        return Spread(*(field * factor for field in self))

    def to_dict(self) -> dict[str, float | None]:
        return {name: finite_or_none(value) for name, value in self._asdict().items()}

    def digits(self, least: int) -> int:
        """How many to show, so that rounding does not shut the interval or move the centre out of it."""
        return digits_to_tell(self.lower, self.upper, least)

    def limits(self, least_digits: int = 4) -> str:
        digits = self.digits(least_digits)
        return f"{number(self.lower, digits)} to {number(self.upper, digits)}"

    def typical_cells(self, least_digits: int) -> tuple[str, str]:
        return number(self.typical, self.digits(least_digits)), self.limits()

    def cells(self) -> tuple[str, str, str]:
        digits = self.digits(4)
        return number(self.mean, digits), number(self.median, digits), self.limits()
