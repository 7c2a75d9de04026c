"""Out-of-sample scores: refit on each prefix of the history, and score what came next."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrp.estimation.result import Fit
from jaxgrp.estimation.search.settings import SEEDS
from jaxgrp.estimation.terms import log_likelihoods
from jaxgrp.history.history import History
from jaxgrp.history.spans import END, PADDING, Spans
from jaxgrp.inference.refit import refit
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.numerics.precision import in_float64

FEWEST_FAILURES = 14
_FEWEST_TO_TRAIN, _MOST_CUTS, _FEWEST_CUTS, _SPANS = 10, 60, 4, 20_000
_GROWTH_BETWEEN_SEARCHES = 1.15


def cuts(history: History) -> np.ndarray:
    """Failure times from a third of the way in. A long history is cut at only some of them."""
    times = np.unique(np.sort(history.running_times)[max(_FEWEST_TO_TRAIN, history.failures // 3) - 1 :])
    most = max(_FEWEST_CUTS, min(_MOST_CUTS, _SPANS // len(history.rows.gap)))
    return times[np.unique(np.linspace(0, len(times) - 1, most + 1).round().astype(int))] if len(times) else times


def _prefixes(history: History, times: np.ndarray) -> Iterator[Spans]:
    """What was known when each system's clock showed the given time."""
    rows = history.rows
    for time in times:
        whole, gap = history.row_time <= time, np.clip(time - history.places.born - rows.elapsed, 0, rows.gap)
        gap = np.where(whole, rows.gap, gap)
        skip = np.minimum(rows.skip, gap)
        kind = np.where(whole, rows.kind, np.where(gap > 0, END, PADDING)).astype(np.int32)
        cut = rows._replace(gap=gap, skip=skip, kind=kind, left=np.where(whole, rows.left, gap - skip))
        yield cut._replace(elapsed=np.where(gap > 0, rows.elapsed, 0)).padded(len(history.at_capacity.gap))


def _refits(fit: Fit, prefixes: Spans) -> tuple[np.ndarray, np.ndarray]:
    """The best log-likelihood of each prefix, and its parameters.

    A few more failures move the optima but seldom make a new one. So where a search is dear, only some prefixes
    get it, and those between climb from the optima on either side.
    """
    estimator, failures = fit.estimator, prefixes.failed.sum(axis=1)

    def refit_some(chosen: np.ndarray, seeds: np.ndarray | None = None, **options: Any) -> tuple[np.ndarray, Any]:
        lower, upper = (np.tile(edge, (len(chosen), 1)) for edge in (estimator.lower, estimator.upper))
        return refit(fit, lower, upper, seeds, spans=Spans(*(column[chosen] for column in prefixes)), **options)

    every = np.arange(len(failures))
    if estimator.stages.searches[-1].settings.simple or estimator.settings.optimizer != "auto":
        values, optima = refit_some(every)
        return values, optima[:, 0]
    stretch = np.floor(np.log(failures) / np.log(_GROWTH_BETWEEN_SEARCHES))
    searched = np.union1d(np.unique(stretch, return_index=True)[1], every[-1:])
    values, parameters = np.full(len(every), -np.inf), np.full((len(every), len(estimator.names)), np.nan)
    values[searched], optima = refit_some(searched, optima=SEEDS // 2)
    parameters[searched] = optima[:, 0]
    if len(between := np.setdiff1d(every, searched)):
        later = np.searchsorted(searched, between)
        seeds = np.concatenate([optima[later - 1], optima[later]], axis=1)
        values[between], climbed = refit_some(between, seeds, nested=False, explore=False)
        parameters[between] = climbed[:, 0]
    return values, parameters


@in_float64
def backtest(fit: Fit) -> np.ndarray | None:
    """The log predictive density of each stretch between two cuts, which for one system is the next gap.

    They are scaled so that their mean is per failure. It is -inf where the model ruled out what happened.
    """
    history, estimator = fit.history.for_kernels(fit.model.dated), fit.estimator
    times = cuts(fit.history)  # The same for every model.
    if history.failures < FEWEST_FAILURES or len(times) < 3 or history.spans.grouped:
        return None
    prefixes = Spans(*map(np.stack, zip(*_prefixes(history, times), strict=True)))
    known, later = (Spans(*(column[part] for column in prefixes)) for part in (slice(-1), slice(1, None)))
    trained, parameters = _refits(fit, known)
    if not np.isfinite(trained).all():
        return None
    scores = log_likelihoods(estimator.settings.family, parameters, later) - trained
    return scores * len(scores) / (prefixes.failed[-1].sum() - prefixes.failed[0].sum())


def ruled_out_a_failure(fit: Fit) -> bool:
    """Whether the model, fitted to an earlier part of the record, gave no chance to what came next."""
    if type(fit.model.baseline).largest_age is Baseline.largest_age:  # Its support has no end.
        return False
    scores = backtest(fit)
    return scores is not None and bool(np.isinf(scores).any())
