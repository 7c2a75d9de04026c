"""Numbers as people write them. What a column does not settle is asked, never guessed."""

import datetime
import math
import re
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.units import SECONDS
from jaxgrp.reading.cells.labels import is_missing
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.table import Column
from jaxgrp.reading.words.vocabulary import tidy

_INFINITE = re.compile(r"[-+]?(inf|infinity)", re.IGNORECASE)
_DURATION = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_CURRENCY = re.compile(r"^(?:[A-Z]{0,2}[$€£¥₹]|[A-Z]{3} ) ?| ?(?:[$€£¥₹]| [A-Z]{3})$")


def _style(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:\d+|{groups})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}


class Parsed(NamedTuple):
    """NaN where a cell is missing or unreadable. Values that only serve as evidence may have a problem."""

    values: np.ndarray
    problem: InputError | None = None

    def strict(self) -> np.ndarray:
        if self.problem:
            raise self.problem
        return self.values


def _clean(text: str) -> str:
    return text if text.isascii() else tidy(text).replace("\u2212", "-")


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    text = _clean(cell)
    return any(pattern.fullmatch(text) for pattern in (*_STYLES.values(), _INFINITE))


def duration(cell: Any) -> float | None:
    """In seconds, of a duration or of text such as 36:15."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    match = _DURATION.fullmatch(cell) if isinstance(cell, str) else None
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0) if match else None


def without_currency(column: Column) -> Column:
    cells = [_CURRENCY.sub("", tidy(cell)) if isinstance(cell, str) else cell for cell in column.distinct]
    return Column(column.name, cells, column.codes, column.rows)


def numbers(column: Column, decimal: str | None, delimiter: str | None, unit: str | None = None) -> Parsed:
    """Durations are given in `unit`."""
    seconds = SECONDS.get(unit or "")
    plain, durations = column.remember(("numbers", decimal), lambda: _numbers(column, decimal, delimiter))
    if not durations:
        return plain
    values = np.full(len(column.distinct), np.nan)
    values[list(durations)] = np.array(list(durations.values())) / (seconds or SECONDS["hours"])
    problem = plain.problem
    if not np.isnan(plain.values).all() or not seconds:
        row = column.first_with(list(durations))
        remedy = "Write the column's values alike." if seconds else "Give --unit, such as hours."
        problem = problem or column.problem(row, f"{column.cell(row)} is a duration, not a number. {remedy}")
    return Parsed(np.fmax(plain.values, values[column.codes]), problem)


def _numbers(column: Column, decimal: str | None, delimiter: str | None) -> tuple[Parsed, dict[int, float]]:
    values = np.full(len(column.distinct), np.nan)
    written: dict[int, str] = {}
    durations: dict[int, float] = {}
    problem = None
    for code, cell in enumerate(column.distinct):
        if isinstance(cell, int | float):
            values[code] = cell if abs(cell) < 1e308 else math.inf if cell > 0 else -math.inf
        elif (not isinstance(cell, str) or ":" in cell) and (length := duration(cell)) is not None:
            durations[code] = length
        elif not isinstance(cell, str):
            what = f"{cell} is not a number. Was it turned into a date?"
            problem = problem or column.problem(column.first_with(code), what)
        elif not is_missing(cell):
            written[code] = _clean(cell)
    mark, misfits = _best_mark(written, decimal)
    plain = str.maketrans({",": None, ".": None, " ": None, "'": None, "\u2019": None} | {mark: "."})
    if misfits:
        row = column.first_with(misfits)
        text = written[column.codes[row]]
        why = f" with the decimal mark {mark!r} that the column uses" if is_number(text) else ""
        problem = column.problem(row, f"{text[:40]!r} is not a number{why}. Correct it or remove the row.")
        for code in misfits:
            del written[code]
    elif decimal is None and (settled := _settle_mark(column, written, mark, delimiter)) != mark:
        if isinstance(settled, str):
            return _numbers(column, settled, delimiter)
        problem = problem or settled
    values[list(written)] = [float(text.translate(plain)) for text in written.values()]
    return Parsed(values[column.codes], problem), durations


def decimal_mark(column: Column, values: np.ndarray) -> str | None:
    """The one that these values of the column were read with, if any has a fraction."""
    fractions = np.flatnonzero(np.isfinite(values) & (values != np.round(values)))
    cell = column.cell(fractions[0]) if len(fractions) else None
    return max(".,", key=cell.rfind) if isinstance(cell, str) and is_number(cell) else None


def _best_mark(written: dict[int, str], decimal: str | None) -> tuple[str, list[int]]:
    """The decimal mark that fits the most cells, and the cells that it does not fit."""
    misfits = {}
    for mark in [decimal] if decimal else _STYLES:
        fits = _STYLES[mark].fullmatch
        misfits[mark] = [code for code, text in written.items() if not (fits(text) or _INFINITE.fullmatch(text))]
        if not misfits[mark]:
            break
    return min(misfits.items(), key=lambda item: len(item[1]))


def _settle_mark(column: Column, written: dict[int, str], mark: str, delimiter: str | None) -> str | Unclear:
    marked = [code for code, text in written.items() if "." in text or "," in text]
    if not marked or not all(style.fullmatch(written[code]) for code in marked for style in _STYLES.values()):
        return mark
    # Every marked value is like 1.234 or 1,234. Among whole numbers, that suggests thousands.
    example, among_whole = written[marked[0]], len(marked) < len(written)
    used, other = (".", ",") if "." in example else (",", ".")
    if not among_whole and (used == ",") == (delimiter == ";"):
        return used
    if among_whole and used == delimiter == ",":
        return "."
    if any(written[code].isdecimal() and len(written[code]) > 3 for code in written.keys() - set(marked)):
        return used  # A column that holds 1000 does not mark its thousands.
    marks = (other, used) if among_whole and (used == "," or delimiter != ",") else (used, other)
    return Unclear(
        f"{column.place(column.first_with(marked[0]))}: the {used!r} in {example!r} could be a decimal mark or a "
        "thousands separator. Which is the decimal mark?",
        *(Options(decimal=one) for one in marks),
    )
