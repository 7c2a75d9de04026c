"""Performance measures with their Monte Carlo errors, from one pass over the replicates in bounded memory.

The measures are those of Morris, White and Crowther (2019). Each is a smooth function of means over the replicates, so
its error, and that of a difference between two estimators, follows from the covariance of those means.
"""

import enum
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxgrp.study.answers import CHOICE, ESTIMATE, TEST

_ROUNDING = 1e-6
"""Two estimators that differ by this share of a Monte Carlo error are the same one."""


class Scores(NamedTuple):
    """One result in a block of replicates, with NaN where it is missing or not to be used. None if it always is."""

    value: np.ndarray
    truth: np.ndarray | None
    miss: np.ndarray | None
    se: np.ndarray | None
    lower: np.ndarray | None
    upper: np.ndarray | None
    size: float
    """A test rejects at this p-value."""


class Form(enum.Enum):
    MEAN = enum.auto()
    SHARE = enum.auto()
    ROOT_OF_MEAN = enum.auto()
    SPREAD = enum.auto()


class Measure(NamedTuple):
    kind: str
    title: str
    form: Form
    of: Callable[[Scores], np.ndarray | None]
    """Each replicate's part in it, or NaN."""
    among: str = "used"
    """The column that counts those replicates."""


def _covered(scores: Scores) -> np.ndarray | None:
    if scores.lower is None or scores.upper is None or scores.truth is None:
        return None
    missing = np.isnan(scores.lower) | np.isnan(scores.upper) | np.isnan(scores.truth)
    return np.where(missing, np.nan, (scores.lower <= scores.truth) & (scores.truth <= scores.upper))


def _width(scores: Scores) -> np.ndarray | None:
    if scores.lower is None or scores.upper is None:
        return None
    return np.where(scores.lower == scores.upper, 0, scores.upper - scores.lower)


def _squared(values: np.ndarray | None) -> np.ndarray | None:
    return None if values is None else values**2


def _rejected(scores: Scores) -> np.ndarray:
    return np.where(np.isnan(scores.value), np.nan, scores.value <= scores.size)


MEASURES = {
    "mean": Measure(ESTIMATE, "Mean", Form.MEAN, lambda one: one.value),
    "bias": Measure(ESTIMATE, "Bias", Form.MEAN, lambda one: one.miss),
    "empirical_se": Measure(
        ESTIMATE, "Empirical SE", Form.SPREAD, lambda one: one.value if one.miss is None else one.miss
    ),
    "model_se": Measure(ESTIMATE, "Model SE", Form.ROOT_OF_MEAN, lambda one: _squared(one.se), "standard_errors"),
    "rmse": Measure(ESTIMATE, "RMSE", Form.ROOT_OF_MEAN, lambda one: _squared(one.miss)),
    "coverage": Measure(ESTIMATE, "Coverage", Form.SHARE, _covered, "intervals"),
    "width": Measure(ESTIMATE, "Width", Form.MEAN, _width, "intervals"),
    "rejection": Measure(TEST, "Rejection", Form.SHARE, _rejected),
    "chosen": Measure(CHOICE, "Chosen", Form.SHARE, lambda one: one.value),
}
MEDIAN_BIAS = Measure(ESTIMATE, "Median bias", Form.MEAN, lambda one: one.miss)
EVERY_MEASURE = MEASURES | {"median_bias": MEDIAN_BIAS}


def with_error(name: str, value: float, error: float) -> dict[str, float]:
    return {name: float(value), f"{name}_mcse": float(error)}


