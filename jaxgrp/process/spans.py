"""A history as the kernels see it: one flat row for each span between events, whatever the fleet's shape."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

FAILURE, PLANNED, END, PADDING = range(4)


class Spans(NamedTuple):
    """Systems lie end to end, so a ragged fleet takes no more room than its events."""

    gap: Any
    """Time since the system's previous intervention, or since it was new."""
    elapsed: Any
    """The system's time when the span began."""
    skip: Any
    """The part of the gap that passed before observation started."""
    left: Any
    """Time from when the span came under observation to the next planned event or the end; inf if none."""
    kind: Any
    """What ends the span: FAILURE, PLANNED, END, or PADDING for a filler row."""
    type: Any
    first: Any
    """Whether the span opens a new system."""
    covariates: Any
    """One row for each span, one column for each covariate."""

    @classmethod
    def of_gaps(cls, gaps: Any) -> "Spans":
        """Single systems that end on a failure, with their gaps along the last axis and 0 for padding."""
        xp = np if isinstance(gaps, np.ndarray) else jnp
        zeros = xp.zeros_like(gaps)
        elapsed = xp.concatenate([zeros[..., :1], xp.cumsum(gaps[..., :-1], axis=-1)], axis=-1)
        kind = xp.where(gaps == 0, PADDING, FAILURE).astype(np.int32)
        first = xp.broadcast_to(np.arange(gaps.shape[-1]) == 0, gaps.shape)
        return cls(gaps, elapsed, zeros, zeros + np.inf, kind, xp.zeros_like(kind), first, zeros[..., None][..., :0])

    def padded(self, size: int) -> "Spans":
        def pad(column: np.ndarray, filler: Any) -> np.ndarray:
            extra = np.full((size - len(column), *column.shape[1:]), filler, column.dtype)
            return np.concatenate([column, extra])

        return Spans(*map(pad, self, Spans(0, 0, 0, 0, PADDING, 0, True, 0)))

    @property
    def observed(self) -> Any:
        return self.gap > self.skip

    @property
    def failed(self) -> Any:
        return self.observed & (self.kind == FAILURE)

    def failures(self) -> Array:
        return jnp.sum(self.failed, dtype=self.gap.dtype)

    def shortest(self) -> Array:
        return jnp.min(jnp.where(self.observed, self.gap - self.skip, jnp.inf))

    def mean_gap(self) -> Array:
        """Observed time for each failure: the history's own unit of time."""
        return jnp.sum(self.gap - self.skip) / self.failures()

    def exposure(self, ages: Array) -> tuple[Array, Array]:
        """The length of each span's observed part and the age at which it begins.

        Unobserved rows get a stand-in that lies inside any support holding the real rows, so that
        they cannot poison gradients. Mask their results with `observed`.
        """
        length = jnp.where(self.observed, self.gap - self.skip, self.shortest())
        return length, jnp.where(self.observed, ages + self.skip, 0)
