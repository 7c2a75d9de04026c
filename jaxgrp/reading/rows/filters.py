"""`--where COLUMN=A,B` and `--where COLUMN!=A`."""

from typing import NamedTuple

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.reading.cells.labels import key, labels
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.evidence.profile import Profile
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.table import Column, Table
from jaxgrp.reading.words import hints
from jaxgrp.text import count_of

_ROW, _NUMBERED = "row", "it holds each row's number"


class Condition(NamedTuple):
    position: int
    keeps: bool
    """Whether the values are those to keep, or those to leave out."""
    values: str

    def passing(self, table: Table, notes: list[str]) -> np.ndarray:
        column = table.columns[self.position]
        found = labels(column)
        exact, loose = np.array([word.casefold() for word in found.words]), np.array([*map(key, found.words)])
        listed = np.zeros(len(exact), bool)
        whole = self.values.casefold() in exact  # A value may hold a comma itself.
        for value in [self.values] if whole else map(str.strip, self.values.split(",")):
            matches = exact == value.casefold() if value.casefold() in exact else loose == key(value)
            if not matches.any():
                notes.append(f"No row has {value!r} in {column.name!r}, which --where names.")
            listed |= matches
        if not np.any(listed == self.keeps):
            some = ", ".join(repr(word[:30]) for word in found.words[:12])
            raise InputError(f"--where leaves no rows. The values of {column.name!r} include: {some}.")
        return (listed == self.keeps)[found.codes]


def column_named(text: str) -> str:
    return text.partition("=")[0].rstrip("! ").strip().casefold()


def by_row_number(options: Options) -> tuple[str, ...]:
    """The conditions that hold for one file alone."""
    return tuple(text for text in options.where if column_named(text) == _ROW)


def with_row_numbers(table: Table, options: Options) -> Table:
    """For a condition such as `row!=6`."""
    if not by_row_number(options) or any(column.name.casefold() == _ROW for column in table.columns):
        return table
    return table.beside(Column.of(_ROW, table.rows.tolist(), table.rows), _NUMBERED)


def condition(text: str, table: Table) -> Condition:
    name, equals, values = text.partition("=")
    if not equals or not name.rstrip("! "):
        raise InputError(f"--where takes COLUMN=A,B or COLUMN!=A, not {text!r}.")
    return Condition(table.find(name.removesuffix("!").strip())[0], not name.endswith("!"), values.strip())


class Sifted(NamedTuple):
    filtered: np.ndarray
    void: np.ndarray
    """Those filtered rows that do not even show that their system was watched."""
    gone: np.ndarray
    """For each system, whether it is left out whole."""


def sift(
    table: Table,
    roles: Roles,
    options: Options,
    filters: list[tuple[Condition, np.ndarray]],
    systems: Groups,
    times: np.ndarray,
    edge: np.ndarray,
) -> Sifted:
    """What a condition leaves out depends on what its column describes: an order, a job, a system or an era."""
    filtered, void, gone = np.zeros(len(table), bool), np.zeros(len(table), bool), np.zeros(len(systems), bool)
    for one, passing in filters:
        profile, own_roles = Profile(table, one.position, options), roles.of(one.position)
        of_the_job = bool({"event", "type"} & {*own_roles}) or profile.hinted(
            hints.MODE, hints.MODE_LIKE, hints.OF_THE_JOB
        )
        unfinished = "finished" in own_roles
        nameless = "system" in own_roles and not np.any(profile.filled & ~passing)
        if profile.is_workflow or unfinished or nameless or table.aside.get(one.position) == _NUMBERED:
            filtered, void = filtered | ~passing, void | ~passing
        elif not of_the_job and systems.constant(np.where(profile.filled, profile.labels.codes, np.nan)):
            gone |= systems.count(passing) == 0
        else:
            # A start or an end belongs to every choice of mode or type.
            spared = edge & (one.keeps if "event" in own_roles else of_the_job | ~profile.filled)
            filtered |= ~passing & ~spared
            void |= ~passing & (not of_the_job and not _interleaved(systems, times, passing))
    if gone.any():
        roles.notes.append(f"--where left out {count_of(int(gone.sum()), 'system')}.")
    return Sifted(filtered | gone[systems.codes], void | gone[systems.codes], gone)


def _interleaved(systems: Groups, times: np.ndarray, passing: np.ndarray) -> bool:
    """Whether a row that fails the condition lies between two that pass. If none does, it may pick an era."""
    passed = np.where(passing, times, np.nan)
    between = (systems.least(passed)[systems.codes] < times) & (times < systems.most(passed)[systems.codes])
    return bool(np.any(between & ~passing))
