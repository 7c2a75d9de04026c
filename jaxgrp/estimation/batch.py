"""Fit many histories at once."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxgrp.errors import CannotFitError, InputError, require_choice, require_level
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.objectives import CALENDAR_NEEDS, CALENDAR_WARNING
from jaxgrp.estimation.search.kernel import EndPoints
from jaxgrp.estimation.search.run import find_optima_of_batch
from jaxgrp.estimation.status import NOT_CONVERGED, STATUSES, status_codes
from jaxgrp.estimation.wald import REASONS, Wald, wald
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.models.likelihood import require_counts_suffice
from jaxgrp.models.part import Range
from jaxgrp.numerics.arrays import AnyArray, is_traced, namespace
from jaxgrp.numerics.batching import Layout, Progress, bucket, in_calls, join, plan_layout, take_padded
from jaxgrp.numerics.kernel import where_they_lie
from jaxgrp.numerics.precision import PRECISIONS, in_float64
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.histories import Drawn
from jaxgrp.simulation.paths import Paths
from jaxgrp.simulation.sample import Sample

if TYPE_CHECKING:
    import pandas as pd

Take = Callable[[int, Layout], tuple[Spans, AnyArray]]
"""Given the first member of a call and its layout, the members' spans and which of them are usable."""

_GROUPS_OF_QUICK_FITS, _GROUPS_OF_SLOW_FITS = 32, 4


class Estimates(NamedTuple):
    """The best optimum of each member; NaN for one that has none."""

    parameters: Float[AnyArray, "*members parameters"]
    objective: Float[AnyArray, "*members"]
    log_likelihood: Float[AnyArray, "*members"]
    status: Int[AnyArray, "*members"]
    """Indices into STATUSES."""


