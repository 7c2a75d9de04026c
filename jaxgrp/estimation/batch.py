"""Fit many histories at once."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxgrp.errors import CannotFitError, InputError, require_choice, require_level
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.histories import Batch
from jaxgrp.estimation.objectives import CALENDAR_NEEDS, CALENDAR_WARNING
from jaxgrp.estimation.passes import Members, fit_members
from jaxgrp.estimation.profile_limits import profile_intervals
from jaxgrp.estimation.status import STATUSES, UNIDENTIFIED
from jaxgrp.estimation.wald import REASONS, wald
from jaxgrp.history.history import History
from jaxgrp.models.coordinates import Range
from jaxgrp.models.likelihood import require_counts_suffice
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.precision import PRECISIONS, in_float64
from jaxgrp.simulation.paths import Paths

if TYPE_CHECKING:
    import pandas as pd

_FEW_ROWS = 64
"""Padding a few short Weibull histories costs a millisecond, where a kernel for their size would cost seconds."""
_SEVERAL_PEAKS = (
    "This baseline's likelihood can have several peaks, and a batched profile interval follows only a few, so an end "
    "may fall short. jaxgrp.fit(history).intervals() searches afresh at every value."
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """The fits of a batch. Each array has one entry for each history, and NaN for one that has no estimate.

    Attributes:
        parameters: The estimates, by name.
        log_likelihood: At the estimates.
        objective: The value that the method minimised.
        status: As for one fit, in words.
        standard_errors: By name, from the Hessian. None unless a `level` was given.
        intervals: By name, as (histories, 2) arrays of lower and upper limits. None unless a `level` was given.
        wald_notes: Why a history has NaN among its standard errors.
    """

    name: str
    parameters: dict[str, np.ndarray]
    log_likelihood: np.ndarray
    objective: np.ndarray
    status: np.ndarray
    standard_errors: dict[str, np.ndarray] | None = None
    intervals: dict[str, np.ndarray] | None = None
    wald_notes: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.status)

    def to_frame(self) -> "pd.DataFrame":
        """The batch as a table.

        Returns:
            A row for each history: its estimates, any standard errors, log-likelihood, objective and status.
        """
        import pandas as pd

        others = {name: getattr(self, name) for name in ("log_likelihood", "objective", "status")}
        errors = {f"{name}_se": values for name, values in (self.standard_errors or {}).items()}
        return pd.DataFrame(self.parameters | errors | others)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n:,} {s}" for s, n in zip(*np.unique(self.status, return_counts=True), strict=True))
        return f"<Fits of {self.name}: {counts}>"


@in_float64
def fit_batch(
    gaps: ArrayLike | Sequence[History] | Paths,
    model: str = "weibull/kijima1",
    *,
    method: str = "ml",
    optimizer: str = "auto",
    bounds: Mapping[str, Range] | None = None,
    fix: Mapping[str, float] | None = None,
    repair_by_type: bool = False,
    seed: int = 0,
    level: float | None = None,
    precision: str = "float64",
    progress: Progress | None = None,
    intervals: str = "wald",
) -> Fits:
    """Fit one model to each of many histories, on every local device.

    A member that cannot be fitted gets NaN and the status `not_converged`, with one warning for all.

    Args:
        gaps: A (histories, gaps) array in which a shorter row ends in NaN or 0, a list of histories, or the paths of
            `simulate`. A path is one system, so the effect of its covariates goes into its `scale`.
        model: As for `fit`.
        method: As for `fit`.
        optimizer: As for `fit`.
        bounds: As for `fit`.
        fix: As for `fit`.
        repair_by_type: As for `fit`.
        seed: As for `fit`.
        level: A level such as 0.95 adds standard errors and intervals.
        precision: `float32` looks for starts in float32, and finishes in float64.
        progress: Called with the number of histories fitted, and the total.
        intervals: Their kind: `wald` or `profile`. A profile interval runs from the lowest plausible value to the
            highest, and may end on a bound. Its level is 0.95 unless one is given.

    Returns:
        Arrays with an entry for each history.
    """
    require_choice("precision", precision, PRECISIONS)
    require_choice("kind of interval", intervals, ("wald", "profile"))
    if intervals == "profile" and method != "ml":
        raise InputError('A likelihood profile needs a fit by maximum likelihood. Use method="ml".')
    level = 0.95 if level is None and intervals == "profile" else level
    if level is not None:
        require_level(level)
    batch = Batch.of(gaps, "fit")
    estimator = Estimator.of(
        model,
        batch.types,
        batch.covariates,
        method=method,
        optimizer=optimizer,
        bounds=bounds,
        fix=fix,
        repair_by_type=repair_by_type,
        seed=seed,
        float32=precision == "float32",
        grouped=batch.grouped,
    )
    if estimator.settings.grouped:
        require_counts_suffice(estimator.settings.family, method)
    members = _members(batch, estimator)
    if len(wrong := np.flatnonzero(~members.usable)):
        warnings.warn(
            f"{len(wrong):,} histories were not fitted, the first at index {wrong[0]}: they have too few failures, "
            "or a gap that is not positive and finite, as when a simulated failure never came. "
            "Build them with History.from_gaps to see or settle why.",
            stacklevel=3,
        )
    if method == "kls-calendar":
        warnings.warn(CALENDAR_WARNING, stacklevel=3)
    found = fit_members(estimator, members, progress)

    def by_name(values: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(estimator.names, np.moveaxis(values, 1, 0).copy(), strict=True))

    status = np.array(STATUSES)[found.status]
    fits = Fits(
        estimator.settings.family.name, by_name(found.parameters), found.log_likelihood, found.objective, status
    )
    if level is None:
        return fits
    errors = wald(estimator, members, found.parameters, found.status, level)
    limits, notes = np.stack([errors.lower, errors.upper], axis=-1), np.array(REASONS, object)[errors.reason]
    if intervals == "profile":
        limits = profile_intervals(estimator, members, found, level)
        if not estimator.stages.searches[-1].settings.family.baseline.single_peaked:
            warnings.warn(_SEVERAL_PEAKS, stacklevel=3)
        lost = np.isnan(limits[:, estimator.free]).any(axis=(1, 2)) & (found.status <= UNIDENTIFIED)
        if lost.any():
            warnings.warn(
                f"{lost.sum():,} histories have NaN for an end of a profile interval that was not found, the first at "
                f"index {np.argmax(lost)}. For those, use jaxgrp.fit(history).intervals().",
                stacklevel=3,
            )
    return dataclasses.replace(fits, standard_errors=by_name(errors.error), intervals=by_name(limits), wald_notes=notes)


def _members(batch: Batch, estimator: Estimator) -> Members:
    def enough(history: History) -> bool:
        try:
            estimator.check_enough(history)
        except CannotFitError:
            return False
        return True

    batch = batch.for_kernels(estimator.settings.family.dated)
    if batch.gaps is not None:
        estimator.check_enough(History.from_gaps(np.ones(batch.gaps.shape[1])))
    if batch.paths and batch.paths.horizon is not None and estimator.settings.method == "kls-calendar":
        raise InputError(CALENDAR_NEEDS)
    if estimator.stages.searches[-1].settings.structure == "weibull":
        return batch.members(int(estimator.free.sum()), enough, _FEW_ROWS)
    return batch.members(int(estimator.free.sum()), enough)
