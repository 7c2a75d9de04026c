"""Read a log, and where it is unclear take the likeliest answer and read it again, until nothing is left to ask.

So one run finds every question, and the answers that it offers are known to work together.
"""

import dataclasses
from typing import Any

import numpy as np

from jaxgrp.errors import InputError, require_choice
from jaxgrp.history.assembly import assemble
from jaxgrp.history.dates import SECONDS
from jaxgrp.history.log.events import START, Log
from jaxgrp.history.log.ties import TIES
from jaxgrp.history.spans import END, FAILURE
from jaxgrp.history.timeline import Fate, Timeline
from jaxgrp.reading import doubts
from jaxgrp.reading.cells.grammar import ORDERS
from jaxgrp.reading.cells.meanings import IGNORE, Glossary
from jaxgrp.reading.cells.numbers import numbers
from jaxgrp.reading.columns.assign import assign
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import OpenQuestions, Question, Unclear
from jaxgrp.reading.reshape import reshaped
from jaxgrp.reading.rows.entries import Entries, Reader, unit_of
from jaxgrp.reading.rows.filters import condition
from jaxgrp.reading.rows.observation import to_log
from jaxgrp.reading.rows.selection import Selection, select, system_names
from jaxgrp.reading.sources.bundled import UNITS as EXAMPLE_UNITS
from jaxgrp.reading.sources.source import Source
from jaxgrp.reading.table import Table
from jaxgrp.reading.wide import lengthened


@dataclasses.dataclass
class Interpretation:
    """How a log reads under the likeliest answers: a timeline, or else the problem that stops it."""

    questions: list[Question] = dataclasses.field(default_factory=list)
    answers: Options = dataclasses.field(default_factory=Options)
    table: Table | None = None
    roles: Roles | None = None
    timeline: Timeline | None = None
    problem: InputError | None = None

    def outcome(self) -> str:
        if self.timeline is None:
            return f"With the likeliest answers, this is left to mend: {self.problem}"
        return f"The likeliest answers give {self.timeline.describe()}"

    def settled(self) -> Timeline:
        if self.questions:
            raise OpenQuestions(self.questions, self.answers, self.outcome())
        if self.timeline is None:
            raise self.problem or InputError("The log could not be read.")
        return self.timeline


def interpret(given: Any, options: Options) -> Interpretation:
    for name, value, choices in (
        ("date order", options.date_order, ORDERS),
        ("decimal mark", options.decimal, (".", ",")),
        ("treatment of ties", options.ties, TIES),
    ):
        if value is not None:
            require_choice(name, value, choices)
    source, found = Source(given, options), Interpretation()
    while True:
        current = options.plus(found.answers)
        try:
            _attempt(source, current, found)
            return found
        except Unclear as unclear:
            answers = found.answers.plus(unclear.question.likeliest)
            if options.plus(answers) == current:  # An option already says otherwise.
                found.problem = InputError(f"{unclear} The options given do not settle it.")
                return found
            found.questions.append(unclear.question)
            found.answers = answers
        except InputError as problem:
            found.problem = problem
            return found


def _attempt(source: Source, options: Options, found: Interpretation) -> None:
    table, options = lengthened(reshaped(source.table(options), options), options)
    notes = list(table.notes)
    conditions = [condition(text, table) for text in options.where]
    passed = [one.passing(table, notes) for one in conditions]
    passing = np.flatnonzero(np.all([np.ones(len(table), bool), *passed], axis=0))
    if not len(passing):
        raise InputError("No row meets all of the --where conditions. Loosen one.")
    found.table, found.roles = table, (roles := Roles(Glossary(options.labels), notes=notes))
    assign(table.take(passing), options, roles)

    selection = select(table, roles, options, list(zip(conditions, passed, strict=True)))
    unit = unit_of(table, roles, options.unit, EXAMPLE_UNITS.get(source.example or ""))
    kept = np.flatnonzero((selection.fate == Fate.EDGE) | selection.stand_ins | selection.witnesses)
    entries = _entries(table, roles, selection, kept, options, unit)
    doubts.about_cells(entries.log, roles)
    systems = Groups.of(selection.systems.codes[kept])
    if roles.each_row_is_a_system:
        entries, systems = _one_system_for_each_copy(entries)
    dated = roles.clock == "date"
    log = to_log(entries, systems, SECONDS[unit or "days"] if dated else None, options.ties == "grouped", notes)
    doubts.about_log(log, roles, options)
    timeline = assemble(log, options.ties or "merge", unit)
    doubts.about_ties(timeline, table, roles, options)
    if found.questions:
        doubts.about_period(table, roles, selection, options)
    found.timeline = dataclasses.replace(
        timeline,
        notes=tuple(dict.fromkeys((*notes, *timeline.notes))),
        layout="dates" if dated else "times" if roles.clock == "time" else "gaps",
        row_counts=_row_counts(table, selection, entries, timeline),
    )


