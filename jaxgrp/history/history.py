"""The events of one system or of a fleet."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxgrp.errors import InputError
from jaxgrp.history.assembly import assemble
from jaxgrp.history.classes import divided
from jaxgrp.history.frame import to_frame
from jaxgrp.history.log.events import Log
from jaxgrp.history.log.ordering import before, latest
from jaxgrp.history.months import Origin, in_months
from jaxgrp.history.spans import END, FAILURE, Spans
from jaxgrp.history.timeline import Timeline
from jaxgrp.numerics.padding import bucket

if TYPE_CHECKING:
    import pandas as pd


_SMALLEST_PADDING = 96
_SMALLEST_CAPACITY = 64
_LONG_LOG = 2**15
"""Beyond this many rows, coarse padding would cost more time than it saves in compiling."""


def _require_concrete(values: Any) -> None:
    if isinstance(values, jax.core.Tracer):
        raise InputError("A History is built on the host. Inside jit, vmap or grad, use jaxgrp.pure.from_gaps.")


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class History(Timeline):
    """The recorded events of one system or of a fleet.

    Build one with `from_gaps`, `from_times`, `from_frame` or `jaxgrp.read`.

    It is a pytree of padded arrays, so histories of similar length share a compilation. Inside a JAX transformation it
    keeps its types and covariates, but not its system labels, unit, notes or job details.

    Attributes:
        systems: The number of systems.
        failures: The number of failures.
        planned: The number of planned events.
        replacements: How often a system was replaced by a new one.
        observed: The time under observation, summed over systems. It includes downtime.
        gaps: The gaps that ended in a failure, system by system, without any downtime.
        times: The times of the failures, system by system. They include downtime.
        labels: The name of each system.
        types: The names of the types of intervention.
        origins: The date of each system's time 0. None unless the log has dates.
        past_unknown: For each system, whether it had a life before it was watched.
        age_unknown: For each system, whether its time 0 is only where its record begins, for want of an in-service
            date.
        reading: For a history read from a table: its `sources`, the `options` that read them so, and any `command`.
        classes: For a log read with `by`, the history of each class of equipment, by name. Otherwise it is empty.
        row_counts: What became of the rows of the table that it was read from. The counts add up to the table's.
        notes: What was done to the data, such as merging simultaneous failures.
    """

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
        """Build a history from the times between events.

        Args:
            gaps: The times between events, in order: one sequence, or one sequence for each system.
            end: When observation stopped, counted from new: one time for all systems, or one for each. None stops it at
                each system's last event.
            system: The system of each gap, if `gaps` is one sequence. None means that there is one system.
            event: What ends each gap: "failure", "planned", "end", "start" or "new". None makes them all failures.
            type: The type of intervention that ends each gap.
            covariates: For each name, a number or a text for each gap. It must be constant within a system.
            ties: What to do with simultaneous failures. "merge" counts them as one, "spread" spaces them over the last
                recorded decimal place, "grouped" takes them as counts for each period, and "error" refuses.
            unit: The name of the unit of time, such as "hours". Nothing is converted.

        Returns:
            The history.
        """
        _require_concrete(gaps)
        return cls.of(assemble(Log.of(gaps, False, end, system, event, type, covariates), ties, unit))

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
        """Build a history from the times since each system was new.

        Args:
            times: The times of the events, in any order: one sequence, or one sequence for each system.
            end: When observation stopped, counted from new: one time for all systems, or one for each. None stops it at
                each system's last event.
            system: The system of each time, if `times` is one sequence. None means that there is one system.
            event: What happened at each time: "failure", "planned", "end", "start" or "new". None makes them all
                failures.
            type: The type of intervention at each time.
            covariates: For each name, a number or a text for each time, which holds from then on. A system's first
                value also holds before its first event.
            ties: What to do with simultaneous failures: "merge", "spread", "grouped" or "error", as in `from_gaps`.
            unit: The name of the unit of time, such as "hours". Nothing is converted.

        Returns:
            The history.
        """
        _require_concrete(times)
        return cls.of(assemble(Log.of(times, True, end, system, event, type, covariates), ties, unit))

    @classmethod
    def from_frame(cls, frame: "pd.DataFrame", **options: Any) -> "History":
        """Build a history from a DataFrame, understood exactly as `jaxgrp.read` understands a file.

        Args:
            frame: The log.
            **options: The keyword arguments of `jaxgrp.read`.

        Returns:
            The history.
        """
        from jaxgrp.reading.read import read  # The one upward import: tables are interpreted in one place.

        return read(frame, **options)

    @classmethod
    def of(cls, timeline: Timeline) -> "History":
        fields: dict[str, Any] = {field.name: getattr(timeline, field.name) for field in dataclasses.fields(timeline)}
        fields["spans"] = timeline.spans.padded(bucket(len(timeline.spans.gap), _SMALLEST_PADDING))
        return cls(**fields)

    @functools.cached_property
    def classes(self) -> dict[str, "History"]:
        return {name: History.of(part) for name, part in divided(self).items()}

    @functools.cached_property
    def at_capacity(self) -> Spans:
        """The spans, padded to one of the few sizes that the host's kernels take."""
        rows = len((self.whole or self).rows.gap)
        return self.rows.padded(bucket(rows, _SMALLEST_CAPACITY, per_doubling=8 if rows > _LONG_LOG else 2))

    @functools.cached_property
    def _in_months(self) -> "History":
        spans, placement = in_months(self)
        whole = self.whole and self.whole.for_kernels(dated=True)
        return History.of(
            Timeline(spans, self.types, self.covariates, self.labels, self.unit, placement=placement, whole=whole)
        )

    def for_kernels(self, dated: bool) -> "History":
        """For `dated` models, its spans are cut at the ends of months. That history is not one to show to users."""
        return self._in_months if dated else self

    def starting_at(self, origin: Origin | None) -> "History":
        """With that date for every system's time 0."""
        if origin is None or self.record is None:
            return self
        log = dataclasses.replace(self.record.log, origin=np.full(len(self.record.system), origin.seconds))
        return dataclasses.replace(self, unit=origin.unit, record=self.record._replace(log=log))

    def with_failures(self, kept: np.ndarray) -> "History":
        """As if the other rows had not failed. They stay, as ends that do nothing to the age."""
        rows = self.rows
        kind = np.where((rows.kind == FAILURE) & ~kept, END, rows.kind).astype(np.int32)
        since = rows.elapsed - rows.elapsed[latest(rows.first | before(kind != END))]
        rows = rows._replace(kind=kind, gap=rows.gap + since, skip=rows.skip + since, elapsed=rows.elapsed - since)
        return dataclasses.replace(self, spans=rows.padded(len(self.spans.gap)), reworked=True)

    def tree_flatten(self) -> tuple[tuple[Spans], tuple[tuple[str, ...], tuple[str, ...]]]:
        return (self.spans,), (self.types, self.covariates)

    @classmethod
    def tree_unflatten(cls, names: tuple[tuple[str, ...], tuple[str, ...]], leaves: Any) -> "History":
        return cls(leaves[0], *names)

    def to_frame(self) -> "pd.DataFrame":
        """List the events as a table, which `from_frame` reads back.

        Returns:
            A DataFrame with one row for each event.
        """
        return to_frame(self.calendar)

    def __repr__(self) -> str:
        return f"<History: {self.describe()}>" if self.labels else "<History inside a JAX transformation>"
