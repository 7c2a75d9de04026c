"""Confidence intervals for a fit's parameters."""

import dataclasses
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrp.display.tables import digits_to_tell, finite_or_none, number
from jaxgrp.errors import TooFewRefitsError, require_choice, require_level
from jaxgrp.estimation.passes import Estimates, Members
from jaxgrp.estimation.profile_limits import profile_intervals
from jaxgrp.estimation.status import STATUSES
from jaxgrp.estimation.wald import REASONS, wald
from jaxgrp.inference.bootstrap import bootstrap
from jaxgrp.inference.profile_interval import pieces
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.numerics.precision import in_float64

if TYPE_CHECKING:
    from jaxgrp.estimation.result import Fit

METHODS = ("profile", "bootstrap", "wald")
_FEW_PARAMETERS = 3


@dataclasses.dataclass(frozen=True)
class Interval:
    """The plausible values of one parameter. `value in interval` allows for its pieces.

    Attributes:
        lower: The lowest.
        upper: The highest.
        pieces: The (lower, upper) pairs that make it up. A profile interval can have several.
        bounds: The parameter's. An interval that reaches one is not limited by the data on that side.
    """

    pieces: tuple[tuple[float, float], ...]
    bounds: tuple[float, float]

    @property
    def lower(self) -> float:
        return self.pieces[0][0]

    @property
    def upper(self) -> float:
        return self.pieces[-1][1]

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.pieces)

    @property
    def digits(self) -> int:
        """Enough to keep its ends apart, as those of a year need."""
        return digits_to_tell(self.lower, self.upper, 4)

    def __str__(self) -> str:
        def edge(value: float) -> str:
            return number(value, self.digits) + "*" * (value in self.bounds)

        return " or ".join(f"{edge(low)} to {edge(high)}" for low, high in self.pieces)

    def to_dict(self) -> dict[str, Any]:
        parts = [[finite_or_none(edge) for edge in piece] for piece in self.pieces]
        reaches = [edge in self.bounds for edge in (self.lower, self.upper)]
        return {"lower": parts[0][0], "upper": parts[-1][1], "pieces": parts, "reaches_bounds": reaches}


@dataclasses.dataclass(frozen=True, eq=False)
class Intervals(Mapping[str, Interval]):
    """A mapping from each parameter that has an interval to it.

    Attributes:
        method: How they were found.
        level: Their confidence level, or posterior probability.
        notes: Why any other parameter has none.
    """

    method: str
    level: float
    found: dict[str, Interval]
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Interval:
        return self.found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.found)

    def __len__(self) -> int:
        return len(self.found)


def _followed(fit: "Fit", level: float) -> dict[int, tuple[tuple[float, float], ...]]:
    """For a baseline with one peak and many parameters, where a whole search at every value would take minutes."""
    estimator, family = fit.estimator, fit.estimator.settings.family
    own = [i for i in family.positions(*family.of_baseline) if estimator.free[i]]
    if len(own) <= _FEW_PARAMETERS or estimator.settings.structure is None:
        return {}
    best = (fit.vector, fit.objective, fit.log_likelihood, np.int8(STATUSES.index(fit.status)))
    estimates = Estimates(*(np.asarray(value)[None] for value in best))
    [limits] = profile_intervals(estimator, Members.one(fit.spans), estimates, level)
    return {i: (tuple(limits[i].tolist()),) for i in own if not np.isnan(limits[i]).any()}


@in_float64
def intervals(
    fit: "Fit", method: str, level: float, refits: int | None, seed: int, progress: Progress | None
) -> Intervals:
    require_choice("kind of interval", method, METHODS)
    require_level(level)
    estimator = fit.estimator
    notes: list[str] = []
    free = np.flatnonzero(estimator.free).tolist()
    if fit.status in ("unbounded", "not_converged"):
        return Intervals(method, level, {}, (f"There are no intervals, because the fit is {fit.status}.",))
    if method != "bootstrap" and fit.method != "ml":
        return Intervals(method, level, {}, ("A KLS fit has bootstrap intervals only: --intervals bootstrap.",))
    if method == "profile":
        cutoff = NormalDist().inv_cdf((1 + level) / 2)
        found = _followed(fit, level)
        left = [i for i in free if i not in found]
        found = dict(
            sorted([*found.items(), *zip(left, in_parallel(lambda i: pieces(fit, i, cutoff), left), strict=True)])
        )
    elif method == "bootstrap":
        try:
            draws, notes = bootstrap(fit, refits, seed, progress)
        except TooFewRefitsError as error:
            return Intervals(method, level, {}, (str(error),))
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0).tolist()
        found = {i: ((lower[i], upper[i]),) for i in free if estimator.names[i] not in fit.optima[0].unidentified}
    else:
        status = np.array([STATUSES.index(fit.status)])
        limits = wald(estimator, Members.one(fit.spans), fit.vector[None], status, level)
        found = {i: ((limits.lower[0, i].item(), limits.upper[0, i].item()),) for i in free if limits.error[0, i] > 0}
        notes = [f"Wald intervals are missing: {REASONS[limits.reason[0]]}."] if limits.reason[0] else []
    named = {
        estimator.names[i]: Interval(p, (estimator.lower[i].item(), estimator.upper[i].item()))
        for i, p in found.items()
    }
    return Intervals(method, level, named, tuple(notes))
