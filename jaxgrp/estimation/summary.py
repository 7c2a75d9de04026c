"""Tables and paragraphs that show alike in a terminal, a notebook and a web page."""

import abc
import html
import math
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from jaxgrp.process.history import History
from jaxgrp.text import printable

_WIDTH = 100
_NUMERIC = re.compile(r"[-+]?(\d|inf)|-$")


def finite_or_none(value: float | None) -> float | None:
    """Strict JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def number(value: float | None, digits: int = 5) -> str:
    """Significant digits, with thousands written out and a dash for what does not exist."""
    if value is None or math.isnan(value):
        return "-"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e10 else f"{value:,.{digits}g}"


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""

    def _columns(self) -> list[tuple[bool, list[str]]]:
        """The columns that hold anything, header first, each with whether it is numeric."""
        columns = [[printable(cell) for cell in column] for column in zip(self.header, *self.rows, strict=True)]
        return [(all(_NUMERIC.match(cell) for cell in c[1:] if cell), c) for c in columns if any(c[1:])]

    def text(self) -> str:
        columns = []
        for numeric, cells in self._columns():
            width = max(map(len, cells))
            columns.append([c.rjust(width) if numeric else c.ljust(width) for c in (cells[0], "-" * width, *cells[1:])])
        lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
        return "\n".join([printable(self.title), *lines] if self.title else lines)

    def html(self) -> str:
        columns = []
        for numeric, cells in self._columns():
            style = f' style="text-align:{"right" if numeric else "left"}"'
            tags = ["th"] + ["td"] * len(self.rows)
            columns.append([f"<{t}{style}>{html.escape(c)}</{t}>" for t, c in zip(tags, cells, strict=True)])
        rows = "".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True))
        return f"<table>{f'<caption>{html.escape(self.title)}</caption>' if self.title else ''}{rows}</table>"


def wrap(paragraph: str) -> str:
    return textwrap.fill(printable(paragraph), _WIDTH, break_on_hyphens=False, break_long_words=False)


def _text(blocks: Sequence[str | Table]) -> str:
    return "\n\n".join(block.text() if isinstance(block, Table) else wrap(block) for block in blocks)


class Summary(str):
    """A string that also knows its parts."""

    heading: str
    blocks: Sequence[str | Table]
    body: str
    """The text without the description of the data and the notes, which the command line prints apart."""
    notes: Sequence[str]

    @classmethod
    def of(
        cls, title: str, history: History | None, blocks: Sequence[str | Table], notes: Sequence[str] = ()
    ) -> "Summary":
        data = [] if history is None else [f"Data: {history.describe()}"]
        whole = [*data, *blocks, *(f"Note: {note}" for note in notes)]
        summary = cls(_text([title, *whole]))
        summary.heading, summary.blocks, summary.body, summary.notes = title, whole, _text([title, *blocks]), notes
        return summary

    def extended(self, blocks: Sequence[str | Table], notes: Sequence[str]) -> "Summary":
        own = self.blocks[: len(self.blocks) - len(self.notes)]
        summary = Summary.of(self.heading, None, [*own, *blocks], [*self.notes, *notes])
        summary.body = f"{self.body}\n\n{_text(blocks)}"
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        body = (b.html() if isinstance(b, Table) else f"<p>{html.escape(b)}</p>" for b in self.blocks)
        return f"<div><p><strong>{html.escape(self.heading)}</strong></p>{''.join(body)}</div>"


class Shown(abc.ABC):
    """A result that prints as its summary, and shows it as HTML in a notebook."""

    @abc.abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
