"""Work out the self-check of a posterior."""

import weakref
from collections.abc import Sequence

import numpy as np

from jaxgrp.history import months
from jaxgrp.history.history import History
from jaxgrp.history.parts import of_systems, until
from jaxgrp.history.spans import FAILURE, PLANNED
from jaxgrp.inference.posterior.evaluation import hazards_by_span
from jaxgrp.inference.posterior.plant.weighing import some_systems
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.stacks import Form, stacks_of
from jaxgrp.inference.selfcheck.bins import Axis, Binned, periods, since
from jaxgrp.inference.selfcheck.earlier import earlier_models
from jaxgrp.inference.selfcheck.result import BY_PERIOD, SINCE_REPAIR, SINCE_SERVICE, Breakdown, SelfCheck, Trial
from jaxgrp.models.heterogeneity import Record
from jaxgrp.models.model import Model
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Purpose, host_generator

FEWEST_FAILURES = 15
_FEWEST_BEFORE = 10
_LAST_SHARE = 0.2
"""Of the time under observation."""
_MONTHS_FOR_A_YEAR = (36, 96)
"""In a dated record of this length, the last stretch is a year, so that it holds every season."""
_HAZARDS, _DRAWS = 2**22, (16, 256)
_ROWS_WEIGHED_AGAIN = 8192
_FUTURES = 4096
_MOST_EXPECTED = 1e12

_known: weakref.WeakKeyDictionary[Posterior, SelfCheck] = weakref.WeakKeyDictionary()


class _Expected:
    """The hazard of each piece under equally likely models, before any luck."""

    def __init__(self, stacks: Sequence[Model], binned: Binned) -> None:
        self.binned, count = binned, len(binned.life)
        hazards = np.concatenate([hazards_by_span(stack, binned.spans)[:, :count] for stack in stacks])
        self.hazards = np.minimum(np.nan_to_num(hazards, nan=_MOST_EXPECTED), _MOST_EXPECTED)

        def column(values: list) -> np.ndarray:  # type: ignore[type-arg]
            parts = (
                np.zeros(len(stack.coefficients)) if one is None else one
                for one, stack in zip(values, stacks, strict=True)
            )
            return np.concatenate(list(parts))[:, None]

        self.of_systems = column([stack.heterogeneity for stack in stacks])
        self.of_months = column([stack.month_variance for stack in stacks])

    def records(self, counted: np.ndarray) -> Record:
        """Each life's over the counted pieces, under each model."""
        life = self.binned.life
        return Record(np.bincount(life, self.binned.failed & counted)[None], _sums(life, self.hazards * counted))


def _sums(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(groups, one) for one in values])


