"""A table with one row for each system, and its events side by side, turned into one with a row for each event."""

import dataclasses
import itertools
import re

import numpy as np

from jaxgrp.reading.cells.labels import is_missing
from jaxgrp.reading.evidence.groups import share
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.table import Column, Table
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import CLOCKS, understand

_ORDINAL = re.compile(r"\d+(st|nd|rd|th)?")


def lengthened(table: Table, options: Options) -> tuple[Table, Options]:
    """The long table and the options that go with it, or both unchanged if the table is not wide."""
    profiles = [Profile(table, position, options) for position in range(len(table.columns))]
    given = {role: table.find(name) for role in CLOCKS if (name := options.column(role))}
    if given:
        [(role, positions), *_] = given.items()
        events = [profiles[position] for position in positions]
        if len(events) < 2 or (role == "date" and events[1].kind is not Kind.DATE):
            return table, options
        columns = {**options.columns, role: positions[0] + 1}
    elif events := _recognise(table, profiles):
        columns = dict(options.columns)
    else:
        return table, options
    long = _melt(table, events)
    if columns.get("system", "row") == "row":
        names = _naming(profiles, events)
        columns["system"] = names[0].position + 1 if names and "system" not in columns else len(long.columns)
    return long, dataclasses.replace(options, columns=columns)


def _naming(profiles: list[Profile], events: list[Profile]) -> list[Profile]:
    unique = [p for p in profiles if p not in events and p.variety == 1 and p.filled.all()]
    return [p for p in unique if p.named == "system"] or [p for p in unique if p.position < events[0].position]


def _stem(profile: Profile) -> str:
    return _ORDINAL.sub("", profile.name).strip(" _-.#")


def _recognise(table: Table, profiles: list[Profile]) -> list[Profile]:
    timed = (Kind.NUMBER, Kind.DATE, Kind.EMPTY)
    numbered = [p for p in profiles if p.kind in timed and _ORDINAL.search(p.name)]
    series = [list(run) for _, run in itertools.groupby(sorted(numbered, key=_stem), key=_stem)]
    events = max(series, key=len, default=[])
    numbers = [int(re.findall(r"\d+", profile.name)[0][:9]) for profile in events]
    if np.any(np.diff(numbers) != 1) or {Kind.NUMBER, Kind.DATE} <= {profile.kind for profile in events}:
        return []
    if not table.has_header and events and events[0].position == 0 and events[0].is_counter:
        events = events[1:]
    others = [profile for profile in profiles if profile not in events]
    repeats = any((p.named in ("system", "id") or not p.position) and p.variety < 1 for p in others)
    if len(events) < 2 or repeats or any(p.named in CLOCKS and p.position < events[0].position for p in others):
        return []
    if len(events) == 2 and share(events[0].values[1:] == events[1].values[:-1]) > 0.25:
        return []  # The start and the stop of each row's period.
    filled = np.array([profile.filled for profile in events])
    ragged = not filled.all() and bool(np.all(filled[:-1] >= filled[1:]))
    rising = not np.any(np.diff([profile.values for profile in events], axis=0) < 0)
    stem = _stem(events[0])
    named = understand(stem)[0] in CLOCKS or hints.TIME(stem) or hints.OCCURRED(stem) or hints.DATE(stem)
    if not (ragged or (stem and (named or rising))) or (len(events) < 3 and not _naming(profiles, events)):
        return []
    if _naming(profiles, events) and stem and (named or (ragged and rising)):
        return events
    role = "date" if events[0].kind is Kind.DATE else "time" if rising else "gap"
    raise Unclear(
        f"The columns {events[0]!r} to {events[-1]!r} look like a series. Is each row one system, with its events "
        "side by side? If each column is a system, stack them in one column, with the system's name beside it.",
        Options(columns={role: table.reference(*(profile.position for profile in events))}),
    )


def _melt(table: Table, events: list[Profile]) -> Table:
    """The events take the first of their columns, and the last column numbers the rows that they came from."""
    filled = np.array([profile.filled for profile in events]).T
    filled[:, 0] |= ~filled.any(axis=1)  # A system with no events keeps a row.
    row, slot = np.nonzero(filled)
    numbers = table.columns[0].rows[row]
    columns = [Column(one.name, one.distinct, one.codes[row], numbers) for one in table.columns]
    for profile in events[1:]:
        columns[profile.position] = Column.of(profile.name, itertools.repeat(""), numbers)
    cells = (events[j].column.cell(i) for i, j in zip(row.tolist(), slot.tolist(), strict=True))
    columns[events[0].position] = Column.of(
        _stem(events[0]) or "times", ("" if is_missing(c) else c for c in cells), numbers
    )
    if marks := [table.marks[profile.position] for profile in events if profile.position in table.marks]:
        signs = (
            table.columns[table.marks[events[j].position]].cell(i) if events[j].position in table.marks else ""
            for i, j in zip(row.tolist(), slot.tolist(), strict=True)
        )
        columns[marks[0]] = Column.of("mark", signs, numbers)
        table = dataclasses.replace(table, marks={events[0].position: marks[0]}, merged=(*table.merged, *marks[1:]))
    columns.append(Column.of("row number", (row + 1).tolist(), numbers))
    positions = tuple(profile.position for profile in events)
    merged, reference = (*table.merged, *positions[1:], len(columns) - 1), table.reference(*positions)
    return dataclasses.replace(table, columns=columns, wide=positions, wide_reference=reference, merged=merged)
