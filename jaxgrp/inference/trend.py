"""What the failure times say without a model: trend tests and the mean cumulative function."""

import dataclasses
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxgrp.errors import require_level
from jaxgrp.history.history import History
from jaxgrp.history.log.ordering import before, running_totals
from jaxgrp.history.spans import END, PLANNED
from jaxgrp.history.timeline import Timeline


class Check(NamedTuple):
    """The outcome of one statistical test.

    Attributes:
        name: The test's name.
        hypothesis: What it supposes, in words.
        statistic: The test statistic.
        p_value: The chance of a statistic at least as extreme, if the hypothesis holds.
        if_rejected: What a rejection would mean, in words.
    """

    name: str
    hypothesis: str
    statistic: float
    p_value: float
    if_rejected: str


_WAYS = ("Failures are becoming rarer.", "Failures are becoming more frequent.")


def _normal_test(name: str, hypothesis: str, statistic: float) -> Check:
    return Check(name, hypothesis, statistic, math.erfc(abs(statistic) / math.sqrt(2)), _WAYS[statistic > 0])


def _across_cycles(history: History) -> list[Check]:
    """Do failures favour a system's later service cycles? Each is set against those that lasted as long.

    So the rate may take any course within a cycle. These are Cox's score tests, with the time since the service as
    the clock, and as the score the time at which the cycle began, or the log of the cycle's number.
    """
    rows = history.rows
    opens = rows.first | before(rows.kind == PLANNED)
    life, cycle = history.row_life, np.cumsum(opens) - 1
    began = rows.elapsed[opens][cycle]
    # One axis holds every life's cycles, with the lives well apart.
    reach = float(np.max(rows.elapsed + rows.gap))
    starts = 2 * life + (rows.elapsed - began) / reach
    entered, left = starts + rows.skip / reach, starts + rows.gap / reach
    at = (left - np.minimum(1e-10, (left - entered) / 2))[rows.failed]

    def at_risk(values: np.ndarray) -> np.ndarray:
        """For each failure, the sum over the spans of its life that were under observation that far into a cycle."""
        totals = []
        for edges in (entered, left):
            order = np.argsort(edges)
            totals.append(np.append(0, np.cumsum(values[order]))[np.searchsorted(edges[order], at)])
        return totals[0] - totals[1]

    scores = {"Laplace": began / reach, "MIL-HDBK-189": np.log(cycle - cycle[rows.first][life] + 1)}
    count, tests = at_risk(np.ones(len(life))), []
    shared = count > 1
    for name, score in scores.items():
        mean, square = (at_risk(power)[shared] / count[shared] for power in (score, score**2))
        if (variance := np.sum(square - mean**2)) > 1e-12:
            statistic = float(np.sum(score[rows.failed][shared] - mean) / math.sqrt(variance))
            tests.append(_normal_test(name, "every service cycle is alike", statistic))
    return tests


def trend_tests(history: History) -> list[Check]:
    """Two-sided Laplace and MIL-HDBK-189 tests, pooled over systems, of a constant rate of failures.

    Where there are planned events, they compare one service cycle with another.
    """
    from scipy.special import chdtr, chdtrc

    if history.planned:
        return _across_cycles(history)
    # Each life of a system is taken on its own, on a clock that runs only while it is observed.
    rows = history.rows
    life, watched = history.row_life, running_totals(rows.gap - rows.skip, rows.first)
    last_rows = np.roll(rows.first, -1)
    used = rows.failed & ~last_rows  # A failure that ends the observation is not a random point within it.
    since, length = watched[used], watched[last_rows][life[used]]
    if not len(since):
        return []
    laplace = float(np.sum(since - length / 2) / math.sqrt(np.sum(length**2) / 12))
    military, freedom = float(2 * np.sum(np.log(length / since))), 2 * len(since)
    p_military = 2 * min(chdtr(freedom, military), chdtrc(freedom, military))
    hypothesis = "the failure rate is constant"
    tests = [_normal_test("Laplace", hypothesis, laplace)]
    if not rows.grouped:  # It turns on the earliest times, which counts do not give.
        tests.append(Check("MIL-HDBK-189", hypothesis, military, float(p_military), _WAYS[military < freedom]))
    return tests


