"""Plots of the failures in each period: those that were expected of the log, and those to come."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxgrp.decisions.forecast_result import Forecast
from jaxgrp.decisions.maintenance.advice import Advice
from jaxgrp.display.tables import number
from jaxgrp.errors import InputError, require_choice
from jaxgrp.history import dates, months
from jaxgrp.history.history import History
from jaxgrp.inference.selfcheck.result import BY_PERIOD, SINCE_SERVICE, Breakdown
from jaxgrp.report.figure import COLOURS, INK, band, prepare, show_dates, time_label

_PERIODS_BACK = 36


def _steps(values: np.ndarray) -> np.ndarray:
    return np.append(values, values[-1])


def _middles(edges: np.ndarray) -> np.ndarray:
    return edges[:-1] + (edges[1:] - edges[:-1]) / 2


def _finish(ax: Axes) -> Axes:
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, loc="upper left", ncols=4, fontsize="small", columnspacing=1, handlelength=1.4)
    return ax


def _over_time(ax: Axes | None, history: History, table: Breakdown) -> tuple[Axes, np.ndarray]:
    monthly = history.origins is not None and np.all(np.diff(table.edges) == 1)
    title = f"Failures in each {'month' if monthly else 'period'}"
    ax = prepare(ax, title=title, xlabel=time_label(history), ylabel="Failures")
    if history.origins is None:
        return ax, table.edges
    show_dates(ax)
    return ax, months.dates_of(table.edges).astype("datetime64[h]")


def _after(ax: Axes | None, history: History, table: Breakdown, what: str) -> tuple[Axes, np.ndarray]:
    label = time_label(history, f"Time since the {what}" + " at average use" * bool(history.meter))
    ax = prepare(ax, title=f"Failures after a {what}", xlabel=label, ylabel="Failures")
    places = np.arange(len(table.edges), dtype=float)
    ax.set_xticks(places, [number(edge, 3) if edge < np.inf else "more" for edge in table.edges])
    return ax, places


def observed_and_expected(answer: Forecast | Advice, ax: Axes | None = None, *, kind: str = BY_PERIOD) -> Axes:
    """Plot the log's failures against those that the models expect. Any that they do not explain stand out.

    Args:
        answer: A forecast or advice, with its self-check.
        ax: The Matplotlib axes to draw on. None makes a new figure.
        kind: "by_period", "since_service" or "since_repair".

    Returns:
        The axes.
    """
    if not answer.check or not answer.check.breakdowns:
        raise InputError(answer.check.sentences()[0] if answer.check else "This plot needs an answer with check=True.")
    require_choice("breakdown", kind, answer.check.breakdowns)
    history, table = answer.fit.history, answer.check.breakdowns[kind]
    what = "service" if kind == SINCE_SERVICE else "repair"
    ax, edges = _over_time(ax, history, table) if kind == BY_PERIOD else _after(ax, history, table, what)
    ax.stairs(table.expected, edges, baseline=None, color=COLOURS[0], lw=1.5, label="expected")
    lower, upper = table.limits()
    band(ax, edges, _steps(lower), _steps(upper), alpha=0.15, step="post", label="95% of the time")
    ax.plot(_middles(edges), table.observed, "o", color=INK, ms=3.5, label="observed", clip_on=False)
    if misfit := answer.check.misfits.get(kind):
        ax.axvspan(edges[misfit.first], edges[misfit.last + 1], color=COLOURS[1], alpha=0.15, lw=0, label="unexplained")
    return _finish(ax)


def periods_ahead(outlook: Forecast, ax: Axes | None = None) -> Axes:
    """For a forecast with a horizon. With no dates, the ends of the records are lined up."""
    assert outlook.by_period
    history, (ahead, coming) = outlook.fit.history, outlook.by_period
    calendar, length = history.calendar, ahead[1]
    back = length * np.arange(-min(_PERIODS_BACK, np.max(calendar.ends - calendar.starts) // length), 1)
    system = history.row_system[history.rows.failed]
    counts = np.histogram(history.times - calendar.ends[system], back)[0] if len(back) > 1 else None
    monthly = dates.year(history) and abs(length * months.pace_of(history.unit) - 1) < 0.1
    each = "month" if monthly else history.span(number(length, 3))
    ax = prepare(ax, title=f"Failures in each {each}, past and forecast", ylabel="Failures")
    if outlook.date(0):
        back, ahead = dates.fleet_ahead(history, back), dates.fleet_ahead(history, ahead)
        show_dates(ax)
    else:
        ax.set_xlabel(time_label(history, "Time from the end of the record"))
    if counts is not None:
        ax.stairs(counts, back, fill=True, color=INK, alpha=0.35, label="observed")
    highest = 5 * max(
        np.max(coming.median[np.isfinite(coming.median)], initial=1),
        np.max(counts, initial=1) if counts is not None else 1,
    )
    typical, lower, upper = (np.minimum(values, highest) for values in (coming.typical, coming.lower, coming.upper))
    ax.stairs(typical, ahead, baseline=None, color=COLOURS[0], lw=1.8, label="forecast")
    band(ax, ahead, _steps(lower), _steps(upper), alpha=0.2, step="post", label=f"{100 * outlook.level:g}% interval")
    return _finish(ax)