class Tally:
    """One measure for one or more estimators, over the replicates in which all of them have it."""

    def __init__(self, form: Form, estimators: int = 1) -> None:
        self.form, self.estimators, self.count = form, estimators, 0
        self._terms = 2 if form is Form.SPREAD else 1
        self._sums = np.zeros(estimators * self._terms)
        self._products = np.zeros((len(self._sums), len(self._sums)))
        self._centres: np.ndarray | None = None

    @np.errstate(all="ignore")
    def add(self, *series: np.ndarray | None) -> None:
        if any(one is None for one in series):
            return
        values = np.stack(series)  # type: ignore[arg-type]
        if (missing := np.isnan(values).any(axis=0)).any():
            values = values[:, ~missing]
        if not (added := values.shape[1]):
            return
        if self.form is Form.SPREAD:  # About a centre, so that the variance is no difference of large numbers.
            self._centres = values.mean(axis=1, keepdims=True) if self._centres is None else self._centres
            values = values - self._centres
            values = np.stack([values, values**2], axis=1).reshape(-1, added)
        sums = values.sum(axis=1)
        centred = values - sums[:, None] / added
        self._products += np.einsum("in,jn->ij", centred, centred)
        if self.count:  # As in Chan, Golub and LeVeque (1983).
            step = sums / added - self._sums / self.count
            self._products += np.outer(step, step) * self.count * added / (self.count + added)
        self._sums += sums
        self.count += added

    @np.errstate(all="ignore")
    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """The measure for each estimator, and the covariance of those."""
        count, binomial = self.count, self.form is Form.SHARE and self.estimators == 1
        if count < (1 if binomial else 2):
            return np.full(self.estimators, np.nan), np.full((self.estimators, self.estimators), np.nan)
        means = (self._sums / count).reshape(self.estimators, self._terms)
        values, slopes = means[:, 0], np.ones_like(means)
        if self.form is Form.ROOT_OF_MEAN:
            values = np.sqrt(values)
            slopes = 1 / (2 * values[:, None])
        elif self.form is Form.SPREAD:
            values = np.sqrt(np.maximum(means[:, 1] - means[:, 0] ** 2, 0) * count / (count - 1))
            slopes = np.stack([-means[:, 0], np.full(self.estimators, 0.5)], axis=1) / values[:, None]
        slopes = np.where(np.isinf(slopes) | (values[:, None] == 0) & np.isnan(slopes), 0, slopes)
        blocks = self._products.reshape(*means.shape, *means.shape) / count / (count if binomial else count - 1)
        return values, np.einsum("ai,aibj,bj->ab", slopes, blocks, slopes)

    def alone(self) -> tuple[float, float]:
        """The measure and its error."""
        values, covariance = self.result()
        return float(values[0]), _root(covariance[0, 0])

    @np.errstate(all="ignore")
    def difference(self) -> tuple[float, float]:
        values, covariance = self.result()
        difference, error = float(values[0] - values[1]), _error_of(np.array([1, -1]), covariance)
        by_rounding = max(abs(difference), error) < _ROUNDING * _root(covariance[0, 0])
        return (0.0, 0.0) if by_rounding else (difference, error)

    @np.errstate(all="ignore")
    def precision_gain(self) -> tuple[float, float]:
        """From two spreads: the second's variance over the first's, less 1."""
        values, covariance = self.result()
        ratio = (values[1] / values[0]) ** 2
        return float(ratio - 1), _error_of(2 * ratio * np.array([-1, 1]) / values, covariance)


def _root(variance: float) -> float:
    return math.nan if math.isnan(variance) else math.sqrt(max(variance, 0))


def _error_of(slopes: np.ndarray, covariance: np.ndarray) -> float:
    return _root(float(slopes @ covariance @ slopes))


class Median:
    """The exact median of values that come in random order. Only those near it are kept (Munro and Paterson, 1980)."""

    _REACH, _LEAST_REACH = 8, 2048
    """The ranks kept to either side are this many times the root of the count, and this many more."""

    def __init__(self) -> None:
        self.count, self._below = 0, 0
        self._low, self._high = -math.inf, math.inf
        self._values, self._counts = np.empty(0), np.empty(0, int)

    def add(self, values: np.ndarray | None) -> None:
        if values is None:
            return
        self.count += int(np.count_nonzero(~np.isnan(values)))
        self._below += int(np.count_nonzero(values < self._low))
        near = values[(self._low <= values) & (values <= self._high)]
        counts = np.concatenate([self._counts, np.ones(len(near), int)])
        self._values, places = np.unique(np.concatenate([self._values, near]), return_inverse=True)
        self._counts = np.bincount(places, counts).astype(int)

        reach = self._REACH * math.sqrt(self.count) + self._LEAST_REACH
        first, last = self._places(self.count / 2 + np.array([-reach, reach]))
        if 0 < first < len(self._values):
            self._low, self._below = float(self._values[first]), self._below + int(self._counts[:first].sum())
        else:
            first = 0
        if last + 1 < len(self._values):
            self._high = float(self._values[last])
        self._values, self._counts = self._values[first : last + 1], self._counts[first : last + 1]

    def _places(self, ranks: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._below + np.cumsum(self._counts), ranks, side="right")

    @np.errstate(invalid="ignore")
    def alone(self) -> tuple[float, float]:
        """Its error is half the distance between the ranks one binomial SD to either side."""
        if self.count < 2:
            return math.nan, math.nan
        ranks = (self.count - 1) * (0.5 + np.array([-0.5, 0, 0.5]) / math.sqrt(self.count))
        if ranks[0] < self._below or math.ceil(ranks[-1]) >= self._below + self._counts.sum():
            return math.nan, math.nan  # The order was far from random.
        before, after = (self._values[self._places(rounded(ranks))] for rounded in (np.floor, np.ceil))
        below, median, above = np.where(before == after, before, before + (ranks % 1) * (after - before))
        return float(median), float(above - below) / 2
