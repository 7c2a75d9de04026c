"""A log at a glance: when each system was watched and what happened to it, above the events by month."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxgrp.history import dates
from jaxgrp.history.spans import PLANNED
from jaxgrp.history.timeline import Timeline
from jaxgrp.report.figure import COLOURS, INK, literal, prepare, show_dates, time_label

_MOST_DRAWN, _MOST_NAMED = 200, 40
_BINS, _FEWEST_MONTHS, _MOST_MONTHS = 40, 6, 360


def record(history: Timeline) -> Axes:
    """Gives the upper axes."""
    history, dated = history.calendar, history.origins is not None
    rows, places, system = history.rows, history.places, history.row_system

    def on_axis(times: np.ndarray, systems: np.ndarray) -> np.ndarray:
        return date2num(dates.moments(history, times, systems)) if dated else times

    drawn = np.unique(np.linspace(0, history.systems - 1, _MOST_DRAWN).round().astype(int))
    height = float(np.clip(0.2 * len(drawn), 1.0, 7.0))
    figure = Figure(figsize=(9, height + 3.2), layout="constrained")
    lives, months = figure.subplots(2, 1, sharex=True, height_ratios=(height, 2))
    some = f" ({len(drawn)} of {history.systems:,})" * (len(drawn) < history.systems)
    prepare(lives, title=f"Each system's record{some}", ylim=(len(drawn) - 0.5, -0.5))
    names = [literal(history.labels[one][:24]) for one in drawn] if len(drawn) <= _MOST_NAMED else []
    lives.set_yticks(np.arange(len(names)), names, fontsize=8)

    lane, shown = np.searchsorted(drawn, system), np.isin(system, drawn)
    began, ended = on_axis(places.began, system), on_axis(places.time, system)
    late = drawn[history.starts[drawn] > 0]
    if len(late):
        earlier = on_axis(np.zeros(len(late)), late), on_axis(history.starts[late], late)
        lives.hlines(np.searchsorted(drawn, late), *earlier, color="0.55", lw=0.8, ls=":", label="not recorded")
    watched = shown & rows.observed
    thickness = min(4.0, 40 * height / len(drawn))
    lives.hlines(lane[watched], began[watched], ended[watched], color="0.82", lw=thickness, label="watched")
    replaced = np.append(rows.first[1:] & (np.diff(system) == 0), False)
    kinds = {
        "failure": (rows.failed, COLOURS[1], "x"),
        "planned": (rows.kind == PLANNED, COLOURS[0], "|"),
        "replacement": (replaced, INK, "D"),
    }
    kinds = {name: kind for name, kind in kinds.items() if kind[0].any()}
    for name, (chosen, colour, marker) in kinds.items():
        size = 22 if len(drawn) <= _MOST_NAMED else 7
        lives.scatter(
            ended[chosen & shown], lane[chosen & shown], size, colour, marker=marker, lw=1, label=name, zorder=3
        )
    figure.legend(loc="outside lower center", ncols=5, frameon=False)

    first, last = began[rows.observed].min(initial=ended.max()), ended.max()
    edges, title = _bins(history, first, last)
    prepare(months, title=title, xlabel=time_label(history))
    if kinds:
        colours = [colour for _, colour, _ in kinds.values()]
        months.hist([ended[chosen] for chosen, _, _ in kinds.values()], edges, stacked=True, color=colours)
    months.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    if dated:
        show_dates(months)
        margin = (last - first) / 5  # Decades with no record would leave the record itself no room.
        months.set_xlim(left=max(months.get_xlim()[0], first - margin - 1), right=edges[-1] + margin / 10)
    return lives


def _bins(history: Timeline, first: float, last: float) -> tuple[np.ndarray, str]:
    if history.origins is None:
        return np.linspace(first, max(last, first + 1e-9), _BINS + 1), "Events of all systems"
    days = np.array([first // 1, last // 1], int).astype("M8[D]")
    months = int(np.ptp(days.astype("M8[M]").astype(int)))
    unit, name = ("D", "day") if months < _FEWEST_MONTHS else ("M", "month") if months < _MOST_MONTHS else ("Y", "year")
    start, stop = days.astype(f"M8[{unit}]")
    return date2num(np.arange(start, stop + np.timedelta64(2, unit))), f"Events by {name}"  # type: ignore[call-overload]
