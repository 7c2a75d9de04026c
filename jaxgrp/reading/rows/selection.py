"""Each row's system and meaning, and which rows go on to be read. Leaving a row out never removes its system."""

from typing import NamedTuple

import numpy as np

from jaxgrp.history.log.events import NEW, START
from jaxgrp.history.spans import END, FAILURE, PLANNED
from jaxgrp.history.timeline import Fate
from jaxgrp.reading.cells.labels import BLANK, key, labels, missing, texts
from jaxgrp.reading.cells.meanings import IGNORE, INSTALLED, MEANINGS
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.evidence.profile import Profile
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.rows.entries import column_of
from jaxgrp.reading.rows.filters import Condition, sift
from jaxgrp.reading.rows.repeats import repeated
from jaxgrp.reading.table import Column, Table
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import TOTALS
from jaxgrp.text import count_of, listed

_NO_NAME = ("unknown", "n/a", "#n/a", "none", "null", "nan", "tbc", "tbd", "-", "--", "?")
_MAYBE_NO_NAME = ("0", "9999", "na", "general", "other", "various", "misc")
"""These are doubted only if they have far more rows than any other."""


class Selection(NamedTuple):
    """Arrays have an entry for every row of the table."""

    systems: Groups
    kind: np.ndarray
    """Indices into MEANINGS."""
    type: np.ndarray
    fate: np.ndarray
    """IGNORED, FILTERED, MERGED, or EDGE for a row that is to be read."""
    stand_ins: np.ndarray
    """One row of each system that has no row left, so that it stays in the fleet."""
    void: np.ndarray
    """Rows that do not even show that their system was watched."""


def _is_total(label: str) -> bool:
    return label.casefold().rstrip(":") in TOTALS or (bool(label) and hints.TOTAL(label.split()[-1]))


def system_names(table: Table, roles: Roles, options: Options) -> np.ndarray:
    if "system" not in roles.columns:
        return table.columns[0].rows.astype(str) if roles.each_row_is_a_system else np.full(len(table), "1")
    column = column_of(table, roles.columns["system"])
    names = texts(column, roles.notes)
    if np.any(names == ""):
        place, count = column.place(int(np.argmax(names == ""))), count_of(int(np.sum(names == "")), "row")
        raise Unclear(
            f"{place}: the system is missing, as it is on {count} in all. Name it there, or leave them out?",
            Options(where=(f"{table.reference(roles.columns['system'][0])}!={BLANK}",)),
        )
    if options.reading is None:
        _doubt_placeholders(column, table.reference(roles.columns["system"][0]), options)
    if totals := [word for word in labels(column).words if _is_total(word)]:
        raise column.problem(int(np.argmax(names == totals[0])), "this looks like a total, not an event. Remove it.")
    return names


def _doubt_placeholders(column: Column, name: str, options: Options) -> None:
    found = labels(column)
    if len(found.words) < 2 or any(text.startswith(f"{name}=") or text == f"{name}!=" for text in options.where):
        return
    usual = np.sort(found.counts)[-2]
    rows = {
        word: int(count)
        for word, count in zip(found.words, found.counts, strict=True)
        if word.casefold() in _NO_NAME or (word.casefold() in _MAYBE_NO_NAME and count > 3 * usual)
    }
    if "1" in found.words:  # Then the systems are numbered from 0.
        rows.pop("0", None)
    if rows:
        raise Unclear(
            f"In {name!r}, {listed([*map(repr, rows)])} may stand for no system, on "
            f"{count_of(sum(rows.values()), 'row')}. Leave those out, or keep every name?",
            Options(where=(f"{name}!={','.join(rows)}",)),
            Options(where=(f"{name}!=",)),
        )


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
    return np.where(table.rows == 0, IGNORE, kind), type


def select(table: Table, roles: Roles, options: Options, filters: list[tuple[Condition, np.ndarray]]) -> Selection:
    """`filters` holds each condition with the rows that pass it."""
    systems, (kind, type) = roles.systems(table), _meanings(table, roles)
    edge = np.isin(kind, (END, START, NEW, INSTALLED))
    times = np.arange(len(table), dtype=float)
    if (filters or table.parts) and roles.clock != "gap":
        times = Profile(table, roles.columns[roles.clock][0], options).values
    filtered, void, gone = sift(table, roles, options, filters, systems, times, edge)
    repeats = repeated(table, roles, systems, times)
    fate = np.select([filtered, kind == IGNORE, repeats], [Fate.FILTERED, Fate.IGNORED, Fate.MERGED], Fate.EDGE)
    idle = ~gone & (systems.count(fate == Fate.EDGE) == 0)
    stand_ins = systems.last_in_file & idle[systems.codes]
    nameless = np.zeros(len(table), bool)
    for position in roles.columns.get("system", ()):
        nameless |= missing(table.columns[position]) & (fate != Fate.EDGE)
    return Selection(systems, kind, type, fate.astype(np.int8), stand_ins & ~nameless, void | repeats | nameless)
