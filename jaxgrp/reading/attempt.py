"""One reading of a log under one set of options, from its table to its timeline."""

import dataclasses
from typing import Any

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.assembly import assemble
from jaxgrp.history.log.events import START, Log
from jaxgrp.history.log.use import with_ages_from_meters
from jaxgrp.history.spans import END, FAILURE
from jaxgrp.history.timeline import Fate, Timeline
from jaxgrp.history.units import SECONDS
from jaxgrp.reading import classes, doubts
from jaxgrp.reading.cells.labels import labels
from jaxgrp.reading.cells.meanings import IGNORE, Glossary
from jaxgrp.reading.cells.numbers import numbers
from jaxgrp.reading.columns.assign import assign
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.reshape import reshaped
from jaxgrp.reading.rows import events, silence
from jaxgrp.reading.rows.entries import Entries, Reader, unit_of
from jaxgrp.reading.rows.filters import condition, with_row_numbers
from jaxgrp.reading.rows.observation import on_one_clock, to_log
from jaxgrp.reading.rows.selection import Selection, select, system_names
from jaxgrp.reading.rows.window import Rows, Window
from jaxgrp.reading.saved import Saved, contents, settled
from jaxgrp.reading.sources.bundled import UNITS as EXAMPLE_UNITS
from jaxgrp.reading.sources.register import with_register
from jaxgrp.reading.sources.source import EXAMPLE, Source
from jaxgrp.reading.table import Table
from jaxgrp.reading.wide import lengthened
from jaxgrp.reading.words import hints

_MOST_COPIES = 2e6
_OUR_OWN = ["system", "time", "event", "type"]
"""The first columns of `History.to_frame`, which states every start."""


class Attempt:
    """The table and the roles are kept as they are found, so that they can be shown even if a later step fails."""

    table: Table | None = None
    roles: Roles | None = None
    seen: dict[str, Any]
    """What a saved reading remembers of the export."""

    def __init__(self, source: Source, given: Options, answers: Options, saved: Saved) -> None:
        self.source, self.saved, self.told = source, saved, given.plus(saved.options)
        self.unsaved = given.plus(answers)
        self.options = self.unsaved.plus(saved.options)

    def located(self, message: str) -> str:
        return self.table.located(message) if self.table else message

    def run(self) -> Timeline:
        table, roles, selection = self._selected()
        options, notes, dated = self.options, roles.notes, roles.clock == "date"
        example = next(iter(self.source.contents)).partition(EXAMPLE)[2]
        unit = unit_of(table, roles, options.unit, EXAMPLE_UNITS.get(example))
        reader, entries = _entries(table, roles, selection, options, unit)
        shown = ~selection.void & (table.rows > 0)
        times = reader.every_time(table, selection.systems)
        rows = Rows(
            selection.systems.codes[shown], times[shown], selection.kind[shown], selection.fate[shown] == Fate.EDGE
        )
        self.seen = contents(table, roles, options, rows.time[np.isfinite(rows.time)])
        self.saved.compare(self.seen, table, roles, self.unsaved)
        doubts.about_cells(entries.log, roles)
        doubts.about_counts(entries, table, roles, self.told)
        doubts.about_unfinished(entries, table, roles, options)
        doubts.about_meter(table, roles, selection, options)

        grouped, seconds = options.ties == "grouped", SECONDS[unit or "days"] if dated else None
        entries = on_one_clock(
            entries, grouped or any(v is not None for v in (options.as_of, options.merge_within, options.start))
        )
        fate = np.where(selection.fate == Fate.EDGE, Fate.MERGED, selection.fate)  # Unless it turns up below.
        entries = events.merged(entries, options, unit, dated, notes)
        cut, sequel = reader.moment("as_of"), None
        if not np.isnan(cut):
            until = np.fmax(np.nanmax(rows.time, initial=cut), reader.moment("end"))
            sequel = events.sequel(entries, cut, options, seconds)
            entries = events.known_by(entries, cut, options, dated)
            rows, fate[times > cut] = Rows(*(column[rows.time <= cut] for column in rows)), Fate.FILTERED
            cut = cut if until > cut else np.nan

        window = Window(entries, rows, options, dated, notes)
        if [column.name for column in table.columns[:4]] != _OUR_OWN:
            silence.doubt(window, is_meter=hints.METER(table.columns[roles.columns[roles.clock][0]].name))
        roles.detected = roles.detected.plus(Options(start=window.options.start))
        entries = window.applied(cut)
        if roles.each_row_is_a_system:
            entries = _one_system_for_each_copy(entries)
        log = to_log(entries, seconds, grouped, window.opening, _may_open_with_new(table, roles), notes)
        doubts.about_log(log, roles, options)
        timeline = assemble(with_ages_from_meters(log, unit), options.ties or "merge", unit)
        if options.start is not None and not timeline.observed:
            raise InputError("No time is observed after --start. Give an earlier start.")
        doubts.about_ties(timeline, table, roles, options)
        of_classes = classes.about_classes(timeline, table, roles, selection, entries, options)
        notes += classes.note_on(of_classes)
        return dataclasses.replace(
            timeline,
            notes=tuple(map(table.located, dict.fromkeys((*notes, *timeline.notes)))),
            layout="dates" if dated else "times" if roles.clock == "time" else "gaps",
            row_counts=_row_counts(table, fate, selection.stand_ins, entries, timeline),
            reading={"sources": list(self.source.contents), "options": settled(table, roles, options)} | of_classes,
            sequel=sequel,
        )

    def _selected(self) -> tuple[Table, Roles, Selection]:
        self.table = table = self.source.table(self.options)
        table, options = lengthened(reshaped(table, self.options), self.options)
        if options.assets is not None:
            table, options = with_register(table, self.source.register(options), options)
        table, notes = classes.set_aside(with_row_numbers(table, options), options), list(table.notes)
        conditions = [condition(text, table) for text in options.where]
        passed = [one.passing(table, notes) for one in conditions]
        passing = np.flatnonzero(np.all([table.rows > 0, *passed], axis=0))
        if not len(passing):
            raise InputError("No row meets all of the --where conditions. Loosen one.")
        roles = Roles(Glossary(options.labels, usual_words=options.reading is None), notes=notes)
        self.table, self.roles, self.options = table, roles, options
        assign(table.take(passing), options, roles)
        return table, roles, select(table, roles, options, list(zip(conditions, passed, strict=True)))


