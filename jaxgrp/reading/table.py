"""Columns of cells from any source."""

import dataclasses
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.reading.words.vocabulary import plain, tidy

T = TypeVar("T")


class Uncomputed(str):
    """A workbook's cell that holds a formula but no result. The text is the cell's address."""


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Each distinct cell is kept, and so parsed, once: text, a number, a date, or "" where empty."""

    name: str
    distinct: Sequence[Any]
    codes: np.ndarray
    """For each row, its place in `distinct`."""
    rows: np.ndarray
    """Each row's number in the source; 0 for one that a register of assets added."""
    _known: dict[Hashable, Any] = dataclasses.field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, name: str, cells: Iterable[Any], rows: np.ndarray) -> "Column":
        places: dict[Any, int] = {}
        codes = np.fromiter((places.setdefault(cell, len(places)) for cell in cells), np.int32, len(rows))
        return cls(name, list(places), codes, rows)

    def __len__(self) -> int:
        return len(self.codes)

    def cell(self, index: int) -> Any:
        return self.distinct[self.codes[index]]

    def take(self, indices: np.ndarray) -> "Column":
        """Some rows, in increasing order."""
        if len(indices) == len(self) and np.all(np.diff(indices) > 0):
            return self
        present, codes = np.unique(self.codes[indices], return_inverse=True)
        return type(self)(self.name, [self.distinct[code] for code in present.tolist()], codes, self.rows[indices])

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A log with questions is read several times, but parsed once."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def place(self, index: int) -> str:
        return f"{f'Row {self.rows[index]}' if self.rows[index] else 'The register'}, column {self.name!r}"

    def problem(self, index: int, what: str) -> InputError:
        return InputError(f"{self.place(index)}: {what}")

    def first_with(self, codes: Any) -> int:
        """The first row that holds one of the given distinct cells."""
        return int(np.argmax(np.isin(self.codes, codes)))

    def uncomputed(self) -> InputError | None:
        formulas = [code for code, cell in enumerate(self.distinct) if isinstance(cell, Uncomputed)]
        if not formulas:
            return None
        row = self.first_with(formulas)
        remedy = "Open the workbook in a spreadsheet program and save it, so that its formulas are computed."
        return self.problem(row, f"the cell {self.cell(row)} holds a formula with no stored value. {remedy}")


class OptionValue(Column):
    """An option's value, to be read like a cell."""

    def place(self, index: int) -> str:
        return self.name


@dataclasses.dataclass(frozen=True)
class Table:
    columns: list[Column]
    has_header: bool
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    wide: tuple[int, ...] = ()
    """If the source had a system's events side by side, their columns. The first now holds them all."""
    wide_reference: str = ""
    merged: tuple[int, ...] = ()
    """Columns that went into another, as the year and the month go into a date."""
    marks: dict[int, int] = dataclasses.field(default_factory=dict)
    """For a column of numbers such as 1200+, the column that now holds its marks."""
    aside: dict[int, str] = dataclasses.field(default_factory=dict)
    """Columns that are not the log's own, with what each is. They get no role by guessing."""
    parts: dict[int, str] = dataclasses.field(default_factory=dict)
    """If several files or sheets were stacked: the name of each, by what was added to the numbers of its rows."""

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def rows(self) -> np.ndarray:
        return self.columns[0].rows

    def beside(self, column: Column, what: str) -> "Table":
        return dataclasses.replace(self, columns=[*self.columns, column], aside=self.aside | {len(self.columns): what})

    def located(self, message: str) -> str:
        """With each row under its number in its own file or sheet."""

        def own(match: re.Match[str]) -> str:
            offset = max((offset for offset in self.parts if offset < int(match[2])), default=0)
            return f"{match[1]} {int(match[2]) - offset} of {self.parts[offset]}"

        return re.sub(r"\b([Rr]ow) (\d+)\b", own, message) if self.parts else message

    def take(self, indices: np.ndarray) -> "Table":
        return dataclasses.replace(self, columns=[column.take(indices) for column in self.columns])

    def blanked(self, rows: np.ndarray, positions: Sequence[int]) -> "Table":
        """With some rows of some columns made empty."""
        columns = list(self.columns)
        for position in positions:
            one = columns[position]
            columns[position] = Column.of(one.name, ("" if rows[i] else one.cell(i) for i in range(len(one))), one.rows)
        return dataclasses.replace(self, columns=columns)

    def _lookup(self, name: str | int) -> int | None:
        text = tidy(str(name))
        keys: list[Callable[[str], str]] = [str, str.casefold, lambda n: plain(n.partition("(")[0].partition("[")[0])]
        for key in keys:
            if len(found := [i for i, column in enumerate(self.columns) if key(column.name) == key(text)]) == 1:
                return found[0]
        return int(text) - 1 if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(self.columns) else None

    def find(self, name: str | int) -> tuple[int, ...]:
        """The position of a column, by name, with or without its unit, or by number from 1. `A+B` gives several."""
        parts = [self._lookup(part) for part in str(name).split("+")]
        whole = self._lookup(name)
        if whole is not None and (None in parts or "+" in self.columns[whole].name):
            return (whole,)
        if None in parts:
            raise InputError(f"There is no single column {name!r}. Give a name or a number from: {self.listing()}.")
        return tuple(part for part in parts if part is not None)

    def reference(self, *positions: int) -> str:
        """What to type to name these columns."""

        def one(position: int) -> str:
            if position in self.wide:
                return self.wide_reference
            name = self.columns[position].name
            awkward = name.lower() in ("none", "row") or not name.isprintable() or any(mark in name for mark in "+=!")
            return str(position + 1) if awkward or self._lookup(name) != position else name

        return "+".join(map(one, positions))

    def listing(self) -> str:
        shown = self.columns[:20]
        if self.has_header:
            return ", ".join(repr(column.name[:40]) for column in shown)
        return ", ".join(f"{column.name} (starting {str(column.cell(0))[:20]!r})" for column in shown)
