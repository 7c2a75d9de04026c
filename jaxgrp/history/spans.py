"""A history as the kernels see it: one flat row for each span between events, whatever the fleet's shape."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxgrp.errors import InputError

if TYPE_CHECKING:
    from jax import Array
    from jaxtyping import Bool, Float, Int

    from jaxgrp.numerics.arrays import AnyArray

FAILURE, PLANNED, END, PADDING = range(4)
NO_DATES = (
    "A season, a change or months that differ need dates, and these data have none. Give a log with dates, or "
    "simulate with a `start`. Inside jit, close over a History: as an argument it loses its dates."
)


class Spans(NamedTuple):
    """Systems lie end to end, so a ragged fleet takes no more room than its events.

    A replaced system goes on as a new one. An END does nothing to the age, so where observation resumes,
    the next span begins at the same intervention and skips the part before it resumed.
    """

    gap: Float[AnyArray, "*batch rows"]
    """Time since the system's previous intervention, or since it was new."""
    elapsed: Float[AnyArray, "*batch rows"]
    """Time from when the system was new to when the span began."""
    skip: Float[AnyArray, "*batch rows"]
    """The first part of the gap, which this span does not observe."""
    left: Float[AnyArray, "*batch rows"]
    """Time from when the span came under observation to the next planned event or the end; inf if none."""
    kind: Int[AnyArray, "*batch rows"]
    """What ends the span: FAILURE, PLANNED, END, or PADDING for a filler row."""
    type: Int[AnyArray, "*batch rows"]
    first: Bool[AnyArray, "*batch rows"]
    """Whether the span opens a new system."""
    ageless: Bool[AnyArray, "*batch rows"]
    """Whether the system's time 0 is only where its record begins, so that its age then is unknown."""
    covariates: Float[AnyArray, "*batch rows covariates"]
    """One row for each span, one column for each covariate."""
    period: Float[AnyArray, "*batch rows edges"]
    """Where only counts are known, the start and end of the period that holds each span. Otherwise no columns."""
    month: Float[AnyArray, "*batch rows dated"]
    """If the spans are cut at the ends of months, the number of each one's (see `months.py`). Otherwise no columns."""

    @classmethod
    def of_gaps(cls, gaps: Any) -> Spans:
        """Single systems that end on a failure, with their gaps along the last axis and 0 for padding."""
        xp = gaps.__array_namespace__()
        zeros = xp.zeros_like(gaps)
        no_columns = zeros[..., None][..., :0]
        kind = xp.where(gaps == 0, PADDING, FAILURE).astype(np.int32)
        return cls(
            gap=gaps,
            elapsed=xp.concatenate([zeros[..., :1], xp.cumsum(gaps[..., :-1], axis=-1)], axis=-1),
            skip=zeros,
            left=zeros + np.inf,
            kind=kind,
            type=xp.zeros_like(kind),
            first=xp.broadcast_to(np.arange(gaps.shape[-1]) == 0, gaps.shape),
            ageless=xp.zeros_like(kind, dtype=bool),
            covariates=no_columns,
            period=no_columns,
            month=no_columns,
        )

    def padded(self, size: int) -> Spans:
        """To `size` rows, for one history or a batch."""
        *batch, rows = self.gap.shape

        def pad(column: np.ndarray, filler: Any) -> np.ndarray:
            longer = np.full((*batch, size, *column.shape[len(batch) + 1 :]), filler, column.dtype)
            longer[*[slice(None)] * len(batch), :rows] = column
            return longer

        return Spans(*map(pad, self, FILLER))

    @property
    def grouped(self) -> bool:
        """Whether only the number of failures in each period is known."""
        return self.period.shape[-1] > 0

    @property
    def dated(self) -> bool:
        return self.month.shape[-1] > 0

    @property
    def months(self) -> Float[AnyArray, "*batch rows"]:
        if not self.dated:
            raise InputError(NO_DATES)
        return self.month[..., 0]

    @property
    def observed(self) -> Bool[AnyArray, "*batch rows"]:
        return self.gap > self.skip

    @property
    def failed(self) -> Bool[AnyArray, "*batch rows"]:
        return self.observed & (self.kind == FAILURE)

    @property
    def _xp(self) -> Any:
        """NumPy or jax.numpy, as the arrays are. Reading a log must not import JAX."""
        return self.gap.__array_namespace__()

    def failures(self) -> Array:
        return self.failed.sum(dtype=self.gap.dtype)

    def shortest(self) -> Array:
        return self._xp.where(self.observed, self.gap - self.skip, np.inf).min()

    def mean_gap(self) -> Array:
        """Observed time for each failure: the history's own unit of time."""
        return (self.gap - self.skip).sum() / self.failures()

    def reference_scale(self) -> Array:
        """Midway between a gap and a life, so that no power of an age overflows."""
        return self._xp.sqrt(self.mean_gap()) * self._xp.sqrt((self.elapsed + self.gap).max())


FILLER = Spans(
    gap=0, elapsed=0, skip=0, left=0, kind=PADDING, type=0, first=True, ageless=False, covariates=0, period=0, month=0
)
