"""From entries to a log of events since new: origins, windows of observation, and counts."""

import dataclasses

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.log.events import NEW, START, Log
from jaxgrp.history.log.ordering import running_totals
from jaxgrp.history.spans import END, FAILURE, PLANNED
from jaxgrp.limits import MOST_ROWS, require_within
from jaxgrp.reading.cells.dates import as_date
from jaxgrp.reading.cells.grammar import DAY
from jaxgrp.reading.cells.meanings import IGNORE, INSTALLED
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.rows.entries import Entries


def on_one_clock(entries: Entries, always: bool) -> Entries:
    """Gaps stay gaps, which keeps their digits, unless something must be placed among them."""
    if entries.log.cumulative:
        return entries
    systems = Groups.of(entries.system)
    log = _opening_gaps(entries.log, systems)
    if always or np.any(log.kind == IGNORE) or not np.isnan([entries.entry, entries.exit, entries.start]).all():
        log = _accumulated(log, systems)
    return dataclasses.replace(entries, log=log)


def to_log(
    entries: Entries, seconds: float | None, grouped: bool, opening: float, opens_new: bool, notes: list[str]
) -> Log:
    """`seconds` is the length of the unit, if the log is dated, and `opening` is when the whole record began.

    A row of kind IGNORE only keeps its system alive.
    """
    log, dated, systems = entries.log, seconds is not None, Groups.of(entries.system)
    entries.exit = np.where(entries.exit > entries.end, entries.end, entries.exit)
    has_edges = not (np.isnan(entries.entry).all() and np.isnan(entries.exit).all())
    in_service = systems.least(entries.in_service)
    log.check(entries.in_service > in_service[systems.codes], "a second, different in-service date. Keep one.")
    if log.cumulative:
        log = _without_blank_times(log, entries, systems, in_service, dated)
    copies = _copies(log, entries.count, systems, grouped)
    quiet = (entries.count == 0) & (copies == 1) & (log.kind == FAILURE)
    log = dataclasses.replace(log, kind=np.where(quiet, END, log.kind), origin=in_service[systems.codes])
    if log.cost is not None:  # A row's cost is that of all its failures.
        log = dataclasses.replace(log, cost=log.cost / np.maximum(copies, 1))
    starts = _starts(log, entries, systems)
    if has_edges:
        edges, absorbed = _windows(log, entries, systems, dated, grouped)
        if not systems.constant(entries.entry):  # The starts have taken over what changes.
            log = log.without_covariates(log.varying())
        log = log.take(np.repeat(np.arange(len(copies)), np.where(absorbed, 0, copies))).followed_by(edges)
    elif np.any(copies != 1):
        log = log.take(np.repeat(np.arange(len(copies)), copies))
    if not np.isnan(entries.end).all():
        log = _ended(log, entries, systems, dated)
    if not log.cumulative:
        return dataclasses.replace(log, origin=None)
    if len(starts.value):
        log = log.followed_by(starts)
    if dated and grouped:
        _require_first_period(log)
    if seconds:
        log = _within_first_day(log, opening)
    log = _from_origin(log, dated, opens_new, notes)
    return _in_unit(log, seconds) if seconds else dataclasses.replace(log, origin=None)


def _starts(log: Log, entries: Entries, systems: Groups) -> Log:
    """A system whose own record closed before the start has its start there, and so no time observed."""
    closed = np.fmin(systems.most(entries.exit), systems.most(np.where(log.kind == END, log.value, np.nan)))
    until = np.where(np.isnan(closed), systems.most(entries.end), closed)
    start = np.minimum(systems.most(entries.start), np.fmax(until, systems.most(log.value)))
    rows = np.flatnonzero(systems.last_in_file & ~np.isnan(start)[systems.codes])
    return dataclasses.replace(log.edges_like(rows, START, start[systems.codes[rows]]), row=np.zeros(len(rows), int))


def _within_first_day(log: Log, opening: float) -> Log:
    """A failure that is dated at the record's very start lies within it. This also notes the dates' resolution."""
    known = log.value[log.row > 0]
    step = next((step for step in (DAY, 3600, 60, 1) if not np.any(known % step)), 1e-3)
    value = np.where((log.kind == FAILURE) & (log.value == opening), opening + step / 2, log.value)
    finished = None if log.finished is None else np.maximum(log.finished, value)
    return dataclasses.replace(log, value=value, finished=finished, resolution=step)


def _opening_gaps(log: Log, systems: Groups) -> Log:
    opening = np.isnan(systems.previous(np.zeros(len(log.value)))) & np.isin(log.kind, (NEW, INSTALLED, START))
    value = np.where((opening | (log.kind == IGNORE)) & np.isnan(log.value), 0, log.value)
    log.check(opening & (log.kind == INSTALLED) & (value != 0), "a system enters service at gap 0, not {}. Correct it.")
    return dataclasses.replace(log, value=value, kind=np.where(log.kind == INSTALLED, NEW, log.kind))


def _accumulated(log: Log, systems: Groups) -> Log:
    log.check(log.value < 0, "the gap {} is negative. Correct it or remove the row.")
    times = np.empty(len(log.value))
    times[systems.order] = running_totals(log.value[systems.order], ~systems.follows)
    return dataclasses.replace(log, value=times, cumulative=True)


