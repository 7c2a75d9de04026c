"""The plan as a spreadsheet: totals, a budget by month, and the dates of the jobs due. It holds no formula."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from jaxgrp.decisions.classes import Member, refuse_covariates
from jaxgrp.decisions.plant.budget import Budget, Expected, Periods
from jaxgrp.errors import InputError
from jaxgrp.files import PathLike, check_target, replacing
from jaxgrp.history.history import History
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.report.assessment import Assessment
from jaxgrp.text import listed, printable

_FIGURES = {
    "Failures": "#,##0.0",
    "Planned jobs": "#,##0.0",
    "Cost": "#,##0",
    "Hours down": "#,##0",
    "Work hours": "#,##0",
}
"""In the order of `Expected`, with their formats."""
_PRACTICES = ("present", "advised")
_NARROWEST, _LINE = 17, 16
"""A column's width in characters, and a line's height in points."""
_BOLD = Font("Calibri", 11, bold=True)
_PLANT = "All classes"


def check_workbook(target: PathLike, covariates: object) -> None:
    refuse_covariates(covariates)
    check_target(target)
    if not str(target).lower().endswith(".xlsx"):
        raise InputError(f"A workbook's name ends in .xlsx, and {target} does not.")


def _sheet(
    book: Workbook, title: str, columns: dict[str, str], rows: Iterable[Sequence[Any]], widest: int = 48
) -> Worksheet:
    """`columns` gives each one's format. One with no value is left out."""
    sheet, rows = book.create_sheet(title), list(rows)
    used = [place for place in range(len(columns)) if not rows or any(_is_given(row[place]) for row in rows)]
    for column, place in enumerate(used, 1):
        name, form = list(columns.items())[place]
        values = [name, *(row[place] for row in rows)]
        longest = max((len(value) for value in values[1:] if isinstance(value, str)), default=0)
        width = sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 4, _NARROWEST), widest)
        placing = Alignment("left" if form == "@" else "right", "top", wrap_text=True, indent=1)
        for number, value in enumerate(values, 1):
            cell = sheet.cell(number, column)
            cell.number_format, cell.alignment = form, placing
            if isinstance(value, str):
                cell.value, cell.data_type = printable(value), "s"  # Or a label that begins with = would be run.
                if (lines := len(textwrap.wrap(value, width - 4))) > 1:  # Not every program fits a row to its text.
                    sheet.row_dimensions[number].height = max(sheet.row_dimensions[number].height or 0, _LINE * lines)
            elif _is_given(value):
                cell.value = value
        sheet.cell(1, column).font, sheet.cell(1, column).fill = _BOLD, PatternFill("solid", fgColor="DDEBF7")
    sheet.freeze_panes, sheet.auto_filter.ref, sheet.print_title_rows = "A2", sheet.dimensions, "1:1"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    return sheet


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and not math.isfinite(value))


def _side_by_side(present: Expected, advised: Expected) -> np.ndarray:
    """With axes of periods and of the columns of figures."""
    return np.column_stack([figure for pair in zip(present, advised, strict=True) for figure in pair])


def _notes(members: Sequence[Member], budgets: dict[str, Budget]) -> Iterator[str]:
    first: Assessment = members[0].result
    yield (
        f"The figures are means for the {first.history.span(f'{first.horizon:,.4g}')} after the log ends, from each "
        "system's present age. The first and last month may be parts. Any one month can differ widely from its mean."
    )
    yield (
        "Under the advice, overdue services and replacements are done at once. So this period's saving differs from "
        "the report's, which is an average over a life."
    )
    yield "Dates suppose that no failure moves them. Replacements at a failure are not in the figures."
    yield "Hours need the ends of the log's jobs. Work hours are for one crew on each job, with no waiting."
    for name, _, found, why_not in members:
        if name not in budgets:
            yield f"{name} is left out. {why_not or 'It has no forecast: see the report.'}"
            continue
        if found.no_advice:
            yield f"{name} has no advice, so both sides are present practice: {found.no_advice}"
        if found.check and found.check.failed:
            yield f"{name}: the models failed their check against the log, so its figures are doubtful."
        if budgets[name].unpriced:
            yield f"{name}: the cost leaves out {listed(budgets[name].unpriced)}, which has no price."


def write_workbook(history: History, members: Sequence[Member], out: PathLike, seed: int) -> None:
    """Each member's result is an assessment."""
    forecast = [one for one in members if one.result and one.result.forecast]
    if not forecast:
        raise InputError("There is no forecast, and so no workbook. The report's caveats say why.")

    periods = Periods.of(history, forecast[0].result.horizon)

    def budget_of(member: Member) -> Budget:
        found = member.result
        return Budget.of(
            found.forecast, found.advice, periods, found.prices | {"failure": found.cost_of_a_failure}, seed
        )

    budgets = dict(zip((one.name for one in forecast), in_parallel(budget_of, forecast), strict=True))
    figures = {name: _side_by_side(one.present, one.advised) for name, one in budgets.items()}
    columns = {f"{name}, {practice}": form for name, form in _FIGURES.items() for practice in _PRACTICES}

    totals = [
        [
            name,
            own.systems,
            found.advice.words.in_brief() if found.advice else "none",
            *figures[name].sum(axis=0).tolist(),
        ]
        for name, own, found, _ in forecast
    ]
    months = [
        [name, period, *values]
        for name in budgets
        for period, values in zip(periods.names, figures[name].tolist(), strict=True)
    ]
    book = Workbook()
    book.remove(book.worksheets[0])
    if several := len(budgets) > 1:
        whole = np.sum([row[3:] for row in totals], axis=0).tolist()
        totals.append(
            [
                _PLANT if len(forecast) == len(members) else "These classes (see Notes)",
                sum(one.history.systems for one in forecast),
                None,
                *whole,
            ]
        )
    summary = _sheet(book, "Summary", {"Class": "@", "Systems": "#,##0", "Advice": "@"} | columns, totals)
    _sheet(book, "By month", {"Class": "@", "Month": "@"} | columns, months)
    if several:
        summary.auto_filter.ref = None
        for cell in summary[summary.max_row]:
            cell.font = _BOLD
        by_period = np.sum(list(figures.values()), axis=0).tolist()
        sums = [[period, *values] for period, values in zip(periods.names, by_period, strict=True)]
        _sheet(book, "Plant by month", {"Month": "@"} | columns, sums)
    due = sorted(((name, job) for name, budget in budgets.items() for job in budget.due), key=lambda one: one[1].wait)
    unit = forecast[0].history.unit or "time"
    jobs = [
        [None if np.isnat(job.date) else job.date.astype("datetime64[D]").item(), job.wait, name, job.system, job.job]
        for name, job in due
    ]
    header = {"Date": "yyyy-mm-dd", f"{unit.capitalize()} from now": "#,##0", "Class": "@", "System": "@", "Job": "@"}
    _sheet(book, "Jobs due", header, jobs)
    _sheet(book, "Notes", {"Notes": "@"}, ([note] for note in _notes(members, budgets)), 110).auto_filter.ref = None
    with replacing(out) as temporary:
        book.save(temporary)
