"""Plots of a replication study."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from jaxgrp.errors import InputError, require_choice
from jaxgrp.files import PathLike
from jaxgrp.report.figure import COLOURS, INK, literal, prepare, save
from jaxgrp.study.answers import ESTIMATE
from jaxgrp.study.finished import Study
from jaxgrp.study.grid import SIZES
from jaxgrp.study.measures import EVERY_MEASURE, Form
from jaxgrp.study.tables import axis_columns, axis_name, shown, varying_axes

if TYPE_CHECKING:
    import pandas as pd

_MARKERS = "os^Dv"
_LINES = ("-", "--", ":", "-.")
_MOST_IN_LEGEND = 16
_MOST_IN_A_ZIP = 2000
_MOST_LOLLIPOPS = 60
_MOST_PANELS = 36
_MOST_TICKS = 8
_GREY = "#777777"


def _rows(study: Study, parameter: str | None, measure: str) -> "pd.DataFrame":
    """Those of one parameter, test or choice that have the measure."""
    require_choice("measure", measure, EVERY_MEASURE)
    table = study.table
    rows = table[table.reindex(columns=[measure])[measure].notna()]
    if not len(rows):
        raise InputError(f"Nothing in this study has a {measure}. See which measures study.table has.")
    names = list(rows.parameter.unique())
    if parameter is None and len(names) > 1:
        raise InputError(f"Say which to plot. Choose from: {', '.join(names)}.")
    require_choice(f"name with a {measure}:", names[0] if parameter is None else parameter, names)
    return rows if parameter is None else rows[rows.parameter == parameter]


def _colour(study: Study, estimator: str) -> str:
    """The same in every plot of the study."""
    return COLOURS[list(study.table.estimator.unique()).index(estimator) % len(COLOURS)]


def _setting(axes: Sequence[str], values: Sequence[Any]) -> list[str]:
    named = [(axis_name(axis), shown(value)) for axis, value in zip(axes, values, strict=True)]
    return [value if name == "model" else f"{name} {value}" for name, value in named if value != "-"]


def _curves(
    study: Study, rows: "pd.DataFrame", along: Sequence[str]
) -> Iterator[tuple["pd.DataFrame", dict[str, Any]]]:
    """One for each estimator and each setting of the axes that it does not run `along`, with its style."""
    others = [axis for axis in varying_axes(rows) if axis not in along]
    settings: dict[str, int] = {}
    for (estimator, *values), curve in rows.groupby(["estimator", *others], dropna=False, sort=False):
        words = _setting(others, values)
        place = settings.setdefault(str(words), len(settings))
        alone = rows.estimator.nunique() == 1
        style = {"color": COLOURS[place % len(COLOURS)] if alone else _colour(study, estimator), "ms": 4}
        style |= {"marker": _MARKERS[place % len(_MARKERS)], "ls": "-" if alone else _LINES[place % len(_LINES)]}
        # Matplotlib leaves out a label that begins with an underscore.
        yield curve, style | {"label": " " + literal("; ".join([estimator, *words]))}


def _reach(study: Study) -> float:
    return NormalDist().inv_cdf((1 + study.level) / 2)


def _nominal(study: Study, measure: str) -> float | None:
    return {"coverage": study.level, "rejection": 1 - study.level, "bias": 0.0, "median_bias": 0.0}.get(measure)


def _measure_label(rows: "pd.DataFrame", measure: str) -> str:
    """A share says what it is a share of."""
    about = EVERY_MEASURE[measure]
    if about.form is not Form.SHARE:
        return about.title
    least, most = rows[about.among].min(), rows[about.among].max()
    among = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    return f"{about.title}, of {among} {'intervals' if measure == 'coverage' else 'replicates'}"


def _as_percentages(axis: Any, measure: str) -> None:
    if EVERY_MEASURE[measure].form is Form.SHARE:
        axis.set_major_formatter(PercentFormatter(1))


def _legend(ax: Axes, bars: str | None = None) -> None:
    """Beside the plot, where it hides nothing."""
    columns = math.ceil(len(ax.get_legend_handles_labels()[1]) / _MOST_IN_LEGEND)
    if columns:
        ax.legend(
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize="small",
            ncols=columns,
            title=bars and f"Bars: {bars}",
            title_fontsize="small",
            alignment="left",
        )


def _intervals(study: Study) -> str:
    return f"{100 * study.level:.4g}% Monte\nCarlo intervals"


def _within(axis: Any) -> list[float]:
    low, high = axis.get_view_interval()
    return [tick for tick in axis.get_majorticklocs() if low <= tick <= high]


def study_errors(study: Study, parameter: str, ax: Axes | None = None) -> Axes:
    """Plot one parameter's RMSE against the number of failures, with bars of one Monte Carlo error.

    Args:
        study: The result of `jaxgrp.run_study`.
        parameter: The parameter's name, as in the study's table.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    table = study.table
    require_choice("parameter", parameter, list(table.parameter.unique()))
    ax = prepare(ax, xlabel="Failures in a history", ylabel="RMSE", title=literal(parameter))
    rows = table[(table.parameter == parameter) & (table.rmse > 0) & (table.rmse < math.inf)]
    for curve, style in _curves(study, rows, (*SIZES, "cell", *_set_the_size(rows))):
        curve = curve.sort_values("mean_failures")
        ax.errorbar(curve.mean_failures, curve.rmse, curve.rmse_mcse, **style)
    if ax.has_data():
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(NullFormatter() if len(_within(axis)) > 1 else "{x:,g}")
        if rows.mean_failures.nunique() <= _MOST_TICKS and (rows.mean_failures % 1 == 0).all():
            ax.set_xticks(sorted(rows.mean_failures.unique()))
            ax.xaxis.set_minor_formatter(NullFormatter())
    _legend(ax, "one Monte\nCarlo error")
    return ax