def _without_blank_times(log: Log, entries: Entries, systems: Groups, in_service: np.ndarray, dated: bool) -> Log:
    """A row with no time is a system that never failed, if something else says how long it was watched."""
    alone = (systems.sizes == 1)[systems.codes]
    until = np.where(np.isnan(entries.exit), entries.end, entries.exit)
    eventless = (log.kind == IGNORE) | (np.isnan(log.value) & ~np.isnan(until) & (alone | (log.kind == END)))
    unobserved = np.fmax(entries.entry, in_service[systems.codes])
    unobserved = np.where(np.isnan(unobserved), np.nanmin(np.append(log.value, 4e9)) if dated else 0, unobserved)
    value = np.where(eventless, np.where(np.isnan(until), unobserved, until), log.value)
    log = dataclasses.replace(log, value=value, kind=np.where(eventless, END, log.kind))
    what = "date" if dated else "time"
    log.check(
        np.isnan(value) & alone & (len(systems) > 1), f"the {what} is missing. If the system never failed, give --end."
    )
    log.check(np.isnan(value), f"the {what} is missing. Fill it in or remove the row.")
    log.check(np.isinf(value), "the time is infinite. Use an `end` row for a system that is still running.")
    return log


def _copies(log: Log, counts: np.ndarray, systems: Groups, grouped: bool) -> np.ndarray:
    """How many entries each row gives. A count of 0 removes a failure, but never an end or a whole period."""
    failure = log.kind == FAILURE
    counts = np.where(~failure & np.isnan(counts), 1, counts)
    log.check(~((counts >= 0) & (counts == np.floor(counts))), "a count must be a whole number, 0 or more.")
    require_within("rows, once each is repeated by its count", np.minimum(counts, MOST_ROWS + 1).sum(), MOST_ROWS)
    log.check(
        (log.kind == END) & (counts > 1), "an end with a count stands for several systems. Give each its own row."
    )
    if not counts.any():
        raise InputError("Every count is 0, so there are no events.")
    last = log.value == systems.most(log.value)[systems.codes] if log.cumulative else systems.last_in_file
    closing = last & (systems.count(log.kind == END) == 0)[systems.codes] & (systems.count(last) == 1)[systems.codes]
    return np.where(failure & ~closing & (not grouped), counts, np.maximum(counts, 1)).astype(int)


def _windows(log: Log, entries: Entries, systems: Groups, dated: bool, grouped: bool) -> tuple[Log, np.ndarray]:
    """The starts and ends that the entry and exit columns give, and which rows those replace."""
    entry = entries.entry
    if systems.constant(entry):
        entry = systems.most(entry)[systems.codes]
    entry = np.where(np.isnan(entry), -np.inf, entry)
    windows = Groups.of(systems.codes, entry)
    first = windows.order[~windows.follows]
    ends = (log.kind == END) & (not grouped)
    stated, last = windows.most(entries.exit), windows.most(log.value)
    log.check(entries.exit < stated[windows.codes], "a second, different exit. Give one for each entry.")
    if dated:  # A date with no time of day covers its whole day.
        stated = np.where((stated % DAY == 0) & (stated < last) & (last < stated + DAY), last, stated)
    opened = entry[first]
    closed = np.fmin(stated, windows.least(np.where(ends, log.value, np.nan)))
    followed = np.append(np.diff(systems.codes[first]) == 0, False)
    closed = np.where(np.isnan(closed) & followed, last, closed)
    log.check(log.value > closed[windows.codes], "it lies after observation ended. Correct one of the two.")
    log.check((opened > closed)[windows.codes], "observation ends before it begins. Correct one of the two.")
    overlaps = np.roll(followed & (np.roll(opened, -1) < closed), 1)
    log.check(overlaps[windows.codes], "its period of observation overlaps an earlier one. Correct one of the two.")

    by_window, apart = {}, np.zeros(len(first), bool)
    if not systems.constant(entries.entry):  # A covariate's value is then that of its row's window.
        by_window = {name: _of_each_window(log, name, windows) for name in log.covariates}
        for name, varies in log.varying().items():
            apart |= varies[first] & (by_window[name] != np.roll(by_window[name], -1))
    adjoins = followed & (np.roll(opened, -1) == closed) & ~apart
    starts = np.isfinite(opened) & ~np.roll(adjoins, 1)
    stops = ~np.isnan(closed) & ~adjoins
    edges = log.edges_like(first[starts], START, opened[starts])
    edges = dataclasses.replace(edges, covariates={**edges.covariates, **{n: v[starts] for n, v in by_window.items()}})
    edges = edges.followed_by(log.edges_like(first[stops], END, closed[stops]))
    return edges, ends | ((log.kind == START) & (log.value == entry))


def _of_each_window(log: Log, covariate: str, windows: Groups) -> np.ndarray:
    values, given = log.covariates[covariate], log.gives(covariate)
    own = values[windows.order[~windows.follows]]
    own[windows.codes[given]] = values[given]
    log.check(
        given & (values != own[windows.codes]), f"{covariate!r} changes within a period. Give each its own entry."
    )
    return own


