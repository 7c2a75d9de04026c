"""What is known of a history on the host: its spans, where each lies, and the entries that they came from."""

import dataclasses
import enum
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.history.log.categories import categories
from jaxgrp.history.log.events import Log
from jaxgrp.history.log.ordering import changes
from jaxgrp.history.log.use import Meter
from jaxgrp.history.spans import END, FAILURE, PADDING, PLANNED, Spans
from jaxgrp.text import count_of


class Fate(enum.IntEnum):
    """What became of an entry. A row of a file that gives several entries counts as the first of their fates."""

    FAILURE = 0
    PLANNED = 1
    REPLACEMENT = 2
    MERGED = 3
    EDGE = 4
    """A start, an end, a system's origin, or a failure outside observation."""
    IGNORED = 5
    FILTERED = 6


_FATE_WORDS = {name: (name, name) for name in ("planned", "merged", "ignored", "filtered")} | {
    "failure": ("with a failure", "with failures"),
    "replacement": ("replacement", "replacements"),
    "edge": ("edge of observation", "edges of observation"),
}


class Placement(NamedTuple):
    """Where each span lies on its system's own clock, which runs on through a replacement."""

    system: np.ndarray
    born: np.ndarray
    """When the system was last new."""
    began: np.ndarray
    """When the span came under observation; its end if it never did."""
    time: np.ndarray
    entry: np.ndarray
    """The entry of the log that ends the span."""


def resumes_at_once(spans: Spans, places: Placement) -> np.ndarray:
    """For each span but the last, whether the next is watched from where it stops, as when only a covariate changes."""
    return (places.began[1:] == places.time[:-1]) & (spans.covariates[1:] != spans.covariates[:-1]).any(axis=1)


class Record(NamedTuple):
    """The log as it was given, so that nothing is lost when ties are merged. Arrays follow its entries."""

    log: Log
    ties: str
    system: np.ndarray
    fate: np.ndarray
    event: np.ndarray
    """The entry that a merged failure joined, or -1 if it lay at time 0. Any other entry is its own event."""


