"""The events of one system or of a fleet."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxgrp.numerics.batching import bucket
from jaxgrp.process.assembly import Assembled, assemble
from jaxgrp.process.log import EVENTS, Log
from jaxgrp.process.spans import END, FAILURE, PADDING, PLANNED, Spans
from jaxgrp.text import count_of

if TYPE_CHECKING:
    import pandas as pd

_SMALLEST_PADDING = 96


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class History:
    """Build one with `from_gaps`, `from_times`, `from_frame` or `jaxgrp.read`.

    It is a pytree of padded arrays, so histories of similar length share a compilation. Inside a JAX
    transformation it keeps its types and covariates, but not its system labels, unit or notes.
    """

    spans: Spans
    types: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    """The name of each system."""
    unit: str | None = None
    notes: tuple[str, ...] = ()
    """What was done to the data, such as merging simultaneous failures."""
    layout: str = "times"

    @classmethod
    def from_gaps(
        cls,
        gaps: ArrayLike,
        *,
        end: ArrayLike | None = None,
        system: ArrayLike | None = None,
        event: ArrayLike | None = None,
        type: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        ties: str = "merge",
        unit: str | None = None,
    ) -> "History":
        """From times between events, in order: one sequence, or one sequence for each system.

        `end` is the time, counted from new, at which observation stopped: one for all systems or one for
        each. `system`, `event`, `type` and each covariate have one entry for each gap.
        """
        return cls.from_log(Log.of(gaps, False, end, system, event, type, covariates), ties, unit)

    @classmethod
    def from_times(
        cls,
        times: ArrayLike,
        *,
        end: ArrayLike | None = None,
        system: ArrayLike | None = None,
        event: ArrayLike | None = None,
        type: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        ties: str = "merge",
        unit: str | None = None,
    ) -> "History":
        """From times since each system was new, in any order. The rest is as in `from_gaps`."""
        return cls.from_log(Log.of(times, True, end, system, event, type, covariates), ties, unit)

    @classmethod
    def from_frame(cls, frame: "pd.DataFrame", **options: Any) -> "History":
        """From a DataFrame, understood exactly as `jaxgrp.read` understands a file, with its options."""
        from jaxgrp.io.read import read  # The one upward import: tables are interpreted in one place.

        return read(frame, **options)

    @classmethod
    def from_log(cls, log: Log, ties: str = "merge", unit: str | None = None) -> "History":
        spans, types, labels, notes = assemble(log, ties)
        layout = "times" if log.cumulative else "gaps"
        return cls.from_spans(Assembled(spans, types, labels, notes), tuple(log.covariates), unit, layout)

    @classmethod
    def from_spans(cls, parts: Assembled, covariates: tuple[str, ...], unit: str | None, layout: str) -> "History":
        spans = parts.spans.padded(bucket(len(parts.spans.gap), _SMALLEST_PADDING))
        return cls(spans, parts.types, covariates, parts.labels, unit, parts.notes, layout)

    def tree_flatten(self) -> tuple[tuple[Spans], tuple[tuple[str, ...], tuple[str, ...]]]:
        return (self.spans,), (self.types, self.covariates)

    @classmethod
    def tree_unflatten(cls, names: tuple[tuple[str, ...], tuple[str, ...]], leaves: Any) -> "History":
        return cls(leaves[0], *names)

    @functools.cached_property
    def rows(self) -> Spans:
        """The spans without padding."""
        size = int(np.sum(np.asarray(self.spans.kind) != PADDING))
        return Spans(*(np.asarray(column)[:size] for column in self.spans))

    @functools.cached_property
    def row_system(self) -> np.ndarray:
        return np.cumsum(self.rows.first) - 1

    @functools.cached_property
    def row_time(self) -> np.ndarray:
        """When each span ends. The next span's start is used where there is one: it was never rounded."""
        time = np.roll(self.rows.elapsed, -1)
        time[self.last_rows] = (self.rows.elapsed + self.rows.gap)[self.last_rows]
        return time

    @functools.cached_property
    def last_rows(self) -> np.ndarray:
        return np.flatnonzero(np.append(self.rows.first[1:], True))

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """When each system came under observation."""
        return np.bincount(self.row_system, self.rows.skip)

    @property
    def ends(self) -> np.ndarray:
        """When the observation of each system stopped."""
        return self.row_time[self.last_rows]

    @property
    def systems(self) -> int:
        return len(self.last_rows)

    @functools.cached_property
    def failures(self) -> int:
        return int(np.sum(self.rows.failed))

    @property
    def planned(self) -> int:
        return int(np.sum(self.rows.kind == PLANNED))

    @property
    def gaps(self) -> np.ndarray:
        """The gaps that ended in a failure, system by system."""
        return self.rows.gap[self.rows.failed]

    @property
    def times(self) -> np.ndarray:
        """The times of the failures, system by system."""
        return self.row_time[self.rows.failed]

    def type_shares(self) -> np.ndarray:
        """How often a failure is of each type."""
        counts = np.bincount(self.rows.type[self.rows.kind == FAILURE], minlength=len(self.types))
        return counts / counts.sum() if counts.any() else np.full(len(counts), 1 / len(counts))

    def describe(self) -> str:
        """How the data were understood, in one line."""
        counts = [count_of(self.systems, "system"), count_of(self.failures, "failure")]
        if self.planned:
            counts.append(count_of(self.planned, "planned event"))
        if late := int(np.count_nonzero(self.starts)):
            counts.append(count_of(late, "late start"))
        on_failure = int(np.sum(self.rows.kind[self.last_rows] == FAILURE))
        if on_failure == self.systems:
            ending = "at the last failure"
        elif on_failure:
            ending = f"at the last failure for {on_failure:,} and at a set time for {self.systems - on_failure:,}"
        else:
            ending = f"at {self.ends[0]:,.6g}" if np.ptp(self.ends) == 0 else "at a set time for each system"
        layout = {"times": "cumulative times"}.get(self.layout, self.layout)
        unit = f"in {self.unit}" if self.unit else "with no stated unit"
        parts = [", ".join(counts), f"read as {layout} {unit}", f"observation ends {ending}"]
        if len(self.types) > 1:
            parts.append(f"types {', '.join(self.types)}")
        if self.covariates:
            parts.append(f"covariates {', '.join(self.covariates)}")
        return "; ".join(parts) + "."

    def to_frame(self) -> "pd.DataFrame":
        """One row for each event, which `from_frame` reads back."""
        import pandas as pd

        rows, late = self.rows, np.flatnonzero(self.starts)
        source = np.concatenate([np.flatnonzero(rows.first)[late], np.arange(len(rows.gap))])
        system = self.row_system[source]
        time = np.concatenate([self.starts[late], self.row_time])
        kind = np.concatenate([np.full(len(late), EVENTS.index("start")), rows.kind])
        columns = {
            "system": np.array(self.labels or range(1, self.systems + 1), object)[system],
            "time": time,
            "event": np.array(EVENTS)[kind],
            "type": np.where(kind < END, np.array(self.types)[rows.type[source]], ""),
        } | dict(zip(self.covariates, rows.covariates[source].T, strict=True))
        return pd.DataFrame(columns).iloc[np.lexsort((time, system))].reset_index(drop=True)

    def __repr__(self) -> str:
        return f"<History: {self.describe()}>" if self.labels else "<History inside a JAX transformation>"
