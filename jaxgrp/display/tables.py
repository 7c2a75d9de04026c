"""Numbers and tables that show alike in a terminal, a notebook and a web page."""

import html
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxgrp.text import printable

FORMAT = 1
"""The version of what `--json` prints."""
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


def amount(value: float, digits: int = 3) -> str:
    """Money, in the log's own currency."""
    return number(float(f"{value:.{digits}g}"), digits)


def digits_to_tell(lower: float, upper: float, least: int) -> int:
    """Enough significant digits that rounding moves an interval's limits by no more than half its width."""
    if not 0 < upper - lower < math.inf:
        return least
    first_digit = math.floor(math.log10(max(abs(lower), abs(upper))))
    return min(6, max(least, first_digit - math.floor(math.log10(upper - lower)) + 1))


_ROWS_ON_A_PAGE = 40
_IN_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"Δ": r"$\Delta$"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
)


def _latex(text: str, numeric: bool = False) -> str:
    text = text.translate(_IN_LATEX)
    if not numeric:
        return text
    return "--" if text == "-" else re.sub(r"^-", "$-$", re.sub(r"\binf\b", r"$\\infty$", text)).replace("$$", "")


def _markdown(text: str) -> str:
    return re.sub(r"[\\|*`<>\[\]$]|\b_|_\b", r"\\\g<0>", text)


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

    def markdown(self) -> str:
        columns = [
            [_markdown(cells[0]), "---:" if numeric else ":---", *map(_markdown, cells[1:])]
            for numeric, cells in self._columns()
        ]
        lines = [f"| {' | '.join(cells)} |" for cells in zip(*columns, strict=True)]
        return "\n".join([_markdown(printable(self.title)), "", *lines] if self.title else lines)

    def latex(self) -> str:
        """With the rules of `booktabs`: a float, or a `longtable` if it may not fit a page."""
        columns = self._columns()
        cells = [[_latex(cell, numeric and row > 0) for row, cell in enumerate(own)] for numeric, own in columns]
        # The empty group keeps a line that begins with [ or * from being read as an option of the break before it.
        header, *rows = (
            "{}" * row[0].startswith(("[", "*")) + " & ".join(row) + r" \\" for row in zip(*cells, strict=True)
        )
        sides = "".join("r" if numeric else "l" for numeric, _ in columns)
        caption = rf"\caption{{{_latex(printable(self.title))}}}"
        style, top = [r"\footnotesize", r"\setlength{\tabcolsep}{4pt}"], [r"\toprule", header, r"\midrule"]
        if len(rows) > _ROWS_ON_A_PAGE:
            opening = [r"\begingroup", *style, rf"\begin{{longtable}}{{{sides}}}", caption + r" \\"]
            body = [*top, r"\endfirsthead", *top, r"\endhead", *rows, r"\bottomrule"]
            return "\n".join([*opening, *body, r"\end{longtable}", r"\endgroup"])
        opening = [r"\begin{table}", r"\centering", *style, caption, rf"\begin{{tabular}}{{{sides}}}"]
        return "\n".join([*opening, *top, *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"])

    def html(self) -> str:
        columns = []
        for numeric, cells in self._columns():
            style = f' style="text-align:{"right" if numeric else "left"}"'
            tags = ["th"] + ["td"] * len(self.rows)
            columns.append([f"<{t}{style}>{html.escape(c)}</{t}>" for t, c in zip(tags, cells, strict=True)])
        rows = "".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True))
        return f"<table>{f'<caption>{html.escape(self.title)}</caption>' if self.title else ''}{rows}</table>"