def _set_the_size(rows: "pd.DataFrame") -> list[str]:
    """A user's own name for the number of failures."""
    return [axis for axis in varying_axes(rows) if rows[axis].eq(rows.mean_failures).all()]


def study_power(study: Study, against: str, test: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot how often a test rejects, with Monte Carlo intervals at the study's level.

    Args:
        study: The result of `jaxgrp.run_study`.
        against: The name in `[truth]` to put along the x axis. Each setting of the others gets a curve.
        test: The test's name. None will do if there is only one.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    rows = _rows(study, test, "rejection")
    axes = axis_columns(rows)
    require_choice("name in [truth]:", against, [name for name, column in axes.items() if rows[column].notna().any()])
    rows, title = rows.dropna(subset=axes[against]), literal(rows.parameter.iloc[0])
    ax = prepare(ax, xlabel=literal(against), ylabel=_measure_label(rows, "rejection"), title=title, ylim=(-0.02, 1.02))
    for curve, style in _curves(study, rows, [axes[against]]):
        curve = curve.sort_values(axes[against])
        ax.errorbar(curve[axes[against]], curve.rejection, _reach(study) * curve.rejection_mcse, **style)
    ax.axhline(1 - study.level, color=_GREY, lw=1, ls="--", label=f" nominal size, {100 * (1 - study.level):.4g}%")
    _as_percentages(ax.yaxis, "rejection")
    _legend(ax, _intervals(study))
    return ax


def study_lollipop(study: Study, parameter: str | None = None, measure: str = "bias", ax: Axes | None = None) -> Axes:
    """Plot one measure for each cell and estimator, as a stem from its ideal, with a Monte Carlo interval.

    Args:
        study: The result of `jaxgrp.run_study`.
        parameter: The name of a parameter, test or choice. None will do if only one has the measure.
        measure: A column of the study's table, such as `bias`, `rmse`, `coverage` or `rejection`.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    rows = _rows(study, parameter, measure)
    if len(rows) > _MOST_LOLLIPOPS:
        raise InputError(f"That would be {len(rows):,} stems. Use jaxgrp.plots.study_nested_loop for so many.")
    ax = prepare(ax, xlabel=_measure_label(rows, measure), title=literal(rows.parameter.iloc[0]))
    cells, estimators, ideal = rows.drop_duplicates("cell"), list(rows.estimator.unique()), _nominal(study, measure)
    places = {cell: place for place, cell in enumerate(cells.cell)}
    for number, estimator in enumerate(estimators):
        own, colour = rows[rows.estimator == estimator], _colour(study, estimator)
        heights = own.cell.map(places) + 0.7 * ((number + 0.5) / len(estimators) - 0.5)
        ax.hlines(heights, ideal or 0, own[measure], color=colour, lw=0.8, alpha=0.6)
        style: dict[str, Any] = {
            "fmt": _MARKERS[number % len(_MARKERS)],
            "color": colour,
            "ms": 5,
            "capsize": 3,
            "elinewidth": 2,
        }
        ax.errorbar(
            own[measure], heights, xerr=_reach(study) * own[f"{measure}_mcse"], label=f" {literal(estimator)}", **style
        )
    ax.axvline(ideal or 0, color=_GREY, lw=1, ls="--", label=" nominal" if ideal else None)
    axes = varying_axes(rows)
    names = [literal(", ".join(_setting(axes, [cell[axis] for axis in axes]))) for cell in cells.to_dict("records")]
    ax.set_yticks(range(len(cells)), names)
    ax.set_ylim(len(cells) - 0.5, -0.5)
    ax.grid(False, axis="y")
    _as_percentages(ax.xaxis, measure)
    _legend(ax, _intervals(study))
    return ax


def study_nested_loop(
    study: Study, parameter: str | None = None, measure: str = "bias", ax: Axes | None = None
) -> Axes:
    """Plot one measure over every cell in turn, above steps that show each cell's values (Rücker and Schwarzer, 2014).

    Args:
        study: The result of `jaxgrp.run_study`.
        parameter: As for `study_lollipop`.
        measure: As for `study_lollipop`.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    rows = _rows(study, parameter, measure)
    cells = rows.drop_duplicates("cell").set_index("cell", drop=False)
    title, edges = literal(rows.parameter.iloc[0]), np.arange(len(cells) + 1) - 0.5
    ax = prepare(ax, xlabel="Cells, in order", ylabel=_measure_label(rows, measure), title=title, xticks=[])
    for number, (estimator, own) in enumerate(rows.groupby("estimator", sort=False)):
        values = own.set_index("cell")[measure].reindex(cells.index).replace([np.inf, -np.inf], np.nan)
        style: dict[str, Any] = {"color": _colour(study, estimator), "ls": _LINES[number % len(_LINES)], "lw": 1.8}
        ax.stairs(values, edges, baseline=None, label=f" {literal(estimator)}", **style)
    if (ideal := _nominal(study, measure)) is not None:
        ax.axhline(ideal, color=_GREY, lw=1, ls="--", label=" nominal" if ideal else None)

    (low, high), axes = ax.get_ylim(), varying_axes(rows)
    ticks, band = _within(ax.yaxis), (high - low) * 0.16
    for number, axis in enumerate(axes, 1):
        levels = list(map(shown, cells[axis]))
        order, floor = list(dict.fromkeys(levels)), low - number * band
        steps = np.array([order.index(level) for level in levels]) / max(1, len(order) - 1)
        ax.stairs(floor + 0.45 * band * steps, edges, baseline=None, color=INK, lw=0.8)
        listed = ", ".join(order if len(order) <= 10 else [*order[:2], "…", order[-1]])
        ax.text(edges[0], floor + 0.55 * band, literal(f" {axis_name(axis)}: {listed}"), fontsize="small", color=INK)
    ax.set(yticks=ticks, ylim=(low - (len(axes) + 0.2) * band, high), xlim=(edges[0], edges[-1]))
    _as_percentages(ax.yaxis, measure)
    _legend(ax)
    return ax


def study_zip(
    study: Study, parameter: str | None = None, estimator: str | None = None, cell: int = 0, ax: Axes | None = None
) -> Axes:
    """Plot one cell's intervals about the truth, with those that miss by the most on top (Morris and others, 2019).

    Args:
        study: The result of `jaxgrp.run_study`.
        parameter: The parameter's name. None will do if only one has intervals.
        estimator: The estimator's name. None takes the first that has them.
        cell: The cell, as in the study's table. Its first 2,000 replicates are drawn.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    rows = _rows(study, parameter, "coverage")
    require_choice("estimator with such intervals:", estimator or rows.estimator.iloc[0], list(rows.estimator.unique()))
    chosen = rows[(rows.estimator == (estimator or rows.estimator.iloc[0])) & (rows.cell == cell)]
    if not len(chosen):
        raise InputError(f"Cell {cell!r} has no such intervals. These have: {rows.cell.unique().tolist()}.")
    row = chosen.iloc[0]
    scores = study.scores(int(row.cell), row.estimator, row.parameter, _MOST_IN_A_ZIP)
    assert scores.lower is not None and scores.upper is not None and scores.truth is not None
    with np.errstate(all="ignore"):
        limits = np.stack([scores.lower - scores.truth, scores.value - scores.truth, scores.upper - scores.truth])
        lower, miss, upper = limits[:, ~np.isnan(limits[[0, 2]]).any(axis=0)]
        # How far the truth is from the estimate, as a share of the interval's reach on that side.
        strain = np.nan_to_num(np.abs(miss) / np.abs(np.where(miss > 0, miss - lower, upper - miss)))
    covers = (lower <= 0) & (upper >= 0)
    heights = (np.argsort(np.lexsort((strain, ~covers))) + 0.5) / max(1, len(miss))
    finite = np.concatenate([[0], lower[np.isfinite(lower)], upper[np.isfinite(upper)]])
    left, right = np.quantile(np.minimum(finite, 0), 0.005), np.quantile(np.maximum(finite, 0), 0.995)
    left, right = np.array([left, right]) + 0.05 * ((right - left) or 1) * np.array([-1, 1])

    axes = varying_axes(study.table)
    title = literal("; ".join([row.parameter, row.estimator, *_setting(axes, [row[axis] for axis in axes])]))
    labels = {"xlabel": "Interval, less the truth", "ylabel": f"Rank among {len(miss):,} intervals", "title": title}
    ax = prepare(ax, xlim=(left, right), ylim=(0, 1), **labels)
    for kept, colour, label in ((covers, COLOURS[5], " covers"), (~covers, COLOURS[1], " misses")):
        ends = (np.clip(side[kept], left, right) for side in (lower, upper))
        ax.hlines(heights[kept], *ends, color=colour, lw=float(np.clip(250 / max(1, len(miss)), 0.5, 2)), label=label)
    reach = _reach(study) * row.coverage_mcse
    coverage = f" coverage {row.coverage:.1%}\n of {row.intervals:,}, ± {100 * reach:.1f}"
    ax.axhspan(row.coverage - reach, row.coverage + reach, color=INK, alpha=0.2, lw=0, label=coverage, zorder=3)
    ax.axhline(study.level, color=INK, lw=1, ls="--", label=" nominal")
    ax.axvline(0, color=INK, lw=1)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(ax)
    return ax


def save_errors(study: Study, target: PathLike) -> None:
    """A panel for each estimate that has a truth. A study with none gets no picture."""
    table = study.table
    names = list(table.parameter[(table.kind == ESTIMATE) & table.rmse.notna()].unique())[:_MOST_PANELS]
    if not names:
        return
    columns = min(len(names), 3 if len(names) != 4 else 2)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(max(8, 4 * columns), 3.3 * rows + 1), layout="constrained")
    entries: dict[str, Any] = {}
    for place, name in enumerate(names, 1):
        ax = study_errors(study, name, figure.add_subplot(rows, columns, place))
        entries |= dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
        if legend := ax.get_legend():
            legend.remove()
    if 0 < len(entries) <= _MOST_IN_LEGEND:
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=2, frameon=False, fontsize="small"
        )
    save(ax, target)