def _gammas(rng: np.random.Generator, variance: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """With mean 1."""
    shape = 1 / np.maximum(variance, 1e-12)
    return rng.gamma(shape, size=size) / shape


def _futures(expected: _Expected, later: np.ndarray, seed: int) -> np.ndarray:
    """Counts of failures in the later pieces, with the luck of systems and months drawn."""
    rng, binned = host_generator(seed, Purpose.SELF_CHECK), expected.binned
    before, variance = expected.records(~later), expected.of_systems
    by_life = _sums(binned.life, expected.hazards * later) * before.multiplier(variance)
    by_month = _sums(binned.month, expected.hazards * later)
    total = by_life.sum(axis=1)

    def spread(parts: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The variance of a sum of independent factors, against the square of its mean."""
        return np.sum(variances * (parts / (parts.sum(axis=1, keepdims=True) + 1e-300)) ** 2, axis=1)

    size = (-(-_FUTURES // len(total)), len(total))
    of_systems = _gammas(rng, spread(by_life, variance / (1 + variance * before.failures)), size)
    of_months = _gammas(rng, spread(by_month, expected.of_months), size)
    return rng.poisson(np.minimum(total * of_systems * of_months, _MOST_EXPECTED)).ravel()


def _first_of_the_last(history: History, axis: Axis, binned: Binned) -> int:
    """The period that opens the last stretch."""
    fewest, most = _MONTHS_FOR_A_YEAR
    last = np.nanmax(axis.stop)
    if history.origins is not None and fewest <= last - np.nanmin(axis.start) <= most:
        return int(np.argmin(np.abs(axis.edges - (last - 12))))
    lengths = (binned.spans.gap - binned.spans.skip)[: len(binned.life)]
    before = np.cumsum(np.bincount(np.maximum(binned.bins[0], 0), lengths))
    return 1 + int(np.argmin(np.abs(before[:-1] / before[-1] - (1 - _LAST_SHARE))))


def _known_by(history: History, times: np.ndarray, seed: int) -> History:
    """The log up to each system's time. Of a large fleet, some systems are enough to show a sizeable miss."""
    some = some_systems(history, seed, _ROWS_WEIGHED_AGAIN)
    if some is not None:
        early = history.rows.failed & (history.calendar.row_time <= times[history.row_system])
        if np.sum(early & np.isin(history.row_system, some)) >= _FEWEST_BEFORE:
            return until(of_systems(history, some), times[some])
    return until(history, times)


def _trial(posterior: Posterior, form: Form, axis: Axis, binned: Binned, draws: int) -> Trial | None:
    """None if too few failures came before the last stretch."""
    history = posterior.grouped_history
    first = _first_of_the_last(history, axis, binned)
    later, edge = binned.bins[0] >= first, float(axis.edges[first])
    if np.sum(binned.failed & ~later) < _FEWEST_BEFORE:
        return None
    times = np.full(history.systems, edge)
    if history.origins is not None:
        times = (edge - months.moments(history, np.zeros(history.systems))) / months.pace_of(history.unit)
    models = earlier_models(posterior, _known_by(history, times, posterior.seed))
    futures = _futures(_Expected(stacks_of(models, form, draws, posterior.seed), binned), later, posterior.seed)
    return Trial.of(edge, int(np.sum(binned.failed & later)), futures)


def _breakdowns(expected: _Expected, names: list[str], axes: list[Axis]) -> dict[str, Breakdown]:
    binned, found = expected.binned, {}
    multipliers = expected.records(np.ones(len(binned.life), bool)).multiplier(expected.of_systems)
    hazards = np.mean(expected.hazards * multipliers[:, binned.life], axis=0)
    for name, axis, bins in zip(names, axes, binned.bins, strict=True):
        inside, size = bins >= 0, len(axis.edges) - 1
        by_month = np.zeros((size, binned.month.max() + 1))
        np.add.at(by_month, (bins[inside], binned.month[inside]), hazards[inside])
        means = by_month.sum(axis=1)
        variances = means + expected.of_months.mean() * np.sum(by_month**2, axis=1)
        found[name] = Breakdown(axis.edges, np.bincount(bins[inside & binned.failed], minlength=size), means, variances)
    return found


@in_float64
def self_check(posterior: Posterior) -> SelfCheck:
    if posterior not in _known:
        _known[posterior] = _measured(posterior)
    return _known[posterior]


def _measured(posterior: Posterior) -> SelfCheck:
    history, form = posterior.grouped_history, Form.of(posterior.models)
    if history.spans.grouped:
        return SelfCheck(posterior.history, why_not="counts for each period do not say when failures came")
    if history.failures < FEWEST_FAILURES:
        return SelfCheck(posterior.history, why_not=f"it takes {FEWEST_FAILURES} failures")
    given = {BY_PERIOD: periods(history), SINCE_SERVICE: since(history, PLANNED), SINCE_REPAIR: since(history, FAILURE)}
    axes = {name: axis for name, axis in given.items() if axis}
    binned = Binned.of(history, list(axes.values()), any(extra.dated for extra in form.extras))
    draws = int(np.clip(_HAZARDS // len(binned.life), *_DRAWS))
    breakdowns = _breakdowns(_Expected(posterior.stacks(draws), binned), list(axes), list(axes.values()))
    return SelfCheck(posterior.history, _trial(posterior, form, axes[BY_PERIOD], binned, draws), breakdowns)
