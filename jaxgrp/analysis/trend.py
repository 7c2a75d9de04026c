"""What the failure times say without a model: trend tests and the mean cumulative function."""

import dataclasses
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxgrp.errors import require_level
from jaxgrp.process.history import History


class Test(NamedTuple):
    name: str
    hypothesis: str
    statistic: float
    p_value: float
    if_rejected: str


def trend_tests(history: History) -> list[Test]:
    """Two-sided Laplace and MIL-HDBK-189 tests, pooled over systems, of a constant rate of failures."""
    from scipy.special import chdtr, chdtrc

    # A failure that ends the observation is not a random point within it.
    used = history.rows.failed.copy()
    used[history.last_rows] = False
    system = history.row_system[used]
    start, length = history.starts[system], (history.ends - history.starts)[system]
    since = history.row_time[used] - start
    if not len(since):
        return []
    laplace = float(np.sum(since - length / 2) / math.sqrt(np.sum(length**2) / 12))
    military, freedom = float(2 * np.sum(np.log(length / since))), 2 * len(since)
    p_military = 2 * min(chdtr(freedom, military), chdtrc(freedom, military))
    ways = ("Failures are becoming rarer.", "Failures are becoming more frequent.")
    hypothesis = "the failure rate is constant"
    return [
        Test("Laplace", hypothesis, laplace, math.erfc(abs(laplace) / math.sqrt(2)), ways[laplace > 0]),
        Test("MIL-HDBK-189", hypothesis, military, float(p_military), ways[military < freedom]),
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class MeanCumulative:
    """Failures per system by each failure time. One system alone shows no variation, so its limits are NaN."""

    times: np.ndarray
    mean: np.ndarray
    error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def mean_cumulative(history: History, level: float = 0.95) -> MeanCumulative:
    """Nelson's estimate, with the robust variance of Lawless and Nadeau (1995) and limits on the log scale."""
    require_level(level)
    times, step, failing = np.unique(history.times, return_inverse=True, return_counts=True)
    system, starts, ends = history.row_system[history.rows.failed], history.starts, history.ends
    at_risk = np.searchsorted(np.sort(starts), times) - np.searchsorted(np.sort(ends), times)
    rate = failing / at_risk

    # The variance is the sum of each system's squared residual. Its growth at each time needs only the
    # residuals of the systems that fail then and of those that have left, so a large fleet stays cheap.
    expected = np.append(0, np.cumsum(rate / at_risk))
    entered, left = (expected[np.searchsorted(times, edge, side="right")] for edge in (starts, ends))
    weight = 1 / at_risk[step]
    earlier = np.cumsum(weight) - weight
    before = earlier - earlier[np.searchsorted(system, system)] - (expected[step] - entered[system])
    final = np.bincount(system, weight, history.systems) - (left - entered)
    departed = np.append(0, np.cumsum(final[np.argsort(ends)]))[np.searchsorted(np.sort(ends), times)]
    growth = 2 * (np.bincount(step, before, len(times)) + rate * departed) / at_risk + rate * (1 - rate) / at_risk
    mean = np.cumsum(rate)
    error = np.sqrt(np.maximum(np.cumsum(growth), 0)) if history.systems > 1 else np.full(len(times), np.nan)
    factor = np.exp(NormalDist().inv_cdf((1 + level) / 2) * error / mean)
    return MeanCumulative(times, mean, error, mean / factor, mean * factor)
