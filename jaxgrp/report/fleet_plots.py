"""Plots of a fleet's systems, and of the failures that are coming."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from jaxgrp.decisions.forecast_result import Forecast
from jaxgrp.errors import InputError
from jaxgrp.history import dates
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.report.check_plots import periods_ahead
from jaxgrp.report.figure import COLOURS, INK, literal, prepare, show_dates, time_label


def systems(subject: Posterior | Forecast, ax: Axes | None = None, *, most: int = 20) -> Axes:
    """Plot the failure rates of the worst systems against the average. Those surely above it stand out.

    Args:
        subject: A posterior, with 95% intervals, or a forecast, with those of its own level.
        ax: The Matplotlib axes to draw on. None makes a new figure.
        most: The most systems to draw.

    Returns:
        The axes.

    Raises:
        InputError: If the models take all systems as alike.
    """
    if isinstance(subject, Posterior):
        history, found, level = subject.history, subject.multipliers(), 0.95
    else:
        history, found, level = subject.fit.history, subject.multipliers, subject.level
    if found is None:
        raise InputError("These models take all systems as alike. It takes a fleet, and a model with +heterogeneity.")
    shown, bad = found.worst_first[:most], found.bad_actors
    title = "Each system against the average" + f" (the worst {most} of {history.systems:,})" * (history.systems > most)
    ax = prepare(ax, title=title, xscale="log", xlabel=f"Times as prone to fail, with {100 * level:g}% interval")
    colours, rows = [COLOURS[system in bad] for system in shown], np.arange(len(shown))
    ax.axvline(1, color=INK, lw=0.9)
    ax.hlines(rows, found.lower[shown], found.upper[shown], colors=colours)
    ax.scatter(found.mean[shown], rows, c=colours, zorder=3)
    ax.set_yticks(rows, [literal(history.labels[system][:30]) for system in shown])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    ax.xaxis.set_major_formatter("{x:g}")
    return ax


def failures_ahead(outlook: Forecast, ax: Axes | None = None) -> Axes:
    """Plot the failures so far, and those forecast by the horizon.

    With no dates, the ends of the records are lined up.

    Args:
        outlook: A forecast with a horizon.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    history, coming = outlook.fit.history, outlook.fleet_failures
    if coming is None or outlook.horizon is None:
        raise InputError("This plot needs a forecast with a horizon.")
    system, calendar = history.row_system[history.rows.failed], history.calendar
    past, ahead = np.sort(history.times - calendar.ends[system]), np.array([0, outlook.horizon])
    past = np.concatenate([[np.min(calendar.starts - calendar.ends)], past, [0]])
    counts = np.minimum(np.arange(len(past)), history.failures)
    ax = prepare(ax, title="Failures so far, and those forecast", ylabel="Cumulative failures")
    if outlook.date(0):
        past, ahead = dates.fleet_ahead(history, past), dates.fleet_ahead(history, ahead)
        show_dates(ax)
    elif history.systems == 1:
        past, ahead = past + calendar.ends[0], ahead + calendar.ends[0]
        ax.set_xlabel(time_label(history))
    else:
        ax.set_xlabel(time_label(history, "Time from the end of each record"))
    ax.step(past, counts, where="post", color=INK, lw=1.2, label="observed")
    ax.plot(
        ahead,
        history.failures + np.array([0, coming.typical]),
        "o--",
        color=COLOURS[0],
        markevery=[1],
        label="forecast",
    )
    limits = history.failures + np.minimum([coming.lower, coming.upper], 5 * (history.failures + coming.typical))
    ax.plot(
        ahead[[1, 1]],
        limits,
        color=COLOURS[0],
        lw=6,
        alpha=0.3,
        solid_capstyle="butt",
        label=f"{100 * outlook.level:g}% interval",
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, loc="upper left")
    return ax


def forecast(outlook: Forecast, ax: Axes | None = None) -> Axes:
    """Plot the fleet's failures in the months ahead, or with no horizon the wait for each coming one.

    Args:
        outlook: The result of `jaxgrp.forecast`.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    if outlook.by_period:
        return periods_ahead(outlook, ax)
    history, wait = outlook.fit.history, outlook.fleet_wait
    ax = prepare(
        ax, title="The coming failures", xlabel=time_label(history, "Wait from the end of the record"), ylabel="Failure"
    )
    times, numbers = np.array([wait.median, wait.lower, wait.upper]), np.arange(1, len(wait.median) + 1)
    if endless := not np.isfinite(times).all():  # An endless wait runs off the edge.
        edge = 1.2 * np.max(times, where=np.isfinite(times), initial=history.calendar.ends.max())
        times = np.minimum(times, 2 * edge)
        ax.set(xlim=(0, edge), title="The coming failures, which may never come")
    elif not np.isnat(moments := dates.fleet_ahead(history, times)).any():
        times = moments
        show_dates(ax)
    label = f"median and {100 * outlook.level:g}% interval"
    ax.errorbar(
        times[0], numbers, xerr=np.abs(times[1:] - times[:1]), fmt="o", color=COLOURS[0], capsize=3, label=label
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, loc="upper left" if endless else "lower right")
    return ax