class Sequel(NamedTuple):
    """The failures that came after the moment at which a history was cut."""

    system: tuple[str, ...]
    wait: tuple[float, ...]
    """From the cut to each failure."""
    length: float
    """How long the log goes on."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Timeline:
    spans: Spans
    types: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    """The name of each system."""
    unit: str | None = None
    notes: tuple[str, ...] = ()
    """What was done to the data, such as merging simultaneous failures."""
    layout: str = "times"
    placement: Placement | None = None
    record: Record | None = None
    row_counts: Mapping[str, int] = dataclasses.field(default_factory=dict)
    """For a history read from a table: what became of its rows. The counts add up to the table's."""
    on_calendar: tuple[Spans, Placement] | None = None
    """The same rows on the calendar, if the clocks above stop while a system is down, or go by its meter."""
    meter: Meter | None = None
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """For a history read from a table: its `sources`, the `options` that read them so, and any `command`."""
    sequel: Sequel | None = None
    last_covariates: np.ndarray | None = None
    """If any change within a system: each system's values after its last event."""
    whole: Any = None
    """The history that this one is the first part of, if it is to be padded like that."""
    reworked: bool = False
    """Whether its spans have been changed for the models, so that they must not be built from its log again."""

    @functools.cached_property
    def calendar(self) -> "Timeline":
        """The same events with the downtime left in, as people count time."""
        if self.on_calendar is None:
            return self
        spans, placement = self.on_calendar
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Timeline)}
        fields.update(spans=spans._replace(type=self.rows.type), placement=placement, on_calendar=None)
        return Timeline(**fields)

    @property
    def use(self) -> np.ndarray:
        """How fast each system's running clock goes while it is up: 1, or with a meter its recent use."""
        return self.meter.recent if self.meter else np.ones(self.systems)

    @property
    def present_covariates(self) -> np.ndarray:
        """Each system's, where its record ends."""
        return self.rows.covariates[self.last_rows] if self.last_covariates is None else self.last_covariates

    @property
    def later_covariates(self) -> np.ndarray:
        """Those in force after each span."""
        later = np.roll(self.rows.covariates, -1, axis=0)
        later[self.last_rows] = self.present_covariates
        return later

    @property
    def changes_covariates(self) -> np.ndarray:
        """Which spans end with a change in some covariate."""
        return (self.later_covariates != self.rows.covariates).any(axis=1)

    @property
    def categories(self) -> dict[str, tuple[str, ...]]:
        """The values of each text covariate."""
        return categories(self.record.log.covariates) if self.record else {}

    @functools.cached_property
    def rows(self) -> Spans:
        """The spans without padding."""
        size = int(np.sum(np.asarray(self.spans.kind) != PADDING))
        return Spans(*(np.asarray(column)[:size] for column in self.spans))

    @functools.cached_property
    def places(self) -> Placement:
        if self.placement is not None:
            return self.placement
        rows = self.rows  # They have been through a JAX transformation, which keeps the spans alone.
        system, born = np.cumsum(rows.first) - 1, np.zeros(len(rows.gap))
        return Placement(system, born, rows.elapsed + rows.skip, rows.elapsed + rows.gap, np.arange(len(born)))

    @property
    def row_system(self) -> np.ndarray:
        return self.places.system

    @functools.cached_property
    def row_life(self) -> np.ndarray:
        """Like `row_system`, but with a number of its own for each replacement."""
        return np.cumsum(self.rows.first) - 1

    @property
    def row_time(self) -> np.ndarray:
        return self.places.time

    @functools.cached_property
    def first_rows(self) -> np.ndarray:
        return np.flatnonzero(changes(self.row_system))

    @functools.cached_property
    def last_rows(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.row_system, append=-1))

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """When each system first came under observation."""
        began = np.where(self.rows.observed, self.places.began, np.inf)
        return np.minimum(np.minimum.reduceat(began, self.first_rows), self.ends)

    @functools.cached_property
    def ends(self) -> np.ndarray:
        """When the observation of each system last stopped."""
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
    def replacements(self) -> int:
        """How often a system was replaced by a new one."""
        return int(np.sum(self.rows.first)) - self.systems

    @property
    def observed(self) -> float:
        """The time under observation, summed over systems. It includes downtime."""
        return float(np.sum(self.calendar.rows.gap - self.calendar.rows.skip))

    @property
    def pauses(self) -> np.ndarray:
        """Which spans close a window of observation that another window follows."""
        return (self.rows.kind == END) & ~np.append(self.rows.first[1:], True)

    @property
    def gaps(self) -> np.ndarray:
        """The gaps that ended in a failure, system by system, without any downtime."""
        return self.rows.gap[self.rows.failed]

    @property
    def times(self) -> np.ndarray:
        """The times of the failures, system by system."""
        return self.calendar.running_times

    @property
    def running_times(self) -> np.ndarray:
        """The same without any downtime, as the models count."""
        return self.row_time[self.rows.failed]

    @functools.cached_property
    def origins(self) -> np.ndarray | None:
        """For a dated log, the date of each system's time 0."""
        if self.record is None or self.record.log.origin is None:
            return None
        seconds = self.record.log.origin[self.places.entry[self.first_rows]]
        return np.round(1000 * seconds).astype(np.int64).astype("datetime64[ms]")

    @property
    def age_unknown(self) -> np.ndarray:
        """For each system, whether its time 0 is only where its record begins."""
        if self.record is None or self.record.log.age_unknown is None:
            return np.zeros(self.systems, bool)
        return self.record.log.age_unknown[self.places.entry[self.first_rows]]

    @property
    def past_unknown(self) -> np.ndarray:
        """For each system, whether it had a life before it was watched."""
        return self.age_unknown | (self.starts > 0)

    def type_shares(self) -> np.ndarray:
        """How often a failure is of each type."""
        counts = np.bincount(self.rows.type[self.rows.kind == FAILURE], minlength=len(self.types))
        return counts / counts.sum() if counts.any() else np.full(len(counts), 1 / len(counts))

    def _labels(self, chosen: np.ndarray) -> tuple[str, ...]:
        return tuple(self.types[number] for number in np.unique(self.rows.type[chosen]))

    def types_of(self, kind: int) -> tuple[str, ...]:
        """The types that occur among the failures, or among the planned events."""
        return self._labels(self.rows.kind == kind)

    def types_followed(self, kind: int) -> tuple[str, ...]:
        """Those of `types_of` after which the same system was observed again, so that their effect could show."""
        life, numbers = self.row_life, np.arange(len(self.rows.gap))
        last_seen = np.maximum.reduceat(np.where(self.rows.observed, numbers, -1), np.flatnonzero(self.rows.first))
        return self._labels((self.rows.kind == kind) & (numbers < last_seen[life]))

    def span(self, time: str) -> str:
        return f"{time} {self.unit or 'time units'}"

    def totals(self) -> dict[str, int | str | None]:
        return {"systems": self.systems, "failures": self.failures, "planned": self.planned, "unit": self.unit}

    def describe(self) -> str:
        """Say how the data were understood.

        Returns:
            One line with the counts of systems and events, the layout, the unit and how observation ends.
        """
        breaks = self.pauses[:-1] & ~resumes_at_once(self.rows, self.places)
        others = {
            "planned event": self.planned,
            "replacement": self.replacements,
            "late start": int(np.count_nonzero(self.starts)),
            "period": int(np.sum(self.rows.kind == END)) if self.spans.grouped else 0,
            "break": 0 if self.spans.grouped else int(breaks.sum()),
        }
        counts = [count_of(self.systems, "system"), count_of(self.failures, "failure")]
        counts += [count_of(number, noun) for noun, number in others.items() if number]
        layout = {"times": "cumulative times"}.get(self.layout, self.layout)
        unit = f"in {self.unit}" if self.unit else "with no stated unit"
        parts = [", ".join(counts), f"read as {layout} {unit}", f"observation ends {self.calendar._ending()}"]
        if len(self.types) > 1:
            parts.append(f"types {', '.join(self.types)}")
        if self.covariates:
            against = "".join(f", against {name}={values[0]}" for name, values in self.categories.items())
            parts.append(f"covariates {', '.join(self.covariates)}{against}")
        if self.on_calendar:
            parts.append("ageing by the meter" if self.meter else "no ageing during jobs")
        return "; ".join(parts) + "."

    def describe_rows(self) -> str:
        """What became of the rows of the table that it was read from."""
        parts = [f"{count:,} {_FATE_WORDS[fate][count != 1]}" for fate, count in self.row_counts.items() if count]
        return f"Rows: {sum(self.row_counts.values()):,} = {' + '.join(parts)}."

    def _ending(self) -> str:
        on_failure = int(np.sum(self.rows.kind[self.last_rows] == FAILURE))
        if on_failure == self.systems:
            return "at the last failure"
        if on_failure:
            return f"at the last failure for {on_failure:,} and at a set time for {self.systems - on_failure:,}"
        return f"at {self.ends[0]:,.6g}" if np.ptp(self.ends) == 0 else "at a set time for each system"
