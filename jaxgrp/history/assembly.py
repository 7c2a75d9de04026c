"""From a log to spans: order the rows, refuse what cannot be, and settle simultaneous failures."""

import numpy as np

from jaxgrp.errors import InputError, require_choice
from jaxgrp.history.log import ties as tie_rules
from jaxgrp.history.log.covariates import InForce
from jaxgrp.history.log.downtime import down_until, on_running_clock
from jaxgrp.history.log.events import NEW, START, Log
from jaxgrp.history.log.ordering import Ordered, before, changes, in_order, latest, number_systems, watched
from jaxgrp.history.log.use import by_use
from jaxgrp.history.spans import END, FAILURE, PLANNED, Spans
from jaxgrp.history.timeline import Fate, Placement, Record, Timeline, resumes_at_once
from jaxgrp.text import count_of

MOST_TYPES = 100
# Beyond these, squares and ratios of times leave the range of float64.
_SHORTEST, _LONGEST = 1e-100, 1e100
_FATES = np.array([Fate.FAILURE, Fate.PLANNED, Fate.EDGE, Fate.EDGE, Fate.REPLACEMENT], np.int8)


def assemble(log: Log, ties: str, unit: str | None = None, pause_when_down: bool = True) -> Timeline:
    require_choice("treatment of ties", ties, tie_rules.TIES)
    _check_values(log)
    labels, system = number_systems(log.system)
    rows = in_order(log, system)
    covariates = InForce.of(log, rows, ties == "grouped")
    fate = np.empty(len(system), np.int8)
    fate[rows.source] = _FATES[rows.kind]
    rows, notes = _settle_ties(log, rows, ties)
    seen = watched(log, rows)

    merged = tie_rules.tied(rows)
    fate[rows.source[(rows.kind == FAILURE) & ~seen]] = Fate.EDGE
    fate[rows.source[merged]] = Fate.MERGED
    event = np.arange(len(system))
    event[rows.source[merged]] = np.where(rows.time == 0, -1, rows.source[latest(~merged)])[merged]
    busy_until = _busy_until(log, rows) if pause_when_down and ties != "grouped" else None
    rows, seen = _without_idle_rows(rows, seen, merged)

    types, type = _number_types(log.type[rows.source], rows.kind)
    table, on_calendar = covariates.leading_up, None
    spans, placement = _spans(log, rows, seen, type, table, ties == "grouped")
    running, meter = None if busy_until is None else on_running_clock(rows, busy_until[rows.source]), None
    if log.meter is not None and log.origin is not None and ties != "grouped":
        running, meter, note = by_use(log, running or rows, seen, unit)
        notes.append(note)
    if running:
        on_calendar = spans, placement
        spans, placement = _spans(log, running, seen, type, table, False)
    if early := int(np.sum((spans.kind == FAILURE) & ~spans.observed)):
        notes.append(f"{early:,} failure(s) outside observation set the age but are not counted as failures.")
    if ties != "grouped" and np.any((spans.kind[:-1] == END) & ~spans.first[1:] & ~resumes_at_once(spans, placement)):
        notes.append(
            "Between an end and the next start, a system is taken to go on ageing. Whatever happened then "
            "without a row is taken to have left its age as it was."
        )
    return Timeline(
        spans,
        types,
        covariates.names,
        labels,
        unit,
        (*notes, *covariates.notes()),
        layout="times" if log.cumulative else "gaps",
        placement=placement,
        record=Record(log, ties, system, fate, event),
        on_calendar=on_calendar,
        meter=meter,
        last_covariates=covariates.at_the_end if covariates.changing else None,
    )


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


def _settle_ties(log: Log, rows: Ordered, ties: str) -> tuple[Ordered, list[str]]:
    """Ties that are still there afterwards are to be merged."""
    if ties == "grouped":
        return tie_rules.into_periods(log, rows), []
    if ties == "error":
        tie_rules.refuse_ties(log, rows)
    if not (count := int(tie_rules.tied(rows).sum())):
        return rows, []
    failures = count_of(count, "simultaneous failure")
    if ties == "merge":
        return rows, [f"{failures} merged with the event at the same time: counts and forecasts are of stoppages."]
    rows, step = tie_rules.spread(log, rows)
    return rows, [f"{failures} spread within the recording resolution of {step:g}."]


