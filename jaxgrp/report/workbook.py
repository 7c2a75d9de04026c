"""The plan as a spreadsheet: totals, a budget by month, and the dates of the jobs due. It holds no formula."""

import importlib.util
from collections.abc import Iterator, Sequence

import numpy as np

from jaxgrp.decisions.classes import Member, refuse_covariates
from jaxgrp.decisions.plant.budget import Budget, Expected, Periods
from jaxgrp.errors import InputError
from jaxgrp.files import PathLike, check_target, replacing
from jaxgrp.history.history import History
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.report.assessment import Assessment
from jaxgrp.text import listed

_FIGURES = {
    "Failures": "#,##0.0",
    "Planned jobs": "#,##0.0",
    "Cost": "#,##0",
    "Hours down": "#,##0",
    "Work hours": "#,##0",
}
"""In the order of `Expected`, with their formats."""
_PRACTICES = ("present", "advised")
_PLANT = "All classes"


def check_workbook(target: PathLike, covariates: object) -> None:
    refuse_covariates(covariates)
    check_target(target)
    if not str(target).lower().endswith(".xlsx"):
        raise InputError(f"A workbook's name ends in .xlsx, and {target} does not.")
    if not importlib.util.find_spec("openpyxl"):
        raise InputError("Writing a workbook needs the library openpyxl. Install it, or ask for the report alone.")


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
        if found.advice and found.advice.threshold:
            yield f"{name}: each repair moves a service that goes by a threshold, so only the next one is listed."
        if found.check and found.check.failed:
            yield f"{name}: the models failed their check against the log, so its figures are doubtful."
        if budgets[name].unpriced:
            yield f"{name}: the cost leaves out {listed(budgets[name].unpriced)}, which has no price."


def write_workbook(history: History, members: Sequence[Member], out: PathLike, seed: int) -> None:
    """Each member's result is an assessment."""
    from jaxgrp.report.sheets import add_sheet, mark_total, new_book  # A report alone needs no openpyxl.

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
    book = new_book()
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
    summary = add_sheet(book, "Summary", {"Class": "@", "Systems": "#,##0", "Advice": "@"} | columns, totals)
    add_sheet(book, "By month", {"Class": "@", "Month": "@"} | columns, months)
    if several:
        mark_total(summary)
        by_period = np.sum(list(figures.values()), axis=0).tolist()
        sums = [[period, *values] for period, values in zip(periods.names, by_period, strict=True)]
        add_sheet(book, "Plant by month", {"Month": "@"} | columns, sums)
    due = sorted(((name, job) for name, budget in budgets.items() for job in budget.due), key=lambda one: one[1].wait)
    unit = forecast[0].history.unit or "time"
    jobs = [
        [None if np.isnat(job.date) else job.date.astype("datetime64[D]").item(), job.wait, name, job.system, job.job]
        for name, job in due
    ]
    header = {"Date": "yyyy-mm-dd", f"{unit.capitalize()} from now": "#,##0", "Class": "@", "System": "@", "Job": "@"}
    add_sheet(book, "Jobs due", header, jobs)
    add_sheet(book, "Notes", {"Notes": "@"}, ([note] for note in _notes(members, budgets)), 110).auto_filter.ref = None
    with replacing(out) as temporary:
        book.save(temporary)
