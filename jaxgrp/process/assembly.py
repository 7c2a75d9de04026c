"""From a log to spans: order the rows, refuse what cannot be, and settle simultaneous failures."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxgrp.errors import InputError, require_choice
from jaxgrp.process.log import START, Log
from jaxgrp.process.spans import END, FAILURE, PLANNED, Spans

TIES = ("merge", "spread", "error")
MOST_TYPES = 100
# Beyond these, squares and ratios of times leave the range of float64.
_SHORTEST, _LONGEST = 1e-100, 1e100


class Assembled(NamedTuple):
    spans: Spans
    types: tuple[str, ...]
    labels: tuple[str, ...]
    notes: tuple[str, ...]


@dataclasses.dataclass
class _Rows:
    """Rows in order of system and time. `source` points back into the log."""

    source: np.ndarray
    system: np.ndarray
    kind: np.ndarray
    time: np.ndarray
    gap: np.ndarray

    def take(self, indices: np.ndarray) -> "_Rows":
        return _Rows(*(getattr(self, field.name)[indices] for field in dataclasses.fields(self)))

    @property
    def first(self) -> np.ndarray:
        return np.diff(self.system, prepend=-1) != 0

    @property
    def last(self) -> np.ndarray:
        return np.roll(self.first, -1)

    @property
    def instant(self) -> np.ndarray:
        """A number shared by the rows of one system that happen at once."""
        return np.cumsum((self.gap > 0) | self.first) - 1


def assemble(log: Log, ties: str) -> Assembled:
    require_choice("treatment of ties", ties, TIES)
    _check_values(log)
    labels, system = _number_systems(log.system)
    rows = _in_order(log, system)
    _check_order(log, rows)
    starts, rows = _take_starts(rows, len(labels))
    rows, notes = _settle_ties(log, _failures_first(log, rows), ties)
    # An end at the moment of a failure says no more than the failure does.
    rows = rows.take((rows.kind != END) | (rows.gap > 0) | rows.first | (np.roll(rows.kind, 1) != FAILURE))
    types, type = _number_types(log.type[rows.source], rows.kind)

    elapsed = np.where(rows.first, 0, np.roll(rows.time, 1))
    start = starts[rows.system]
    skip = np.where((start > 0) & (rows.time <= start), rows.gap, np.clip(start - elapsed, 0, rows.gap))
    if early := int(np.sum((rows.kind == FAILURE) & (skip == rows.gap))):
        notes.append(f"{early:,} failure(s) at or before a start set the age but are not counted as failures.")
    covariates = _covariates(log, system)[rows.system]
    left = _next_stop(rows) - elapsed - skip
    left = np.where(rows.kind == FAILURE, np.maximum(left, rows.gap - skip), rows.gap - skip)
    spans = Spans(rows.gap, elapsed, skip, left, rows.kind.astype(np.int32), type, rows.first, covariates)
    return Assembled(spans, types, labels, tuple(notes))


def _check_values(log: Log) -> None:
    if not len(log.value):
        raise InputError("There are no events. Give at least one gap or time.")
    what = "time" if log.cumulative else "gap"
    log.check(np.isnan(log.value), f"the {what} is missing. Fill it in or remove the row.")
    log.check(np.isinf(log.value), f"the {what} is infinite. Use an `end` row for a system that is still running.")
    if not log.cumulative:
        log.check((log.value < 0) & (log.row == 0), "it lies before the last event. An end counts from new.")
    log.check(log.value < 0, f"the {what} {{}} is negative. Correct it or remove the row.")
    extreme = (log.value > _LONGEST) | ((log.value > 0) & (log.value < _SHORTEST))
    log.check(extreme, f"the {what} {{}} is outside {_SHORTEST:g} to {_LONGEST:g}. Correct it or change the unit.")


def _number_systems(names: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """Systems are sorted by name, shorter first, so that the order of rows cannot matter and 2 precedes 10."""
    labels, system = np.unique(names, return_inverse=True)
    order = np.argsort(np.char.str_len(labels), kind="stable")
    return tuple(labels[order].tolist()), np.argsort(order)[system]


def _in_order(log: Log, system: np.ndarray) -> _Rows:
    if log.cumulative:
        order = np.lexsort((np.where(log.kind == START, -1, log.kind), log.value, system))
    else:
        order = np.argsort(system, kind="stable")
    value = log.value[order]
    rows = _Rows(order, system[order], log.kind[order], value.copy(), value.copy())
    if log.cumulative:
        rows.gap = np.where(rows.first, value, np.diff(value, prepend=0))
    else:
        # One sum over the fleet would round a short history by the length of a long one.
        rows.time = np.concatenate([np.cumsum(one) for one in np.split(value, np.flatnonzero(rows.first)[1:])])
    return rows


def _check_order(log: Log, rows: _Rows) -> None:
    for kind, word in ((END, "end"), (START, "start")):
        marks = np.flatnonzero(rows.kind == kind)
        if (twice := np.flatnonzero(np.diff(rows.system[marks]) == 0)).size:
            earlier, later = rows.source[marks[twice[0] : twice[0] + 2]]
            log.refuse(later, f"a second {word}, after the one in row {log.row[earlier]}. Keep one of them.")
    instant = rows.instant
    last_instant = instant[rows.last][rows.system]
    if (ends := np.flatnonzero((rows.kind == END) & (instant < last_instant))).size:
        late = np.searchsorted(instant, instant[ends[0]], side="right")
        log.refuse(
            rows.source[late],
            f"an event at {rows.time[late]:g}, after observation ended at {rows.time[ends[0]]:g}. "
            "Move the end or remove the event.",
        )
    if (open_ended := np.flatnonzero((rows.kind == START) & rows.last)).size:
        log.refuse(rows.source[open_ended[0]], "nothing follows this start. Add the system's end.")


def _take_starts(rows: _Rows, systems: int) -> tuple[np.ndarray, _Rows]:
    """A start is no intervention, so its gap joins the next one."""
    marks = np.flatnonzero(rows.kind == START)
    starts = np.zeros(systems)
    starts[rows.system[marks]] = rows.time[marks]
    rows.gap[marks + 1] += rows.gap[marks]
    return starts, rows.take(rows.kind != START)


def _failures_first(log: Log, rows: _Rows) -> _Rows:
    """Among simultaneous rows the failure comes first: it is what ended the gap."""
    if np.all(rows.gap > 0):
        return rows
    order = np.lexsort((log.type[rows.source], rows.kind, rows.instant))
    return dataclasses.replace(rows.take(order), gap=rows.gap)


def _settle_ties(log: Log, rows: _Rows, ties: str) -> tuple[_Rows, list[str]]:
    tied = (rows.kind == FAILURE) & (rows.gap == 0)
    if not tied.any():
        return rows, []
    if ties == "error":
        places = "; ".join(log.where(index) for index in rows.source[tied][:10])
        raise InputError(
            f"{places}{' and more' if tied.sum() > 10 else ''}: a failure at the same time as the event before "
            "it. A zero gap makes the likelihood unbounded. Correct the times, or use --ties merge or spread."
        )
    count = f"{tied.sum():,} simultaneous failure{'s' if tied.sum() > 1 else ''}"
    if ties == "spread":
        step = min(log.resolution or _resolution(log.value), np.min(rows.gap[rows.gap > 0], initial=np.inf))
        return _spread(log, rows, tied, step), [f"{count} spread within the recording resolution of {step:g}."]
    # A system whose only row is a failure at time 0 stays in the fleet, with no time observed.
    alone = tied & rows.last & (rows.time == 0)
    rows.kind[alone] = END
    note = f"{count} merged with the event at the same time: counts and forecasts are of stoppages."
    return rows.take(~tied | alone), [note]


def _resolution(values: np.ndarray) -> float:
    """The last decimal place in use."""
    for digits in range(16):
        if np.allclose(values, np.round(values, digits), rtol=1e-13, atol=0):
            return 10.0**-digits
    return np.inf


def _spread(log: Log, rows: _Rows, tied: np.ndarray, step: float) -> _Rows:
    """Space each set of tied failures evenly over the step that ends at their recorded time."""
    if (at_zero := np.flatnonzero(tied & (rows.time == 0))).size:
        log.refuse(rows.source[at_zero[0]], "a failure at time 0 cannot be spread. Remove it or use --ties merge.")
    instant = rows.instant
    extra = np.bincount(instant, tied)[instant]
    spacing = step / (extra + 1)
    rank = np.arange(len(instant)) - np.searchsorted(instant, instant)
    rows.time = rows.time - np.maximum(extra - rank, 0) * spacing
    rows.gap = np.where(tied, spacing, rows.gap - np.where(rank == 0, extra * spacing, 0))
    return rows


def _number_types(words: np.ndarray, kind: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """A row with no type takes the name of its event."""
    acts = kind != END
    words = np.where(words == "", np.where(kind == PLANNED, "planned", "failure"), words)
    types, numbers = np.unique(words[acts], return_inverse=True)
    if len(types) > MOST_TYPES:
        raise InputError(
            f"There are {len(types):,} types of intervention, and the limit is {MOST_TYPES}. "
            "Group them, or leave the column out with --column type=none."
        )
    type = np.zeros(len(kind), np.int32)
    order = np.argsort(np.char.lower(types), kind="stable")
    type[acts] = np.argsort(order)[numbers]
    return tuple(types[order].tolist()) or ("failure",), type


def _next_stop(rows: _Rows) -> np.ndarray:
    """For each row, the time of the system's next planned event or end, its own included."""
    index = np.where((rows.kind != FAILURE) | rows.last, np.arange(len(rows.kind)), len(rows.kind))
    stop = np.minimum.accumulate(index[::-1])[::-1]
    return np.where(rows.kind[stop] == FAILURE, np.inf, rows.time[stop])


def _covariates(log: Log, system: np.ndarray) -> np.ndarray:
    """One row for each system. A value may be given on any of the system's rows."""
    table = np.full((system.max() + 1, len(log.covariates)), np.nan)
    for column, (name, values) in zip(table.T, log.covariates.items(), strict=True):
        given = ~np.isnan(values)
        column[system[given][::-1]] = values[given][::-1]
        log.check(~np.isfinite(column[system]), f"the covariate {name!r} has no finite value. Give it one.")
        log.check(given & (values != column[system]), f"{name!r} changes. Give one value for each system.")
    return table
