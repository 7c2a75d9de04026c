"""The parametric bootstrap: simulate under the history's own observation scheme, and refit in a batch."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np

from jaxgrp.errors import TooFewRefitsError, require_count
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.passes import Estimates, Members, fit_members, plan_fits
from jaxgrp.estimation.status import UNIDENTIFIED
from jaxgrp.estimation.terms import log_likelihoods
from jaxgrp.history.spans import FAILURE, Spans
from jaxgrp.models.nesting import in_shared_form
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.batching import Progress, in_calls, join
from jaxgrp.numerics.padding import bucket
from jaxgrp.numerics.streams import Purpose, purpose_key
from jaxgrp.simulation.histories import draw_histories
from jaxgrp.simulation.schedules.scheme import Scheme

if TYPE_CHECKING:
    from jaxgrp.estimation.result import Fit

T = TypeVar("T")
Refit = Callable[[Estimator], Estimates]

MOST_REFITS, FEWEST_REFITS = 1_000_000, 20
_USUAL_REFITS, _LEAST_BY_DEFAULT, _BUDGET = 1000, 100, 3_000_000
_MOST_IN_TURN = 256
_MOST_GROWTH = 4
_FEWEST_ROWS = 64


def default_refits(fit: "Fit") -> int:
    """1,000 where a refit is cheap, down to 100 for long histories and models with no one-dimensional profile."""
    quick = fit.estimator.stages.searches[-1].settings.simple
    return max(_LEAST_BY_DEFAULT, min(_USUAL_REFITS, _BUDGET // (len(fit.history.spans.gap) * (1 if quick else 150))))


def resample(
    fit: "Fit",
    vector: np.ndarray,
    refits: int,
    seed: int,
    work: Callable[[Refit, Spans], T],
    progress: Progress | None = None,
) -> T:
    """Simulate like the fit's history from `vector`, and join the arrays that `work` gives for each call.

    `work` gets spans that are still on the device.
    """
    require_count("refits", refits, MOST_REFITS, least=FEWEST_REFITS)
    history, family = fit.history, fit.estimator.settings.family
    model = in_shared_form(jax.tree.map(lambda leaf: leaf[0], family.stacked(vector[None])))
    scheme = Scheme.of(history, by_type=family.types > 1, dated=family.dated)
    key, observed = purpose_key(seed, Purpose.BOOTSTRAP), history.for_kernels(family.dated).rows
    rows = len(observed.gap)
    if history.last_covariates is not None:
        rows += history.failures  # Each change takes a row of its own.
    if np.any(observed.kind != FAILURE):
        rows += int(6 * history.failures**0.5)  # The count of failures varies.
    rows = bucket(rows, _FEWEST_ROWS)
    layout = plan_fits(fit.estimator.with_settings(thorough=False), refits, rows)
    if not layout.execution.wide:  # Small calls keep every core busy.
        layout = layout._replace(groups=min(layout.groups, max(1, _MOST_IN_TURN // layout.width)))

    def call(start: int) -> T:
        numbers = np.arange(start, start + layout.size)
        drawn = draw_histories(model, scheme, key, numbers, rows, _MOST_GROWTH * rows, layout.execution, apart=True)

        def refit(estimator: Estimator) -> Estimates:
            return fit_members(estimator.with_settings(thorough=False), Members.drawn(drawn, estimator))

        return work(refit, drawn.spans)

    return join(in_calls(call, refits, layout, progress), refits)


def usable(status: np.ndarray, what: str) -> np.ndarray:
    """Which refits found an optimum. Too few of them is an error."""
    good = status <= UNIDENTIFIED
    if 2 * good.sum() < len(good):
        raise TooFewRefitsError(
            f"{what} failed: only {good.sum():,} of {len(good):,} simulated histories could be fitted. "
            "The data are too few for this model, or its failures pile up or die out. Use a simpler model."
        )
    return good


def bootstrap(
    fit: "Fit", refits: int | None, seed: int, progress: Progress | None = None
) -> tuple[np.ndarray, list[str]]:
    """The parameter vectors of the usable refits, and a note on any others."""
    refits = default_refits(fit) if refits is None else refits

    def work(refit: Refit, *_: object) -> tuple[AnyArray, AnyArray]:
        found = refit(fit.estimator)
        return found.parameters, found.status

    parameters, status = resample(fit, fit.vector, refits, seed, work, progress)
    good = usable(status, "The bootstrap")
    notes = [f"{np.sum(~good):,} of {refits:,} bootstrap histories could not be fitted and were left out."]
    return parameters[good], notes if not good.all() else []


def plausible(fit: "Fit", count: int, seed: int, notes: list[str]) -> np.ndarray | None:
    """`count` bootstrap estimates, or None with a note. Those under which the history is impossible are dropped."""
    if not fit.free_parameters:
        return None
    try:
        draws, remarks = bootstrap(fit, count, seed)
    except TooFewRefitsError as error:
        notes.append(f"Intervals leave out the uncertainty of the parameters, and are too narrow. {error}")
        return None
    notes += remarks
    possible = np.isfinite(log_likelihoods(fit.estimator.settings.family, draws, fit.spans))
    return np.resize(draws[possible] if possible.any() else fit.vector, (count, draws.shape[1]))
