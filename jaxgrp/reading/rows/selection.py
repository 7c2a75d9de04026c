"""Each row's system and meaning, and which rows go on to be read. Leaving a row out never removes its system."""

from typing import NamedTuple

import numpy as np

from jaxgrp.history.log.events import NEW, START
from jaxgrp.history.spans import END, FAILURE, PLANNED
from jaxgrp.history.timeline import Fate
from jaxgrp.reading.cells.labels import key, labels, missing, texts
from jaxgrp.reading.cells.meanings import IGNORE, INSTALLED, MEANINGS
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.evidence.profile import Profile
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.rows.entries import column_of
from jaxgrp.reading.rows.filters import Condition, sift
from jaxgrp.reading.table import Table
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import TOTALS


class Selection(NamedTuple):
    """Arrays have an entry for every row of the table."""

    systems: Groups
    kind: np.ndarray
    """Indices into MEANINGS."""
    type: np.ndarray
    fate: np.ndarray
    """IGNORED, FILTERED, or EDGE for a row that is to be read."""
    stand_ins: np.ndarray
    """One row of each system that has no row left, so that it stays in the fleet."""
    witnesses: np.ndarray
    """Filtered events that are read as a start or an end, since they show that their system was watched."""


def _is_total(label: str) -> bool:
    return label.casefold().rstrip(":") in TOTALS or (bool(label) and hints.TOTAL(label.split()[-1]))


def system_names(table: Table, roles: Roles) -> np.ndarray:
    if "system" not in roles.columns:
        return table.columns[0].rows.astype(str) if roles.each_row_is_a_system else np.full(len(table), "1")
    column = column_of(table, roles.columns["system"])
    names = texts(column, roles.notes)
    if np.any(names == ""):
        raise column.problem(int(np.argmax(names == "")), "the system is missing. Name it on every row.")
    if totals := [word for word in labels(column).words if _is_total(word)]:
        raise column.problem(int(np.argmax(names == totals[0])), "this looks like a total, not an event. Remove it.")
    return names


def _meanings(table: Table, roles: Roles) -> tuple[np.ndarray, np.ndarray]:
    """Each row's meaning, and the type that its word implies. Of several columns, the one that says most wins."""
    kind, type = np.full(len(table), FAILURE), np.full(len(table), "")
    for position in roles.columns.get("event", ()):
        words, codes, _ = labels(column_of(table, (position,)))
        # Only rows that a filter leaves out can still be unknown.
        meanings = np.array([MEANINGS.index(roles.glossary.meaning(position, word) or "ignore") for word in words])
        names = np.array([f"PM{key(word)}" if key(word).isdecimal() else word for word in words])
        own = meanings[codes]
        if len(roles.columns["event"]) > 1:  # A flag that only says "not a failure" yields to a word that says what.
            own = np.where((kind == PLANNED) & (own == IGNORE), PLANNED, own)
            kind = np.where((own == PLANNED) & (kind == IGNORE), PLANNED, kind)
        type = np.where(own == PLANNED, names[codes], type)
        kind = np.maximum(kind, own)
    return kind, type


def select(table: Table, roles: Roles, options: Options, filters: list[tuple[Condition, np.ndarray]]) -> Selection:
    """`filters` holds each condition with the rows that pass it."""
    systems, (kind, type) = roles.systems(table), _meanings(table, roles)
    edge = np.isin(kind, (END, START, NEW, INSTALLED))
    times = np.arange(len(table), dtype=float)
    if filters and roles.clock != "gap":
        times = Profile(table, roles.columns[roles.clock][0], options).values
    filtered, void, gone = sift(table, roles, options, filters, systems, times, edge)
    fate = np.select([filtered, kind == IGNORE], [Fate.FILTERED, Fate.IGNORED], Fate.EDGE).astype(np.int8)
    kept, witnesses = fate == Fate.EDGE, np.zeros(len(table), bool)
    if (events := filtered & ~void & (kind <= PLANNED) & ~np.isnan(times)).any():
        shown, known = np.where(kept | events, times, np.nan), np.where(kept, kind, IGNORE)
        for mark, rows in _witnesses(systems, shown, known, roles, options).items():
            witnesses |= rows & events
            kind = np.where(rows & events, mark, kind)
    idle = ~gone & (systems.count(kept | witnesses) == 0)
    stand_ins = systems.last_in_file & idle[systems.codes]
    for position in roles.columns.get("system", ()):  # A row with no system stands for none.
        stand_ins &= ~missing(table.columns[position])
    return Selection(systems, kind, type, fate, stand_ins, witnesses)


def _witnesses(
    systems: Groups, times: np.ndarray, kind: np.ndarray, roles: Roles, options: Options
) -> dict[int, np.ndarray]:
    """Each system's first and last rows, where nothing else says when it was watched."""

    def extreme(extremes: np.ndarray, stated_by: tuple[int, ...]) -> np.ndarray:
        unstated = systems.count(np.isin(kind, stated_by)) == 0
        rows = np.flatnonzero((times == extremes[systems.codes]) & unstated[systems.codes])
        return np.isin(np.arange(len(times)), rows[np.unique(systems.codes[rows], return_index=True)[1]])

    found = {}
    if roles.clock == "date" and options.in_service is None and not {"in_service", "entry"} & roles.columns.keys():
        found[START] = extreme(systems.least(times), (START, INSTALLED))
    if options.end is None and "exit" not in roles.columns:
        found[END] = extreme(systems.most(times), (END,))
    return found
