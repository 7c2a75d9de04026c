"""A study's results as tables for reading: each measure with its Monte Carlo error, and each share with its base."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrp.display.tables import Table, number
from jaxgrp.errors import require_choice
from jaxgrp.study.answers import CHOICE, ESTIMATE, TEST
from jaxgrp.study.grid import SIZES
from jaxgrp.study.measures import EVERY_MEASURE, Form, Measure

if TYPE_CHECKING:
    import pandas as pd

USUAL_MEASURES = ("bias", "empirical_se", "rmse", "coverage")
_HEADINGS = {ESTIMATE: "Parameter", TEST: "Test", CHOICE: "Choice"}
_CRITERIA = {"chosen_by_aicc": "AICc", "chosen_by_bic": "BIC", "chosen_by_mae": "MAE"}
_MOST_DECIMALS, _LARGEST = 6, 1e7

Column = tuple[str, list[str]]


def axis_name(column: str) -> str:
    return column.removeprefix("true_")


def axis_columns(table: "pd.DataFrame") -> dict[str, str]:
    """By their names in `[truth]`."""
    return {axis_name(name): name for name in table if name.startswith("true_") or name in SIZES}


def varying_axes(table: "pd.DataFrame") -> list[str]:
    """The columns that tell the cells apart."""
    cells = table.drop_duplicates("cell")
    axes = [name for name in axis_columns(cells).values() if cells[name].nunique() > 1]
    apart = len(cells.drop_duplicates(axes)) if axes else 1
    return axes if apart == len(cells) else ["cell", *axes]


def shown(value: Any) -> str:
    if value is None or isinstance(value, float):
        return number(value, 6)
    return str(value)


def with_means(table: "pd.DataFrame", measures: Sequence[str]) -> list[str]:
    """An estimate that has no truth is shown by its mean."""
    estimates = table[table.kind == ESTIMATE]
    unscored = len(estimates) and (estimates["mean"].notna() & estimates.bias.isna()).any()
    return ["mean"] * bool(unscored) + list(measures)


def paper_tables(
    table: "pd.DataFrame", level: float, measures: Sequence[str] | str | None = None, numbered: bool = False
) -> list[Table]:
    """One for each kind of result, from `Study.table` or `Study.paired`. `measures` are those of the estimates."""
    measures = with_means(table, USUAL_MEASURES) if measures is None else measures
    measures = [measures] if isinstance(measures, str) else measures
    for name in measures:
        require_choice(
            "measure", name, [one for one in EVERY_MEASURE if "against" not in table or one != "median_bias"]
        )
    axes = list(dict.fromkeys(["cell"] * numbered + varying_axes(table)))
    tables = []
    for kind, usual in ((ESTIMATE, ()), (TEST, ("rejection",)), (CHOICE, ("chosen",))):
        own = usual or [name for name in measures if EVERY_MEASURE[name].kind == kind]
        rows = table[(table.kind == kind) & table.reindex(columns=own).notna().any(axis=1)]
        if len(rows):
            tables.append(_of_kind(_by_parameter(rows), kind, own, axes, level))
    criteria = [name for name in _CRITERIA if name in table and table[name].notna().any()]
    return [*tables, _of_selection(table, criteria, axes)] if criteria else tables


def _by_parameter(rows: "pd.DataFrame") -> "pd.DataFrame":
    """So that the estimators of one parameter stand together."""
    places = {name: place for place, name in enumerate(rows.parameter.unique())}
    return rows.assign(place=rows.parameter.map(places)).sort_values(["cell", "place"], kind="stable")


def _of_kind(rows: "pd.DataFrame", kind: str, measures: Sequence[str], axes: list[str], level: float) -> Table:
    paired, replications = "against" in rows, rows.replications.unique()
    groups = [(axis_name(name), list(map(shown, rows[name]))) for name in axes]
    groups.append((_HEADINGS[kind], list(rows.parameter)))
    if kind == ESTIMATE and not paired and rows.truth.notna().any():
        groups.append(("Truth", [number(value, 4) for value in rows.truth]))
    columns = _without_repeats(groups) + [("Estimator", list(rows.estimator))] * (not paired)
    if len(replications) > 1:
        columns.append(("Run", _counts(rows.replications)))
    if kind == ESTIMATE and (rows.used != rows.replications).any():
        columns.append(("Used", _counts(rows.used)))
    for name in (name for name in measures if rows[name].notna().any()):
        columns += _measure_columns(rows, name, EVERY_MEASURE[name])

    titles = [title for title, _ in columns]
    what = {ESTIMATE: "Performance of the estimators", TEST: f"Tests at {1 - level:.4g}", CHOICE: "Choices"}[kind]
    caption = [f"{what}: {rows.estimator.iloc[0]} minus {rows.against.iloc[0]}" if paired else what]
    caption[0] += f", over {replications[0]:,} replications." if len(replications) == 1 else "."
    caption += ["Used counts those that gave an estimate."] * ("Used" in titles)
    caption += [f"Intervals are at {100 * level:.4g}%."] * any(
        "Coverage" in title or "Width" in title for title in titles
    )
    return _table(columns, [*caption, "Monte Carlo standard errors are in brackets."])


def _measure_columns(rows: "pd.DataFrame", name: str, measure: Measure) -> list[Column]:
    values, errors, base = rows[name].to_numpy(), rows[f"{name}_mcse"].to_numpy(), rows[measure.among]
    among = (
        "out of",
        [count if known else "-" for count, known in zip(_counts(base), rows[name].notna(), strict=True)],
    )
    title = "Δ " * ("against" in rows) + measure.title
    if measure.form is Form.SHARE:
        return [(f"{title} (%)", _percentages(values, errors)), among]
    decimals = {parameter: _decimals(own) for parameter, own in rows.groupby("parameter")[f"{name}_mcse"]}
    cells = list(map(_with_error, values, errors, rows.parameter.map(decimals)))
    return [(title, cells)] + [among] * bool((base != rows.used)[rows[name].notna()].any())


def _of_selection(table: "pd.DataFrame", criteria: list[str], axes: list[str]) -> Table:
    rows = table.dropna(subset=criteria).drop_duplicates(["cell", "estimator"])
    columns = _without_repeats([(axis_name(name), list(map(shown, rows[name]))) for name in axes])
    columns.append(("Estimator", list(rows.estimator)))
    for name in criteria:
        columns.append((f"{_CRITERIA[name]} (%)", _percentages(rows[name].to_numpy(), rows[f"{name}_mcse"].to_numpy())))
    caption = ["How often each criterion chooses each model.", "Monte Carlo standard errors are in brackets."]
    return _table([*columns, ("out of", _counts(rows.replications))], caption)


def _table(columns: list[Column], caption: list[str]) -> Table:
    header, cells = zip(*columns, strict=True)
    return Table(header, list(zip(*cells, strict=True)), " ".join(caption))


def _without_repeats(columns: list[Column]) -> list[Column]:
    """A value is left blank where it, and all to its left, are as in the row above."""
    blanked, same = [], None
    for title, cells in columns:
        repeats = np.array([place > 0 and cell == cells[place - 1] for place, cell in enumerate(cells)])
        same = repeats if same is None else same & repeats
        blanked.append((title, ["" if blank else cell for cell, blank in zip(cells, same, strict=True)]))
    return blanked


def _counts(counts: Any) -> list[str]:
    return [f"{count:,}" for count in counts]


def _decimals(errors: Any) -> int:
    """As many as give a typical error one or two digits."""
    positive = errors[(errors > 0) & (errors < math.inf)]
    return max(0, -math.floor(math.log10(np.median(positive) / 3))) if len(positive) else 3


def _percentages(shares: np.ndarray, errors: np.ndarray) -> list[str]:
    decimals = 1 if not np.any(errors > 0) else max(1, -math.floor(math.log10(100 * np.median(errors[errors > 0]))))
    return [_with_error(100 * share, 100 * error, decimals) for share, error in zip(shares, errors, strict=True)]


def _with_error(value: float, error: float, decimals: int) -> str:
    if not math.isfinite(value):
        return number(value)
    if decimals > _MOST_DECIMALS or abs(value) >= _LARGEST:
        return f"{value:.3g} ({number(error, 2)})"
    while 0 < error < 0.5 * 10.0**-decimals and decimals < _MOST_DECIMALS:  # It must not look like no error at all.
        decimals += 1
    return f"{value:z,.{decimals}f} ({number(error) if math.isnan(error) else f'{error:,.{decimals}f}'})"