def _ended(log: Log, entries: Entries, entered: Groups, dated: bool) -> Log:
    """The record's end closes every system that has no end of its own."""
    systems, one_each = Groups.of(log.system), entered.last_in_file
    end = entries.end[one_each][np.argsort(entries.log.system[one_each])][systems.codes]
    clock = log.value if log.cumulative else np.arange(len(log.value), dtype=float)
    closed = systems.most(np.where(log.kind == END, clock, np.nan)) >= systems.most(clock)
    rows = np.flatnonzero(systems.last_in_file & ~closed[systems.codes] & ~np.isnan(end))
    if dated:  # A date with no time of day covers its whole day.
        end = np.where((end % DAY == 0) & (end < log.value.max()) & (log.value.max() < end + DAY), log.value.max(), end)
    value = end[rows]
    if log.cumulative:
        late = (log.value > end) & ~closed.all()
        log.check(late, "it lies after --end. Move the end, or leave out what came later with --as-of.")
    else:
        used = np.bincount(systems.codes, log.value)[systems.codes[rows]]
        value = np.where(np.isclose(value, used, rtol=1e-12, atol=0), 0, value - used)
    return log.followed_by(dataclasses.replace(log.edges_like(rows, END, value), row=np.zeros(len(rows), int)))


def _require_first_period(log: Log) -> None:
    assert log.origin is not None
    systems = Groups.of(log.system)
    unknown = np.isnan(systems.most(log.origin)) & (systems.count(log.kind >= START) == 0)
    if unknown.any():
        ends = np.unique(log.value)
        step = np.median(np.diff(ends)) if len(ends) > 1 else 30 * DAY
        start = np.datetime64(int(ends[0] - step), "s")
        if step >= 28 * DAY and np.datetime64(int(ends[0]), "s") == np.datetime64(int(ends[0]), "s").astype("M8[M]"):
            start = (start + np.timedelta64(15, "D")).astype("M8[M]").astype("M8[s]")
        raise Unclear(
            "Each row ends a period. When did the first one begin? The system is taken as new then.",
            Options(in_service=as_date(start.astype(np.int64).item())),
        )


def _from_origin(log: Log, dated: bool, opens_new: bool, notes: list[str]) -> Log:
    """Count each system's time from when it entered service or, for dates, else from its first event."""
    assert log.origin is not None
    renewed = np.isin(log.kind, (NEW, INSTALLED))
    if not (dated or renewed.any() or not np.isnan(log.origin).all()):
        return log
    systems = Groups.of(log.system)
    system, earliest, stated = systems.codes, systems.least(log.value), systems.most(log.origin)
    leads = renewed & (log.value == earliest[system])
    # A leading `new` among numbers is a replacement, unless every system begins with one.
    all_lead = opens_new and bool(np.all(systems.count(leads) > 0))
    opens = leads & ((log.kind == INSTALLED) | (np.isnan(stated)[system] & (dated or all_lead)))
    origin = np.where(systems.count(opens) > 0, earliest, stated)
    unknown = np.isnan(origin)
    origin[unknown] = earliest[unknown] if dated else 0
    early = ~unknown[system] & (log.value < origin[system])
    log.check(early & (log.kind != START), "it lies before the system entered service. Correct one of the two.")
    dropped = opens | early
    if dated and unknown.any():
        at_origin = np.flatnonzero(unknown[system] & (log.value == origin[system]) & (log.kind != END))
        at_origin = at_origin[np.argsort(-log.kind[at_origin], kind="stable")]
        dropped[at_origin[np.unique(system[at_origin], return_index=True)[1]]] = True
        which = "" if unknown.all() else f" for {unknown.sum():,} of the systems"
        if np.any(dropped & unknown[system] & (log.kind <= PLANNED)):
            origin_is = "each system's first event is its origin: time 0, as new, and not counted as a failure"
        else:
            origin_is = "each system's age is unknown, and a fit takes it as new where its record begins"
        if log.meter is not None:
            origin_is = "each system's age is taken from its meter, as if that began at 0 and kept its usual pace"
        notes.append(
            f"With no in-service date{which}, {origin_is}. If the systems are older, wear may be misjudged: give the "
            "real dates in a column, with --assets or with --in-service."
        )
        log = dataclasses.replace(log, age_unknown=unknown[system])
    # A system with nothing after its origin stays in the fleet, with no time observed.
    empty = dropped & (systems.count(~dropped) == 0)[system]
    log = dataclasses.replace(
        log,
        value=np.maximum(log.value - origin[system], np.where(early, 0, -np.inf)),
        kind=np.select([empty, renewed], [END, NEW], log.kind),
        origin=origin[system],
        finished=None if log.finished is None else log.finished - origin[system],
    )
    return log.take(~dropped | empty)


def _in_unit(log: Log, seconds: float) -> Log:
    assert log.resolution is not None
    finished = None if log.finished is None else log.finished / seconds
    return dataclasses.replace(log, value=log.value / seconds, finished=finished, resolution=log.resolution / seconds)
