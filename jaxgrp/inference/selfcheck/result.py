"""The outcome of a self-check: whether it passed, and what it found in words."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxgrp.display.tables import finite_or_none, number
from jaxgrp.history import months
from jaxgrp.history.history import History
from jaxgrp.inference.routines import on_the_meter
from jaxgrp.text import count_of, listed

BY_PERIOD, SINCE_SERVICE, SINCE_REPAIR = "by_period", "since_service", "since_repair"
_TRIAL_SIZE, _BREAKDOWN_SIZE = 0.01, 0.005
"""The chance of each test's failing under a true model."""
_MATERIAL_RATIO, _MATERIAL_SHARE = 1.2, 0.03
"""A long log shows slight flaws in any model. One counts if it is out by this ratio and this share of the failures."""
_DOUBTS = (0.2, 1.0)
"""The least and the most log SD by which a forecast is widened."""


def _log_ratio(observed: Any, expected: Any) -> Any:
    return np.abs(np.log((observed + 0.5) / (expected + 0.5)))


class Trial(NamedTuple):
    """The last stretch of the log, forecast by models that were weighed on what came before.

    Attributes:
        start: When it begins: a month's number (the year times 12), or with no dates a time on each system's clock.
        observed: The failures in it.
        expected: The median of their forecast, given the repairs and services that were done meanwhile.
        lower: The lower limit of its 95% interval.
        upper: The upper one.
        p_value: The chance of a miss as large, on either side.
    """

    start: float
    observed: int
    expected: float
    lower: float
    upper: float
    p_value: float

    @classmethod
    def of(cls, start: float, observed: int, futures: np.ndarray) -> "Trial":
        tail = min(np.mean(futures <= observed), np.mean(futures >= observed))
        limits = np.quantile(futures, [0.5, 0.025, 0.975], method="inverted_cdf").astype(float).tolist()
        return cls(start, observed, *limits, min(1.0, 2 * float(tail)))  # type: ignore[call-arg]

    @property
    def failed(self) -> bool:
        return bool(self.p_value < _TRIAL_SIZE and _log_ratio(self.observed, self.expected) > math.log(_MATERIAL_RATIO))


class Misfit(NamedTuple):
    """A run of bins whose failures the models do not explain."""

    first: int
    last: int
    observed: int
    expected: float


