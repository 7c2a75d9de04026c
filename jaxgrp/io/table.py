"""Rows of cells from any source, and finding the header among them."""

import dataclasses
import re
from collections.abc import Collection, Sequence
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.io.limits import MOST_COLUMNS, require_within
from jaxgrp.io.vocabulary import CLOCKS, TOTALS, tidy, understand

Row = tuple[int, Sequence[Any]]
"""Its number in the source, and its cells: text, numbers, dates, or "" where empty."""

HEADER_WITHIN = 50
_LOOKS_LIKE_DATA = re.compile(r"[-+\u2212]?[.,]?\d[\d.,:/'\sTZeE+-]*")


@dataclasses.dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[Any]
    rows: Sequence[int]

    def problem(self, index: int, what: str) -> InputError:
        return InputError(f"Row {self.rows[index]}, column {self.name!r}: {what}")


@dataclasses.dataclass(frozen=True)
class Table:
    columns: list[Column]
    has_header: bool
    delimiter: str | None = None
    notes: tuple[str, ...] = ()


def is_data(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_LOOKS_LIKE_DATA.fullmatch(cell))


def known_header(rows: Sequence[Row], named: Collection[str]) -> tuple[int, int]:
    """The index of the row that names the most known columns, a clock among them, and how many. (0, 0) if none."""
    scores = []
    for _, cells in rows[:HEADER_WITHIN]:
        words = [cell for cell in cells[:MOST_COLUMNS] if isinstance(cell, str)]
        roles = ["time" if tidy(word).casefold() in named else understand(word)[0] for word in words]
        # A clock's name beside a value, as in "Date: 2024-05-01", is a line of the title.
        caption = sum(cell != "" for cell in cells) == 2 and any(map(is_data, cells))
        scores.append(sum(map(bool, roles)) if set(roles) & set(CLOCKS) and not caption else 0)
    best = max(scores, default=0)
    return (scores.index(best) if best else 0), best


def tabulate(rows: Sequence[Row], named: Collection[str], delimiter: str | None = None, titled: bool = True) -> Table:
    """Drop any title, and take the header off. With `titled` false the first row is the header."""
    if not rows:
        raise InputError("The file is empty. It needs a column of gaps, times or dates.")
    header, score = known_header(rows, named) if titled else (0, 1)
    if not score:
        header = next((i for i, (_, cells) in enumerate(rows[:HEADER_WITHIN]) if any(map(is_data, cells))), 1) - 1
    names = [tidy(str(cell)) for cell in rows[header][1]] if header >= 0 else []
    while names and not names[-1]:
        names.pop()
    body = [row for row in rows[header + 1 :] if header < 0 or row[1] != rows[header][1]]
    if not body:
        raise InputError("There is a header but no data under it. Give at least one gap, time or date.")
    width = len(names) or max(len(cells) for _, cells in body)
    require_within("columns", width, MOST_COLUMNS)
    for number, cells in body:
        if len(cells) > width and any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"Row {number} has more cells than the header in row {rows[header][0]}, which has {width}. "
                "Name every column, and put quotes round any value that holds the separator."
            )
    if any(isinstance(cell, str) and cell.casefold().rstrip(":") in TOTALS for cell in body[-1][1]):
        raise InputError(f"Row {body[-1][0]} looks like a total, not an event. Remove it.")
    numbers = [number for number, _ in body]
    columns = [
        Column(names[i] if names and names[i] else str(i + 1), [c[i] if i < len(c) else "" for _, c in body], numbers)
        for i in range(width)
    ]
    notes = ()
    if header > 0 and any(all(is_data(c) for c in cells if c != "") for _, cells in rows[:header]):
        notes = (f"Everything above the header in row {rows[header][0]} was skipped, numbers included.",)  # type: ignore[assignment]
    return Table(columns, bool(names), delimiter, notes)