@dataclasses.dataclass(frozen=True, eq=False)
class MeanCumulative:
    """The mean number of failures per system over time.

    One system alone shows no variation, so its error and limits are NaN.

    Attributes:
        times: The distinct failure times, in order.
        mean: The failures per system by each time.
        error: The robust standard error of `mean`.
        lower: The lower confidence limit at each time.
        upper: The upper confidence limit at each time.
    """

    times: np.ndarray
    mean: np.ndarray
    error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class _Stretches(NamedTuple):
    """Stretches of observation, in order of system and time, with the failures recorded at the end of each."""

    system: np.ndarray
    began: np.ndarray
    ended: np.ndarray
    failures: np.ndarray


def _stretches(history: Timeline) -> _Stretches:
    rows, places, record = history.rows, history.places, history.record
    if rows.grouped:
        periods = np.flatnonzero(rows.kind == END)
        opened, closed = rows.period[periods].T
        return _Stretches(places.system[periods], opened, closed, np.diff(periods, prepend=-1) - 1)
    failures, at_zero = rows.failed.astype(int), np.zeros(history.systems, int)
    if record is not None:
        failures *= np.bincount(record.event[record.event >= 0], minlength=len(record.event))[places.entry]
        at_zero = np.bincount(record.system[record.event < 0], minlength=history.systems)
    columns = [column[rows.observed] for column in (places.system, places.began, places.time, failures)]
    if at_zero.any():  # They fall in a stretch that ends at time 0, for every system watched from then.
        systems = np.flatnonzero(history.starts == 0)
        opening = (systems, np.full(len(systems), -1.0), np.zeros(len(systems)), at_zero[systems])
        order = np.argsort(np.append(systems, columns[0]), kind="stable")
        columns = [np.append(first, rest)[order] for first, rest in zip(opening, columns, strict=True)]
    return _Stretches(*columns)


def mean_cumulative(history: History, level: float = 0.95) -> MeanCumulative:
    """Estimate the mean number of failures per system over time, with no model.

    It is Nelson's estimate, with the robust variance of Lawless and Nadeau (1995) and limits on the log scale. It
    counts every recorded failure, also those that a fit merges because they came at the same time.

    Args:
        history: The observed events.
        level: The level of the limits, such as 0.95 for 95%.

    Returns:
        The estimate at each failure time, with its error and limits.
    """
    require_level(level)
    system, began, ended, failures = _stretches(history.calendar)
    failed = failures > 0
    times, step = np.unique(ended[failed], return_inverse=True)

    def total_before(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each time, the sum of the values whose edge lies before it."""
        return np.cumsum(np.bincount(np.searchsorted(times, edges, side="right"), values, len(times) + 1))[:-1]

    ones = np.ones(len(system))
    at_risk = total_before(began, ones) - total_before(ended, ones)
    rate = np.bincount(step, failures[failed]) / at_risk

    # The variance is the sum of each system's squared residual. Its growth at each time needs only the
    # residuals of the systems that fail then and of those not observed, so a large fleet stays cheap.
    expected = np.append(0, np.cumsum(rate / at_risk))
    change = (
        expected[np.searchsorted(times, began, side="right")] - expected[np.searchsorted(times, ended, side="right")]
    )
    change[failed] += failures[failed] / at_risk[step]
    after = running_totals(change, np.diff(system, prepend=-1) != 0) if len(change) else change
    just_before = after[failed] - (failures[failed] - rate[step]) / at_risk[step]
    unobserved = total_before(ended, after) - total_before(began, after - change)
    growth = 2 * (np.bincount(step, failures[failed] * just_before) + rate * unobserved) / at_risk
    growth += (np.bincount(step, failures[failed] ** 2) / at_risk - rate**2) / at_risk
    mean = np.cumsum(rate)
    error = np.sqrt(np.maximum(np.cumsum(growth), 0)) if history.systems > 1 else np.full(len(times), np.nan)
    factor = np.exp(NormalDist().inv_cdf((1 + level) / 2) * error / mean)
    return MeanCumulative(times, mean, error, mean / factor, mean * factor)