class Breakdown(NamedTuple):
    """The log's failures in bins, beside those that the posterior expects.

    Attributes:
        edges: Of the bins, one more than there are.
        observed: The failures in each.
        expected: Their expected number.
        variance: That of their number, which good and bad months raise above `expected`.
    """

    edges: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray

    def _tails(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chances of so many failures or fewer, and of so many or more, under a negative binomial."""
        mean = np.maximum(self.expected, 1e-9)
        excess = np.maximum(self.variance / mean - 1, 1e-6)

        def up_to(count: np.ndarray) -> np.ndarray:
            return np.where(count < 0, 0, special.betainc(mean / excess, np.maximum(count, 0) + 1, 1 / (1 + excess)))

        return up_to(counts), 1 - up_to(counts - 1)

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the 95% interval of each bin's count."""
        from scipy.stats import nbinom

        mean = np.maximum(self.expected, 1e-9)
        excess = np.maximum(self.variance / mean - 1, 1e-6)
        return nbinom.interval(0.95, mean / excess, 1 / (1 + excess))  # type: ignore[no-any-return]

    def misfit(self) -> Misfit | None:
        """The worst, among single bins and runs of 2, 4, 8 and so on, with allowance for their number."""
        size = len(self.observed)
        lengths = [1 << power for power in range(size.bit_length()) if 1 << power <= max(1, size // 2)]
        runs = [(stop - length, stop) for length in lengths for stop in range(size, length - 1, -max(1, length // 2))]
        first, stop = np.transpose(runs)
        totals = (np.concatenate([[0], np.cumsum(column)]) for column in self[1:])
        joined = Breakdown(self.edges, *(total[stop] - total[first] for total in totals))
        p_values = 2 * np.minimum(*joined._tails(joined.observed))
        excess = np.abs(joined.observed - joined.expected)
        material = _log_ratio(joined.observed, joined.expected) > math.log(_MATERIAL_RATIO)
        found = material & (excess >= _MATERIAL_SHARE * self.observed.sum()) & (p_values * len(runs) < _BREAKDOWN_SIZE)
        if not found.any():
            return None
        worst = int(np.argmax(np.where(found, excess**2 / np.maximum(joined.variance, 1), -1)))
        return Misfit(
            int(first[worst]), int(stop[worst]) - 1, int(joined.observed[worst]), float(joined.expected[worst])
        )

    def to_dict(self) -> dict[str, Any]:
        return {name: [finite_or_none(value) for value in getattr(self, name)] for name in self._fields[:3]}


@dataclasses.dataclass(frozen=True, eq=False)
class SelfCheck:
    """How well the models behind an answer describe the log.

    Attributes:
        passed: False if the forecast of the last stretch missed, or some breakdown shows failures that are not
            explained. None if no check could be made.
        trial: The forecast of the last stretch: its `observed`, `expected`, `lower` and `upper`. None if there are too
            few failures before it.
        breakdowns: Under `by_period`, `since_service` and `since_repair`: the `edges` of some bins, and the `observed`
            and `expected` failures in each.
    """

    history: History = dataclasses.field(repr=False)
    trial: Trial | None = None
    breakdowns: dict[str, Breakdown] = dataclasses.field(default_factory=dict, repr=False)
    why_not: str | None = None

    @functools.cached_property
    def misfits(self) -> dict[str, Misfit]:
        return {name: misfit for name, one in self.breakdowns.items() if (misfit := one.misfit())}

    @property
    def failed(self) -> bool:
        return bool(self.misfits) or bool(self.trial and self.trial.failed)

    @property
    def passed(self) -> bool | None:
        return None if self.why_not else not self.failed

    @property
    def doubt(self) -> float:
        """The log SD of the factor by which to widen a forecast: the size of the trial's miss."""
        if not self.failed:
            return 0.0
        return float(np.clip(_log_ratio(self.trial.observed, self.trial.expected) if self.trial else 0, *_DOUBTS))

    def _moment(self, edge: float) -> str:
        if self.history.origins is None:
            return self.history.span(number(edge, 3))
        return f"the start of {months.month_and_year(edge / 12)}" if edge == int(edge) else str(months.dates_of(edge))

    def _where(self, name: str, misfit: Misfit) -> str:
        history, edges = self.history, self.breakdowns[name].edges
        low, high = edges[misfit.first], edges[misfit.last + 1]
        if name == BY_PERIOD:
            return f"from {self._moment(low)} to {self._moment(high)}"
        after = f"after a {'service' if name == SINCE_SERVICE else 'repair'}"
        start, stop = (
            on_the_meter(history, one) if history.meter else history.span(number(one, 3)) for one in (low, high)
        )
        return (
            f"up to {stop} {after}"
            if not low
            else f"over {start} {after}"
            if high == np.inf
            else f"{start} to {stop} {after}"
        )

    def unexplained(self) -> Iterator[str]:
        for name, misfit in self.misfits.items():
            came = count_of(misfit.observed, "failure")
            expected = number(misfit.expected, 2 if misfit.expected < 100 else 3)
            yield f"{came} came {self._where(name, misfit)}, where the models expect {expected}"

    def _trial_sentence(self, trial: Trial) -> str:
        if trial.lower <= trial.observed <= trial.upper:
            outcome = "so that forecast held"
        elif trial.failed:
            outcome = "so that forecast failed"
        else:
            outcome = "a slight miss" if trial.p_value < _TRIAL_SIZE else "a miss, though one that chance can explain"
        return (
            f"As a test, the failures after {self._moment(trial.start)} were forecast from the log before then: "
            f"{number(trial.expected)} (95%: {number(trial.lower)} to {number(trial.upper)}). "
            f"There were {trial.observed:,}, {outcome}."
        )

    def sentences(self) -> list[str]:
        """State the outcome in plain words.

        Returns:
            How the forecast of the last stretch did, and what is unexplained.
        """
        if self.why_not:
            return [f"The models could not be checked against the log: {self.why_not}."]
        lines = [
            self._trial_sentence(self.trial) if self.trial else "Too few failures came early on to test a forecast."
        ]
        if unexplained := list(self.unexplained()):
            return [*lines, f"The models leave this unexplained: {'; and '.join(unexplained)}."]
        if self.failed:
            return [*lines, "The failures of that stretch are not what the earlier log led the models to expect."]
        ways = ["over time", *(["after a service"] * (SINCE_SERVICE in self.breakdowns))]
        ways += ["after a repair"] * (SINCE_REPAIR in self.breakdowns)
        return [*lines, f"The failures {listed(ways)} are as expected."]

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "last_stretch": self.trial and self.trial._asdict(),
            "unexplained": list(self.unexplained()),
            "breakdowns": {name: one.to_dict() for name, one in self.breakdowns.items()},
            "sentences": self.sentences(),
        }
