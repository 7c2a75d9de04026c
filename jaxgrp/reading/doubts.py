"""Checks of what a reading gives, whatever guesses led to it. That of the record's start is `rows/silence.py`."""

import numpy as np

from jaxgrp.history.log.events import NEW, Log
from jaxgrp.history.log.meters import odd_readings
from jaxgrp.history.spans import END, FAILURE, PLANNED
from jaxgrp.history.timeline import Fate, Timeline
from jaxgrp.history.units import SECONDS
from jaxgrp.reading.cells.dates import as_date
from jaxgrp.reading.cells.grammar import DAY
from jaxgrp.reading.cells.labels import BLANK
from jaxgrp.reading.evidence.groups import Groups, share
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.rows.entries import Entries
from jaxgrp.reading.rows.selection import Selection
from jaxgrp.reading.table import Table
from jaxgrp.reading.words import hints
from jaxgrp.text import count_of

_MOST_PER_ROW = 5
_RECENT_FAILURES, _LONG_SILENCE = 11, 20
_MOST_TYPOS = 0.1
"""With a larger share of rows out of step, the dates are those of something else."""
_STRAY_YEARS = 25


def about_cells(log: Log, roles: Roles) -> None:
    """Refuse a total among gaps, and a date that lies far from all the others."""
    values = log.value
    if roles.clock == "gap" and len(values) > 4 and log.kind[-1] == FAILURE and np.isfinite(values).all():
        totals = np.isclose(values[1:], np.cumsum(values[:-1]), rtol=1e-9)
        if totals[-1] and not totals[-2]:
            log.refuse(-1, "it is the sum of all the gaps above, so it looks like a total. Remove it.")
    if roles.clock == "date" and len(dates := np.unique(values[np.isfinite(values)])) > 3:
        for stray, rest in ((dates[0], dates[1:]), (dates[-1], dates[:-1])):
            apart = np.min(np.abs(rest - stray))
            if apart > max(_STRAY_YEARS * SECONDS["years"], 3 * np.ptp(rest)):
                years = apart / SECONDS["years"]
                log.check(
                    (values == stray) & (log.kind <= PLANNED),
                    f"it lies {years:.0f} years from every other date. Correct it.",
                )


def about_log(log: Log, roles: Roles, options: Options) -> None:
    if roles.clock != "time":
        return
    if (
        options.ties == "grouped"
        and options.in_service is None
        and options.start is None
        and len(ends := np.unique(log.value)) > 2
    ):
        step = np.median(np.diff(ends))
        if ends[0] > 3 * np.diff(ends).max() and np.all(log.kind <= END):
            raise Unclear(
                f"The periods are about {step:g} long, but the first ends at {ends[0]:g}. When did it begin? "
                "The system is taken as new then.",
                Options(in_service=f"{ends[0] - step:.15g}"),
                Options(in_service="0"),
            )
    if np.any(renewed := log.kind == NEW):
        systems = Groups.of(log.system)
        falls = (log.value < systems.previous(log.value)) & (log.row > systems.previous(log.row))
        restarts = falls & ((systems.previous(renewed) == 1) | (renewed & (log.value == 0)))
        if np.array_equal(falls, restarts):
            log.check(restarts, "the time starts again at a replacement. Let it run on, or name the new system anew.")


def about_ties(timeline: Timeline, table: Table, roles: Roles, options: Options) -> None:
    assert timeline.record is not None
    log, merged = timeline.record.log, int(np.sum(timeline.record.fate == Fate.MERGED))
    if options.ties is not None or merged <= timeline.failures or merged < 3:
        return
    steps = np.diff(np.unique(timeline.times))
    count = roles.columns.get("count")
    periods = (_is_regular(steps) or count) and not timeline.planned and not timeline.replacements
    # Lines that share a time to the minute are parts of one job.
    timed = log.resolution is not None and log.origin is not None and np.any(log.origin % 3600 > 0)
    if count and hints.QUANTITY(table.columns[count[0]].name) and "count" not in options.columns:
        name = table.reference(*count)
        answers = Options(columns={"count": "none"}), Options(columns={"count": name})
        raise Unclear(f"Does {name!r} count parts, or each row's failures?", *answers)
    at_zero = np.any((log.kind == FAILURE) & (timeline.record.event < 0))
    likeliest = (
        "grouped" if periods and (log.origin is not None or not at_zero) else "merge" if timed or at_zero else "spread"
    )
    raise Unclear(
        f"{merged:,} of the {merged + timeline.failures:,} failures share their time with another, so merging them "
        "would discard most. Are they counts for each period (grouped), separate failures (spread), or lines of one "
        "stoppage (merge)?",
        *(Options(ties=ties) for ties in dict.fromkeys((likeliest, "grouped", "spread", "merge"))),
    )


