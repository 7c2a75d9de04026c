"""Questions that show only once the events are known."""

import numpy as np

from jaxgrp.history.dates import SECONDS
from jaxgrp.history.log.events import NEW, START, Log
from jaxgrp.history.spans import END, FAILURE, PLANNED
from jaxgrp.history.timeline import Fate, Timeline
from jaxgrp.reading.cells.dates import as_date
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.evidence.profile import Profile
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.rows.selection import Selection
from jaxgrp.reading.table import Table
from jaxgrp.reading.words import hints

_FEWEST_SYSTEMS = 5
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
    if options.ties == "grouped" and options.in_service is None and len(ends := np.unique(log.value)) > 2:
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
        restarts = falls & ((systems.previous(renewed) == 1) | renewed)
        if np.array_equal(falls, restarts):
            log.check(restarts, "the time starts again at a replacement. Let it run on, or name the new system anew.")


def about_ties(timeline: Timeline, table: Table, roles: Roles, options: Options) -> None:
    assert timeline.record is not None
    log, merged = timeline.record.log, int(np.sum(timeline.record.fate == Fate.MERGED))
    if options.ties is not None or merged <= timeline.failures or merged < 3:
        return
    steps = np.diff(np.unique(timeline.times))
    regular = len(steps) > 1 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.11) >= 0.7
    count = roles.columns.get("count")
    periods = (regular or count) and not timeline.planned and not timeline.replacements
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


def about_period(table: Table, roles: Roles, selection: Selection, options: Options) -> None:
    """Asked only beside other questions, since a log without its period can still be read.

    Inspections that come before a fleet's first events show that it was watched before them.
    """
    stated = (
        options.in_service is not None or options.end is not None or {"in_service", "entry", "exit"} & {*roles.columns}
    )
    systems = selection.systems
    if roles.clock != "date" or stated or len(systems) < _FEWEST_SYSTEMS:
        return
    dates = Profile(table, roles.columns["date"][0], options).values
    events, ignored = (np.where(selection.fate == fate, dates, np.nan) for fate in (Fate.EDGE, Fate.IGNORED))
    if np.mean(systems.least(ignored) < systems.least(events)) < 0.75 or np.any(np.isin(selection.kind, (END, START))):
        return
    dates = np.fmax(events, ignored)
    first, last = (np.datetime64(int(edge), "s").astype("M8[M]") for edge in (np.nanmin(dates), np.nanmax(dates)))
    months = first, last + np.timedelta64(1, "M")
    start, end = (as_date(month.astype("M8[s]").astype(np.int64).item()) for month in months)
    raise Unclear(
        "Which period does the export cover? Rows that are no events show that the systems were watched before their "
        "first event. The systems are taken as new at its start. Without a period, each system is watched only from "
        "its first event, which is not counted, to its last.",
        Options(in_service=start, end=end),
    )