def _entries(
    table: Table, roles: Roles, selection: Selection, options: Options, unit: str | None
) -> tuple[Reader, Entries]:
    kept = np.flatnonzero((selection.fate == Fate.EDGE) | selection.stand_ins)
    if not len(kept):
        raise InputError("No row is left that names a system. Loosen --where.")
    rows, stand_ins = table.take(kept), selection.stand_ins[kept]
    clock = roles.columns[roles.clock][0]
    if stand_ins.any():  # Their own times and counts are not read.
        rows = rows.blanked(stand_ins, [*roles.columns[roles.clock], *roles.columns.get("count", ())])
    kind, systems = np.where(stand_ins, IGNORE, selection.kind[kept]), selection.systems
    reader = Reader(rows, roles, options, unit)
    entries = reader.entries(system_names(rows, roles, options), systems.codes[kept], kind, selection.type[kept])
    has_period = roles.clock == "date" and options.ties != "grouped"
    if not has_period and np.any((rows.rows == 0) & np.isnan(entries.end) & np.isnan(entries.exit)):
        raise InputError("Nothing says how long the register's other systems were watched. Give --end.")
    if roles.clock == "gap" and len(kept) < len(table):
        # The time up to a row that is left out belongs to the system's next gap.
        gaps = np.nan_to_num(numbers(table.columns[clock], options.decimal, table.delimiter, unit).values)
        gaps[kept] = gaps[selection.fate == Fate.MERGED] = 0
        skipped = systems.running(gaps)[kept]
        carried = skipped - np.nan_to_num(Groups.of(entries.system).previous(skipped))
        entries.log = dataclasses.replace(entries.log, value=entries.log.value + carried)
    if any(codes.get("-1") == "failure" for codes in roles.glossary.codes.values()):
        entries.log = _with_late_starts(entries.log, Groups.of(entries.system))
    if "count" in roles.columns and options.ties != "grouped" and np.any(entries.count > 1):
        roles.notes.append(f"Each row was repeated as often as {table.columns[roles.columns['count'][0]].name!r} says.")
    return reader, entries


def _may_open_with_new(table: Table, roles: Roles) -> bool:
    """Among numbers, a system's first row gives its origin if it says new, but not if it says replaced."""
    words = ((i, word) for i in roles.columns.get("event", ()) for word in labels(table.columns[i]).words)
    return all(hints.BRAND_NEW(word) for position, word in words if roles.glossary.meaning(position, word) == "new")


def _with_late_starts(log: Log, systems: Groups) -> Log:
    """In VAM's codes, a system's first 0 starts its observation if other rows follow."""
    zeros, clock = log.kind == END, log.value if log.cumulative else systems.running(log.value)
    earliest = systems.least(np.where(zeros, clock, np.nan))
    starts = zeros & (clock == earliest[systems.codes]) & (earliest < systems.most(clock))[systems.codes]
    return dataclasses.replace(log, kind=np.where(starts, START, log.kind))


def _one_system_for_each_copy(entries: Entries) -> Entries:
    """In a table of lifetimes, a count is the number of systems that the row stands for."""
    counts = entries.count
    if not (np.all((counts >= 1) & (counts == np.floor(counts))) and 1 < counts.max() <= counts.sum() <= _MOST_COPIES):
        return entries
    copies = entries.take(np.repeat(np.arange(len(counts)), counts.astype(int)))
    systems = np.arange(len(copies.count))
    log = dataclasses.replace(copies.log, system=(systems + 1).astype(str))
    return dataclasses.replace(copies, log=log, system=systems, count=np.ones(len(systems)))


def _row_counts(
    table: Table, fates: np.ndarray, stand_ins: np.ndarray, entries: Entries, timeline: Timeline
) -> dict[str, int]:
    assert timeline.record is not None
    fate = np.full(table.rows.max() + 1, len(Fate), np.int8)
    np.minimum.at(fate, table.rows, fates)
    fate[entries.log.row[~np.isin(entries.log.row, table.rows[stand_ins])]] = Fate.EDGE
    fate[entries.log.row[(entries.count == 0) & (entries.log.kind == FAILURE)]] = Fate.IGNORED
    counted = ~np.isin(timeline.record.log.row, table.rows[stand_ins])
    np.minimum.at(fate, timeline.record.log.row[counted], timeline.record.fate[counted])
    totals = np.bincount(fate[1:], minlength=len(Fate))
    return {one.name.lower(): int(totals[one]) for one in Fate}