def _busy_until(log: Log, rows: Ordered) -> np.ndarray | None:
    """For each entry, when its system is up again. Entries at the same time have the same answer."""
    if log.finished is None:
        return None
    until, instant = down_until(rows.system, rows.time, log.finished[rows.source]), rows.instant
    busy = np.empty(len(log.value))
    busy[rows.source] = until[np.searchsorted(instant, instant, side="right") - 1]
    return busy


def _without_idle_rows(rows: Ordered, seen: np.ndarray, merged: np.ndarray) -> tuple[Ordered, np.ndarray]:
    """Drop what adds nothing, and close what is left open."""
    if not merged.any() and np.all(rows.kind <= PLANNED):
        return rows, seen
    # An end at the moment of a failure says no more than the failure does.
    after_failure = (rows.gap == 0) & (rows.time > 0) & (before(rows.kind) == FAILURE)
    idle = merged | ((rows.kind == END) & rows.last & after_failure)
    # A system stays in the fleet though nothing was observed of it, or of its replacement.
    has_spans = np.bincount(rows.system, ~idle & (rows.kind != START))[rows.system] > 0
    unclosed = rows.last & (~has_spans | (rows.kind == NEW))
    copies = ~idle + unclosed.astype(int)
    kept = np.repeat(np.arange(len(idle)), copies)
    rows, added = rows.take(kept), np.cumsum(copies)[unclosed] - 1
    rows.kind[added], rows.gap[added] = END, 0
    return rows, seen[kept]


def _spans(
    log: Log, rows: Ordered, seen: np.ndarray, type: np.ndarray, covariates: np.ndarray, grouped: bool
) -> tuple[Spans, Placement]:
    replaced = rows.kind == NEW
    born = rows.time_of_latest(replaced)
    intervened = rows.time_of_latest(replaced | (rows.kind <= PLANNED))
    previous = rows.previous(rows.time)
    carried = previous - intervened  # Across starts and ends, which are no interventions.
    gap = carried + rows.gap
    skip = np.where(seen, carried, gap)
    began = np.where(seen, previous, rows.time)
    stop = _next_stop(rows)
    left = np.where(rows.kind == FAILURE, np.maximum(stop - began, gap - skip), gap - skip)
    period = np.column_stack([rows.time_of_latest(rows.kind == START), stop]) if grouped else np.empty((len(gap), 0))

    kept = rows.kind != START
    life = np.cumsum(rows.first | before(replaced))
    original = life == life[latest(rows.first)]  # A replacement is known to be new.
    ageless = original & (False if log.age_unknown is None else log.age_unknown[rows.source])
    spans = Spans(
        gap=gap[kept],
        elapsed=(intervened - born)[kept],
        skip=skip[kept],
        left=left[kept],
        kind=np.where(replaced, END, rows.kind)[kept].astype(np.int32),
        type=type[kept],
        first=changes(life[kept]),
        ageless=ageless[kept],
        covariates=covariates[rows.source[kept]],
        period=period[kept],
        month=period[kept, :0],
    )
    return spans, Placement(*(column[kept] for column in (rows.system, born, began, rows.time, rows.source)))


def _number_types(words: np.ndarray, kind: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """A row with no type takes the name of its event."""
    acts = kind <= PLANNED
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


def _next_stop(rows: Ordered) -> np.ndarray:
    """For each row, the time of the system's next planned event or end, its own included."""
    index = np.where((rows.kind != FAILURE) | rows.last, np.arange(len(rows.kind)), len(rows.kind))
    stop = np.minimum.accumulate(index[::-1])[::-1]
    return np.where(rows.kind[stop] == FAILURE, np.inf, rows.time[stop])