def _entries(
    table: Table, roles: Roles, selection: Selection, kept: np.ndarray, options: Options, unit: str | None
) -> Entries:
    rows, stand_ins = table.take(kept), selection.stand_ins[kept]
    clock = roles.columns[roles.clock][0]
    if stand_ins.any():  # Their own times and counts are not read.
        rows = rows.blanked(stand_ins, [*roles.columns[roles.clock], *roles.columns.get("count", ())])
    kind = np.where(stand_ins, IGNORE, selection.kind[kept])
    entries = Reader(rows, roles, options, unit).entries(system_names(rows, roles), kind, selection.type[kept])
    log, systems = entries.log, selection.systems
    if roles.clock == "gap" and len(kept) < len(table):
        # The time up to a row that is left out belongs to the system's next gap.
        gaps = np.nan_to_num(numbers(table.columns[clock], options.decimal, table.delimiter, unit).values)
        gaps[kept] = 0
        skipped = systems.running(gaps)[kept]
        carried = skipped - np.nan_to_num(Groups.of(systems.codes[kept]).previous(skipped))
        entries.log = dataclasses.replace(log, value=log.value + carried)
    if any(codes.get("-1") == "failure" for codes in roles.glossary.codes.values()):
        entries.log = _with_late_starts(entries.log, Groups.of(systems.codes[kept]))
    if "count" in roles.columns and options.ties != "grouped" and np.any(entries.count > 1):
        roles.notes.append(f"Each row was repeated as often as {table.columns[roles.columns['count'][0]].name!r} says.")
    return entries


def _with_late_starts(log: Log, systems: Groups) -> Log:
    """In VAM's codes, a system's first 0 starts its observation if other rows follow."""
    zeros, clock = log.kind == END, log.value if log.cumulative else systems.running(log.value)
    earliest = systems.least(np.where(zeros, clock, np.nan))
    starts = zeros & (clock == earliest[systems.codes]) & (earliest < systems.most(clock))[systems.codes]
    return dataclasses.replace(log, kind=np.where(starts, START, log.kind))


def _one_system_for_each_copy(entries: Entries) -> tuple[Entries, Groups]:
    """In a table of lifetimes, a count is the number of systems that the row stands for."""
    counts = entries.count
    if np.all((counts >= 1) & (counts == np.floor(counts))) and 1 < counts.max() <= counts.sum() <= 2e6:
        rows = np.repeat(np.arange(len(counts)), counts.astype(int))
        log = dataclasses.replace(entries.log.take(rows), system=np.arange(1, len(rows) + 1).astype(str))
        edges = {name: getattr(entries, name)[rows] for name in ("in_service", "entry", "exit")}
        entries = Entries(log, count=np.ones(len(rows)), end=entries.end, **edges)
    return entries, Groups(np.arange(len(entries.count)))


def _row_counts(table: Table, selection: Selection, entries: Entries, timeline: Timeline) -> dict[str, int]:
    assert timeline.record is not None
    numbers = table.columns[0].rows
    fate = np.full(numbers.max() + 1, len(Fate), np.int8)
    np.minimum.at(fate, numbers, selection.fate)
    nothing = (entries.count == 0) & (entries.log.kind == FAILURE)
    fate[entries.log.row[nothing]] = Fate.IGNORED
    counted = ~np.isin(timeline.record.log.row, numbers[selection.stand_ins | selection.witnesses])
    np.minimum.at(fate, timeline.record.log.row[counted], timeline.record.fate[counted])
    totals = np.bincount(fate[1:], minlength=len(Fate))
    return {one.name.lower(): int(totals[one]) for one in Fate}
