"""Fit many histories at once."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxgrp.errors import CannotFitError, InputError, require_choice, require_level
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.objectives import CALENDAR_NEEDS, CALENDAR_WARNING
from jaxgrp.estimation.passes import FEW_MEMBERS, Members, fit_members
from jaxgrp.estimation.status import STATUSES
from jaxgrp.estimation.wald import REASONS, wald
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.models.likelihood import require_counts_suffice
from jaxgrp.models.part import Range
from jaxgrp.numerics.arrays import is_traced
from jaxgrp.numerics.batching import Layout, Progress, batched
from jaxgrp.numerics.padding import bucket
from jaxgrp.numerics.precision import PRECISIONS, in_float64
from jaxgrp.simulation.paths import Paths
from jaxgrp.simulation.sample import Sample

if TYPE_CHECKING:
    import pandas as pd

_FEW_ROWS = 64
_PADDED_WARNING = (
    "Rows that end in NaN or 0 were fitted as shorter histories, each watched up to its last failure. If they were "
    "watched for longer, as paths to a horizon are, that biases the estimates: give fit_batch the paths themselves."
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """Each array has one entry for each history."""

    name: str
    parameters: dict[str, np.ndarray]
    log_likelihood: np.ndarray
    objective: np.ndarray
    status: np.ndarray
    standard_errors: dict[str, np.ndarray] | None = None
    intervals: dict[str, np.ndarray] | None = None
    """Wald intervals, as (histories, 2) arrays."""
    wald_notes: np.ndarray | None = None
    """Why a history has NaN among its standard errors."""

    def __len__(self) -> int:
        return len(self.status)

    def to_frame(self) -> "pd.DataFrame":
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
) -> Fits:
    """Fit each row of a (histories, gaps) array, each of a list of histories, or each path of `simulate`.

    A `level` such as 0.95 adds standard errors and Wald intervals. `precision="float32"` looks for starts in
    float32 and finishes in float64. A member that cannot be fitted gets NaN and the status
    `not_converged`, with one warning for all. A path is one system, so the effect of its covariates
    goes into its `scale`. A shorter row of gaps ends in NaN or 0.
    """
    if isinstance(gaps, Sample) or is_traced(gaps):
        raise InputError("fit_batch runs on the host. For a sample, or inside jit or vmap, use jaxgrp.pure.fit.")
    require_choice("precision", precision, PRECISIONS)
    if level is not None:
        require_level(level)
    histories = [item for item in gaps if isinstance(item, History)] if isinstance(gaps, Sequence) else []
    if histories and len(histories) < len(gaps):  # type: ignore[arg-type]
        raise InputError("Give either histories or rows of gaps, not a mixture.")
    labels = {(history.types, history.covariates) for history in histories}
    if isinstance(gaps, Paths):
        labels = {(gaps.source.types, ())}
    if len(labels) > 1:
        raise InputError("The histories of one batch must have the same types and covariates.")
    grouped = {history.spans.grouped for history in histories}
    if len(grouped) > 1:
        raise InputError("Counts for each period cannot share a batch with failure times. Fit them apart.")
    estimator = Estimator.of(
        model,
        *(labels.pop() if labels else ()),
        method=method,
        optimizer=optimizer,
        bounds=bounds,
        fix=fix,
        repair_by_type=repair_by_type,
        seed=seed,
        float32=precision == "float32",
        grouped=True in grouped,
    )
    if estimator.settings.grouped:
        require_counts_suffice(estimator.settings.family, method)
    if isinstance(gaps, Paths):
        members = _from_paths(gaps, estimator)
    else:
        members = _from_histories(histories, estimator) if histories else _from_array(gaps, estimator)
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
    return dataclasses.replace(fits, standard_errors=by_name(errors.error), intervals=by_name(limits), wald_notes=notes)


def _rows_for(longest: int, members: int, estimator: Estimator) -> int:
    """Padding a few short Weibull histories costs a millisecond, where a kernel for their size would cost seconds."""
    cheap = members <= FEW_MEMBERS and estimator.stages.searches[-1].settings.structure == "weibull"
    return bucket(longest, _FEW_ROWS if cheap else 16, 4)


def spans_of_gaps(rows: int, _: None, gaps: Float[Array, "members gaps"]) -> Spans:
    """The kernel, so that only the gaps travel to a device."""
    return Spans.of_gaps(jnp.pad(jnp.where(gaps > 0, gaps, 0), ((0, 0), (0, rows - gaps.shape[1]))))


def _from_array(values: Any, estimator: Estimator) -> Members:
    try:
        gaps = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        gaps = np.empty(0)
    if gaps.ndim != 2 or not gaps.size:
        raise InputError("gaps must be a (histories, gaps) array. For unequal lengths, pass a list of History.")
    estimator.check_enough(History.from_gaps(np.ones(gaps.shape[1])))
    held = (gaps > 0) & (gaps < np.inf)
    usable, rows = np.asarray(held.all(axis=1)), _rows_for(gaps.shape[1], len(gaps), estimator)
    if len(short := np.flatnonzero(~usable)):
        lengths, padding = held[short].sum(axis=1), np.isnan(gaps[short]) | (gaps[short] == 0)
        in_order = np.all(padding == (np.arange(gaps.shape[1]) >= lengths[:, None]), axis=1)
        usable[short] = in_order & (lengths >= max(1, estimator.free.sum()))
        if usable[short].any():
            warnings.warn(_PADDED_WARNING, stacklevel=4)
    if len(gaps) <= FEW_MEMBERS:
        gaps = np.pad(gaps, ((0, 0), (0, rows - gaps.shape[1])))

    def spans(numbers: np.ndarray, layout: Layout) -> Spans:
        return batched(spans_of_gaps, rows, layout)(None, gaps[numbers])

    return Members(usable, rows, spans)


def _from_paths(paths: Paths, estimator: Estimator) -> Members:
    """The paths are drawn again where they are fitted, so their times never come to the host."""
    if estimator.settings.method == "kls-calendar" and paths.horizon is not None:
        raise InputError(CALENDAR_NEEDS)
    usable = (paths.counts > 0) & (paths.rows >= estimator.free.sum())
    rows = _rows_for(int(paths.rows.max()), len(usable), estimator)
    return Members(usable, rows, lambda numbers, layout: paths.source.spans(numbers, rows, layout))


def _from_histories(histories: Sequence[History], estimator: Estimator) -> Members:
    def enough(history: History) -> bool:
        try:
            estimator.check_enough(history)
        except CannotFitError:
            return False
        return True

    rows = _rows_for(max(len(history.rows.gap) for history in histories), len(histories), estimator)

    def spans(numbers: np.ndarray, _: Layout) -> Spans:
        padded = [histories[i].rows.padded(rows) for i in numbers.tolist()]
        return Spans(*map(np.stack, zip(*padded, strict=True)))

    return Members(np.array([enough(history) for history in histories]), rows, spans)