def best_of(_: None, found: EndPoints, lower: AnyArray, upper: AnyArray, usable: AnyArray) -> Estimates:
    """Members that are not `usable` had stand-ins for histories, and are blanked."""
    xp, members = namespace(found), found.objective.ndim - 1
    best = jax.tree.map(lambda leaf: xp.take(leaf, 0, axis=members), found)
    good = usable & xp.isfinite(best.objective)
    return Estimates(
        xp.where(good[..., None], best.parameters, np.nan),
        xp.where(good, best.objective, np.nan),
        xp.where(good, best.log_likelihood, np.nan),
        xp.where(good, status_codes(best, lower, upper), np.int8(NOT_CONVERGED)),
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


def plan_fits(estimator: Estimator, members: int, rows: int) -> Layout:
    last = estimator.stages.searches[-1].settings
    groups = _GROUPS_OF_QUICK_FITS if last.simple else _GROUPS_OF_SLOW_FITS
    return plan_layout(members, estimator.stages.member_bytes(rows), groups)


def fit_call(
    estimator: Estimator, spans: Spans, usable: AnyArray, layout: Layout, keys: Key | None = None
) -> Estimates:
    """Fit the members of one call. The results stay where they were computed."""
    found = find_optima_of_batch(estimator.stages, estimator.search_input(spans, keys), layout)
    return where_they_lie(best_of, None, found, estimator.lower, estimator.upper, usable)


def fit_drawn(estimator: Estimator, drawn: Drawn) -> Estimates:
    """Fit simulated histories, blanking those that piled up or are too short for the model."""
    usable = where_they_lie(_usable, None, drawn._replace(spans=None), estimator.free.sum())  # type: ignore[arg-type]
    layout = plan_fits(estimator, *drawn.spans.gap.shape)
    return fit_call(estimator, drawn.spans, usable, layout, drawn.search_keys)


def _usable(_: None, drawn: Drawn, parameters: AnyArray) -> AnyArray:
    return drawn.finished & drawn.enough_for(parameters)


def _fit_members(
    estimator: Estimator, members: int, rows: int, take: Take, level: float | None, progress: Progress | None
) -> tuple[Estimates, Wald | None]:
    """With Wald intervals if a level is given."""
    layout = plan_fits(estimator, members, rows)

    def work(start: int) -> tuple[Estimates, Wald | None]:
        spans, usable = take(start, layout)
        found = Estimates(*map(np.asarray, fit_call(estimator, spans, usable, layout)))
        return found, None if level is None else wald(estimator, spans, found.parameters, found.status, layout, level)

    return join(in_calls(work, members, layout.size, progress), members)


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
    goes into its `scale`.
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
        usable, rows, take = _from_paths(gaps, estimator)
    else:
        usable, rows, take = _from_histories(histories, estimator) if histories else _from_array(gaps, estimator)
    if not usable.all():
        wrong = np.flatnonzero(~usable)
        warnings.warn(
            f"{len(wrong):,} histories were not fitted, the first at index {wrong[0]}: they have too few failures, "
            "or a gap that is not positive and finite, as when a simulated failure never came. "
            "Build them with History.from_gaps to see or settle why.",
            stacklevel=3,
        )
    if method == "kls-calendar":
        warnings.warn(CALENDAR_WARNING, stacklevel=3)
    found, errors = _fit_members(estimator, len(usable), rows, take, level, progress)

    def by_name(values: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(estimator.names, np.moveaxis(values, 1, 0).copy(), strict=True))

    status = np.array(STATUSES)[found.status]
    fits = Fits(
        estimator.settings.family.name, by_name(found.parameters), found.log_likelihood, found.objective, status
    )
    if errors is None:
        return fits
    limits, notes = np.stack([errors.lower, errors.upper], axis=-1), np.array(REASONS, object)[errors.reason]
    return dataclasses.replace(fits, standard_errors=by_name(errors.error), intervals=by_name(limits), wald_notes=notes)


def _from_array(values: Any, estimator: Estimator) -> tuple[np.ndarray, int, Take]:
    try:
        gaps = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        gaps = np.empty(0)
    if gaps.ndim != 2 or not gaps.size:
        raise InputError("gaps must be a (histories, gaps) array. For unequal lengths, pass a list of History.")
    estimator.check_enough(History.from_gaps(np.ones(gaps.shape[1])))
    usable = np.all((gaps > 0) & (gaps < np.inf), axis=1)
    rows = bucket(gaps.shape[1], 16, 4)

    def take(start: int, layout: Layout) -> tuple[Spans, np.ndarray]:
        size = layout.size
        chunk, good = take_padded((gaps, usable), start, size)
        padded = np.zeros((size, rows))
        padded[:, : gaps.shape[1]] = chunk
        padded[~good] = harmless_gaps(rows)
        return Spans.of_gaps(padded), good

    return usable, rows, take


def _from_paths(paths: Paths, estimator: Estimator) -> tuple[np.ndarray, int, Take]:
    """The paths are drawn again where they are fitted, so their times never come to the host."""
    if estimator.settings.method == "kls-calendar" and paths.horizon is not None:
        raise InputError(CALENDAR_NEEDS)
    usable, rows = (paths.counts > 0) & (paths.rows >= estimator.free.sum()), bucket(int(paths.rows.max()), 16, 4)

    def take(start: int, layout: Layout) -> tuple[Spans, np.ndarray]:
        numbers = take_padded(np.arange(len(usable)), start, layout.size)
        return paths.source.spans(numbers, rows, layout.devices), usable[numbers]

    return usable, rows, take


def harmless_gaps(rows: int) -> np.ndarray:
    """A history that is quick to fit, to stand in for one that cannot be."""
    return 0.1 + (np.arange(rows) * 0.618) % 1


def _from_histories(histories: Sequence[History], estimator: Estimator) -> tuple[np.ndarray, int, Take]:
    def enough(history: History) -> bool:
        try:
            estimator.check_enough(history)
        except CannotFitError:
            return False
        return True

    usable = np.array([enough(history) for history in histories])
    rows = bucket(max(len(history.rows.gap) for history in histories), 16, 4)

    def take(start: int, layout: Layout) -> tuple[Spans, np.ndarray]:
        size = layout.size
        chosen = take_padded(np.arange(len(histories)), start, size)
        padded = [histories[i].rows.padded(rows) for i in chosen.tolist()]
        return Spans(*map(np.stack, zip(*padded, strict=True))), usable[chosen]

    return usable, rows, take
