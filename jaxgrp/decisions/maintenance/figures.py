"""A plan's cost and savings, summed up from its cost rate under each draw."""

import math
from typing import NamedTuple

import numpy as np

from jaxgrp.text import chance

NEARLY = 0.05
"""A plan that costs at most this much more than the best is nearly as good."""


def _limits(values: np.ndarray, level: float) -> np.ndarray:
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=-1, method="inverted_cdf")


class Curve(NamedTuple):
    """The mean cost rate as one setting varies and the other stays as advised.

    Attributes:
        values: The service intervals or replacement ages that were tried.
        rate: The mean cost for each unit of time, at each value.
        lower: Its lower limit. None if the parameters are taken as known.
        upper: Its upper limit, or None likewise.
    """

    values: np.ndarray
    rate: np.ndarray
    lower: np.ndarray | None
    upper: np.ndarray | None

    @classmethod
    def of(cls, values: np.ndarray, rates: np.ndarray, level: float | None) -> "Curve":
        lower, upper = _limits(rates, level) if level else (None, None)
        return cls(values, rates.mean(axis=1), lower, upper)

    def nearly_best(self) -> tuple[float, float]:
        """The range of settings round the best that are nearly as good."""
        best = int(np.argmin(self.rate))
        limit, logs, edges = (1 + NEARLY) * self.rate[best], np.log(self.values), []
        for side in (slice(best, None, -1), slice(best, None)):
            rising = np.minimum(np.maximum.accumulate(self.rate[side]), 10 * limit)
            edges.append(float(f"{np.exp(np.interp(limit, rising, logs[side])):.3g}"))
        return edges[0], edges[1]


class Saving(NamedTuple):
    """Of one plan against a rival, as a share of the rival's cost."""

    rival_rate: float
    share: float
    error: float
    """The Monte Carlo standard error of `share`."""
    interval: tuple[float, float] | None
    chance: float | None
    """That there is a saving at all."""

    @classmethod
    def of(cls, rates: np.ndarray, rival: np.ndarray, level: float | None) -> "Saving":
        """`level` is None where the draws differ by their luck alone."""
        ratio = float(rates.mean() / rival.mean())
        error = float(np.std(rates - ratio * rival, ddof=1) / rival.mean() / math.sqrt(len(rates))) if ratio else 0.0
        if level is None:
            return cls(float(rival.mean()), 1 - ratio, error, None, None)
        lower, upper = _limits(1 - rates / rival, level).tolist()
        return cls(float(rival.mean()), 1 - ratio, error, (lower, upper), float(np.mean(rates < rival)))

    def describe(self, level: float) -> str:
        if self.interval is None or self.chance is None:
            return f"a saving of {self.share:.1%}, with a Monte Carlo error of {100 * self.error:.1g} points."
        limits = f"{100 * level:g}%: {self.interval[0]:.0%} to {self.interval[1]:.0%}"
        return f"a mean saving of {self.share:.0%} ({limits}). The chance that it saves money is {chance(self.chance)}."


class Costed(NamedTuple):
    rate: float
    interval: tuple[float, float] | None
    against_failure: Saving
    against_practice: Saving

    @classmethod
    def of(cls, rates: np.ndarray, run_to_failure: np.ndarray, practice: np.ndarray, level: float | None) -> "Costed":
        interval = tuple(_limits(rates, level).tolist()) if level else None
        savings = (Saving.of(rates, rival, level) for rival in (run_to_failure, practice))
        return cls(float(rates.mean()), interval, *savings)
