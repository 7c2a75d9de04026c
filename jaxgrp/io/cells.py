"""Numbers and labels as people write them. What a column does not settle is asked, never guessed."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.io.limits import LONGEST_LABEL
from jaxgrp.io.output import FORMULA_STARTS
from jaxgrp.io.table import Column
from jaxgrp.io.vocabulary import SECONDS, tidy

_MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "nat"))
_INFINITE = re.compile(r"[-+]?(inf|infinity)", re.IGNORECASE)


def _style(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:\d+|{groups})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def _clean(text: str) -> str:
    return text if text.isascii() else tidy(text).replace("\u2212", "-")


def numbers(column: Column, decimal: str | None, delimiter: str | None, unit: str | None = None) -> np.ndarray:
    """NaN where a value is missing."""
    texts = {c: _clean(c) for c in dict.fromkeys(column.cells) if isinstance(c, str) and not is_missing(c)}
    written = {cell: text for cell, text in texts.items() if not _INFINITE.fullmatch(text)}
    mark = _decimal_mark(column, written, decimal, delimiter)
    plain = str.maketrans({",": None, ".": None, " ": None, "'": None, "\u2019": None} | {mark: "."})
    values = {cell: float(text.translate(plain)) for cell, text in texts.items()}

    def convert(index: int, cell: Any) -> float:
        if isinstance(cell, str):
            return values.get(cell, math.nan)
        if isinstance(cell, datetime.timedelta) and unit in SECONDS:
            return cell.total_seconds() / SECONDS[unit]
        if isinstance(cell, int | float):
            return float(cell) if abs(cell) < 1e308 else math.inf
        remedy = "Give --unit, such as hours." if isinstance(cell, datetime.timedelta) else "Was it turned into a date?"
        raise column.problem(index, f"{cell} is not a number. {remedy}")

    return np.array([convert(index, cell) for index, cell in enumerate(column.cells)])


def _decimal_mark(column: Column, texts: dict[str, str], decimal: str | None, delimiter: str | None) -> str:
    misfits = {
        mark: [cell for cell, text in texts.items() if not style.fullmatch(text)]
        for mark, style in _STYLES.items()
        if decimal in (None, mark)
    }
    possible = [mark for mark, cells in misfits.items() if not cells]
    if not possible:
        mark = min(misfits, key=lambda mark: len(misfits[mark]))
        cell = misfits[mark][0]
        other = any(style.fullmatch(texts[cell]) for style in _STYLES.values())
        why = f" with the decimal mark {mark!r} that the column uses" if other else ""
        raise column.problem(
            column.cells.index(cell), f"{cell[:40]!r} is not a number{why}. Correct it or remove the row."
        )
    marked = [cell for cell, text in texts.items() if "." in text or "," in text]
    if len(possible) == 1 or not marked:
        return possible[0]
    # Every marked value is like 1.234 or 1,234. Among whole numbers, that suggests thousands.
    mark, among_whole = "." if "." in texts[marked[0]] else ",", len(marked) < len(texts)
    if not among_whole and (mark == ",") == (delimiter == ";"):
        return mark
    if among_whole and mark == delimiter == ",":
        return "."
    raise column.problem(
        column.cells.index(marked[0]),
        f"the {mark!r} in {marked[0]!r} could be a decimal mark or a thousands separator. "
        "Give the decimal mark with --decimal . or --decimal ,",
    )


def as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = tidy(str(cell))
    # The apostrophe that kept a spreadsheet from running the label as a formula.
    return text[1:] if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS) else text


def labels(column: Column) -> tuple[np.ndarray, list[str]]:
    """Text, with spellings that differ only in case made one, and a note if there were any."""
    texts = {cell: as_text(cell) for cell in dict.fromkeys(column.cells)}
    spelling: dict[str, str] = {}
    notes = []
    for text in sorted(set(texts.values())):
        if len(text) > LONGEST_LABEL:
            index = [texts[cell] for cell in column.cells].index(text)
            raise column.problem(index, f"a label of more than {LONGEST_LABEL} characters, which is the limit.")
        if spelling.setdefault(text.casefold(), text) != text:
            notes = [
                f"Labels that differ only in case, such as {spelling[text.casefold()]!r} and {text!r}, count as one."
            ]
    chosen = {cell: spelling[text.casefold()] for cell, text in texts.items()}
    return np.array([chosen[cell] for cell in column.cells]), notes


def option_column(flag: str, value: Any) -> Column:
    """An option's value, to be read like a cell."""
    return _Option(
        flag, ["" if value is None else value if isinstance(value, datetime.date) else str(value).strip()], [0]
    )


class _Option(Column):
    def problem(self, index: int, what: str) -> InputError:
        return InputError(f"{self.name}: {what}")


def all_numbers(cells: Sequence[Any]) -> bool:
    texts = (_clean(c) for c in cells[:200] if isinstance(c, str) and not is_missing(c))
    return any(c != "" for c in cells[:200]) and all(any(s.fullmatch(t) for s in _STYLES.values()) for t in texts)
