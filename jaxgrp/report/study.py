"""A study's error against its sample size."""

import math
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from jaxgrp.errors import require_choice
from jaxgrp.files import PathLike
from jaxgrp.report.figure import COLOURS, literal, prepare, save

if TYPE_CHECKING:
    from jaxgrp.study.result import Study

_MARKERS = "os^Dv"
_MOST_IN_LEGEND = 16


def _within(axis: Any) -> list[float]:
    low, high = axis.get_view_interval()
    return [tick for tick in axis.get_majorticklocs() if low <= tick <= high]


def study_errors(study: "Study", parameter: str, ax: Axes | None = None) -> Axes:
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
    varying = [name for name in table if name.startswith("true_") and table[name].nunique() > 1]
    for number, (key, rows) in enumerate(table.groupby(["estimator", *varying], dropna=False, sort=False)):
        rows = rows[(rows.parameter == parameter) & (rows.rmse > 0) & (rows.rmse < math.inf)].sort_values(
            "mean_failures"
        )
        values = [f"{name[5:]} {v}".removeprefix("model ") for name, v in zip(varying, key[1:], strict=True) if v == v]
        label = literal("; ".join([key[0], *values]))
        style = {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number // len(COLOURS) % len(_MARKERS)]}
        if len(rows):
            ax.errorbar(rows.mean_failures, rows.rmse, rows.rmse_mcse, label=f" {label}", ms=4, **style)  # type: ignore[arg-type]
    if ax.has_data():
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(NullFormatter() if len(_within(axis)) > 1 else "{x:,g}")
    return ax


def save_errors(study: "Study", target: PathLike) -> None:
    names = list(study.table.parameter.unique())
    columns = min(len(names), 3 if len(names) != 4 else 2)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(max(8, 4 * columns), 3.3 * rows + 1), layout="constrained")
    entries: dict[str, Any] = {}
    for place, name in enumerate(names, 1):
        ax = study_errors(study, name, figure.add_subplot(rows, columns, place))
        entries |= dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
    if 0 < len(entries) <= _MOST_IN_LEGEND:
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=2, frameon=False, fontsize="small"
        )
    save(ax, target)