def about_counts(entries: Entries, table: Table, roles: Roles, told: Options) -> None:
    """Events at odd times seldom come dozens at once. Such a column is more likely a number or a size."""
    if "count" not in roles.columns or "count" in told.columns or told.ties or roles.each_row_is_a_system:
        return
    failures, steps = entries.count[entries.log.kind == FAILURE], np.diff(np.unique(entries.log.value))
    periods = _is_regular(steps) or not np.isnan(entries.entry).all() or not Groups.of(entries.system).has_repeats
    if np.nansum(failures) > _MOST_PER_ROW * len(failures) and roles.clock != "gap" and not periods:
        name = table.reference(*roles.columns["count"])
        raise Unclear(
            f"As a count, {name!r} makes {np.nansum(failures):,.0f} failures of {len(failures):,} rows. Is it one?",
            Options(columns={"count": "none"}),
            Options(columns={"count": name}),
        )


def _is_regular(steps: np.ndarray) -> bool:
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.11) >= 0.7)


def about_unfinished(entries: Entries, table: Table, roles: Roles, options: Options) -> None:
    """Planned work that lies after all that is known to have happened is only scheduled."""
    log = entries.log
    done = np.where(log.kind == FAILURE, log.value, np.nan)
    if roles.clock != "date" or np.isnan(done).all() or options.as_of is not None:
        return
    unfinished = np.ones(len(done), bool) if log.finished is None else np.isnan(log.finished)
    present = max(np.nanmax(done), np.nanmax(log.value[~unfinished], initial=-np.inf))
    ahead = (log.kind == PLANNED) & unfinished & (log.value > present)
    if not ahead.any() or log.value[ahead].max() <= entries.end[0] + DAY:
        return
    last, failures = log.value[ahead].max(), np.unique(done[~np.isnan(done)])
    recent = failures[-_RECENT_FAILURES:]
    silent = len(recent) > 5 and last - present > max(_LONG_SILENCE * np.diff(recent).mean(), 30 * DAY)
    # Some logs give an end for repairs alone.
    usually_closed = share(~unfinished[(log.kind == PLANNED) & ~ahead]) > 0.5
    if not (usually_closed or silent):
        return
    answers = [Options(as_of=as_date(present)), Options(end=as_date(last))]
    if usually_closed and not np.any(unfinished & (log.kind != PLANNED)):
        finished = roles.columns["finished"][0]
        if np.sum(table.columns[finished].codes == [*table.columns[finished].distinct, ""].index("")) >= ahead.sum():
            answers.insert(0, Options(where=(f"{table.reference(finished)}!={BLANK}",)))
    raise Unclear(
        f"After {as_date(present)} no job was completed and nothing failed, but the log has "
        f"{count_of(int(ahead.sum()), 'planned order')} up to {as_date(last)}. Are they still to be done?",
        *answers,
    )


def about_meter(table: Table, roles: Roles, selection: Selection, options: Options) -> None:
    """A meter rises with the dates, at about its usual pace."""
    meters = roles.columns.get("meter") or roles.columns.get("time")
    if not meters or table.wide:
        return
    profiles = [Profile(table, position, options) for position in range(len(table.columns))]
    dates = [p for p in profiles if roles.of(p.position) in ([], ["date"]) and p.kind is Kind.DATE]
    if not (dates := [p for p in dates if not selection.systems.constant(p.values)]):
        return
    meter, date = profiles[meters[0]], min(dates, key=lambda p: (not roles.of(p.position), p.named is None))
    rows = np.flatnonzero((selection.fate == Fate.EDGE) & np.isfinite(meter.values + date.values))
    if np.any((selection.fate == Fate.EDGE) & (selection.kind == NEW)):  # A new system has a new meter.
        return
    odd = odd_readings(selection.systems.codes[rows], date.values[rows], meter.values[rows])
    if odd is None or ("meter" not in roles.columns and len(odd.rows) > _MOST_TYPOS * len(rows) + 1):
        return
    first, numbers = rows[odd.rows[0]], ",".join(map(str, table.rows[rows[odd.rows]]))
    what = f"{meter.column.place(first)}: {meter.values[first]:,.10g} does not fit the dates, by which the reading "
    what += f"{odd.beside} it is {odd.neighbour:,.10g}."
    by_dates = Options(columns={"date": table.reference(date.position), "meter": "none"})
    if odd.stays:
        raise Unclear(
            f"{what} If the meter was reset, add its old reading to the later rows, or go by dates.", by_dates
        )
    others = f" Nor do {len(odd.rows) - 1:,} more." * (len(odd.rows) > 1)
    raise Unclear(f"{what}{others} Correct it in the file, or leave it out?", Options(where=(f"row!={numbers}",)))
