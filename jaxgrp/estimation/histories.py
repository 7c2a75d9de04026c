"""Many histories, as a user gives them: an array of gaps, a list of histories, or simulated paths."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxgrp.errors import InputError
from jaxgrp.estimation.passes import FEW_MEMBERS, Members
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.numerics.arrays import is_traced
from jaxgrp.numerics.batching import Layout, batched
from jaxgrp.numerics.padding import bucket
from jaxgrp.simulation.paths import Paths
from jaxgrp.simulation.sample import Sample

_FEWEST_ROWS = 16
_PADDED_WARNING = (
    "Rows that end in NaN or 0 were taken as shorter histories, each watched up to its last failure. If they were "
    "watched for longer, as paths to a horizon are, that biases the estimates: give the paths themselves."
)


def spans_of_gaps(rows: int, _: None, gaps: Float[Array, "members gaps"]) -> Spans:
    """The kernel, so that only the gaps travel to a device."""
    return Spans.of_gaps(jnp.pad(jnp.where(gaps > 0, gaps, 0), ((0, 0), (0, rows - gaps.shape[1]))))


class Batch(NamedTuple):
    """It holds one of `gaps`, `histories` and `paths`."""

    gaps: np.ndarray | None = None
    histories: Sequence[History] = ()
    paths: Paths | None = None
    types: tuple[str, ...] = ("failure",)
    covariates: tuple[str, ...] = ()
    grouped: bool = False
    serviced: bool = False

    @classmethod
    def of(cls, given: Any, verb: str, prepared: Callable[[History], History] = lambda same: same) -> "Batch":
        if isinstance(given, Sample) or is_traced(given):
            raise InputError(
                f"{verb}_batch runs on the host. For a sample, or inside jit or vmap, use jaxgrp.pure.{verb}."
            )
        if isinstance(given, Paths):
            return cls(paths=given, types=given.source.types, serviced=given.source.setup.schedule.service is not None)
        histories = [prepared(one) for one in given if isinstance(one, History)] if isinstance(given, Sequence) else []
        if not histories:
            return cls(gaps=_as_array(given))
        if len(histories) < len(given):
            raise InputError("Give either histories or rows of gaps, not a mixture.")
        if len({(history.types, history.covariates) for history in histories}) > 1:
            raise InputError("The histories of one batch must have the same types and covariates.")
        if len({history.spans.grouped for history in histories}) > 1:
            raise InputError("Counts for each period cannot share a batch with failure times. Fit them apart.")
        first, serviced = histories[0], any(history.planned for history in histories)
        return cls(None, histories, None, first.types, first.covariates, first.spans.grouped, serviced)

    def for_kernels(self, dated: bool) -> "Batch":
        return self._replace(histories=[history.for_kernels(dated) for history in self.histories])

    def members(
        self,
        parameters: int = 1,
        enough: Callable[[History], bool] = lambda history: history.failures > 0,
        rows_of_a_few: int = _FEWEST_ROWS,
    ) -> Members:
        """A usable one has a failure, and a row for each of the `parameters`. For a history, `enough` says so."""

        def rows_for(longest: int, members: int) -> int:
            return bucket(longest, rows_of_a_few if members <= FEW_MEMBERS else _FEWEST_ROWS, 4)

        if self.gaps is not None:
            return _from_array(self.gaps, parameters, rows_for(self.gaps.shape[1], len(self.gaps)))
        if paths := self.paths:  # They are drawn again where they are used, so their times never come to the host.
            usable, rows = (
                (paths.counts > 0) & (paths.rows >= parameters),
                rows_for(int(paths.rows.max()), len(paths.rows)),
            )
            return Members(usable, rows, lambda numbers, layout: paths.source.spans(numbers, rows, layout))
        rows = rows_for(max(len(history.rows.gap) for history in self.histories), len(self.histories))

        def spans(numbers: np.ndarray, _: Layout) -> Spans:
            padded = [self.histories[i].rows.padded(rows) for i in numbers.tolist()]
            return Spans(*map(np.stack, zip(*padded, strict=True)))

        return Members(np.array([enough(history) for history in self.histories]), rows, spans)


def _as_array(values: Any) -> np.ndarray:
    try:
        gaps = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        gaps = np.empty(0)
    if gaps.ndim != 2 or not gaps.size:
        raise InputError("gaps must be a (histories, gaps) array. For unequal lengths, pass a list of History.")
    return gaps


def _from_array(gaps: np.ndarray, parameters: int, rows: int) -> Members:
    held = (gaps > 0) & (gaps < np.inf)
    usable = np.asarray(held.all(axis=1))
    if len(short := np.flatnonzero(~usable)):
        lengths, padding = held[short].sum(axis=1), np.isnan(gaps[short]) | (gaps[short] == 0)
        in_order = np.all(padding == (np.arange(gaps.shape[1]) >= lengths[:, None]), axis=1)
        usable[short] = in_order & (lengths >= max(1, parameters))
        if usable[short].any():
            warnings.warn(_PADDED_WARNING, stacklevel=5)
    if len(gaps) <= FEW_MEMBERS:
        gaps = np.pad(gaps, ((0, 0), (0, rows - gaps.shape[1])))

    def spans(numbers: np.ndarray, layout: Layout) -> Spans:
        return batched(spans_of_gaps, rows, layout)(None, gaps[numbers])

    return Members(usable, rows, spans)
