"""Plots, reached as `jaxgrp.plots`. Each takes optional Matplotlib axes and returns them."""

import numpy as np
from matplotlib.axes import Axes

from jaxgrp.analysis.ranking import Comparison
from jaxgrp.estimation.result import Fit
from jaxgrp.process.history import History
from jaxgrp.report.figure import COLOURS, INK, prepare, time_label
from jaxgrp.report.study import study_errors
from jaxgrp.simulation import expected

__all__ = ["comparison", "expected_failures", "study_errors"]

_LINES = ("-", "--", "-.", ":")


def _observed(history: History, ax: Axes | None, title: str) -> Axes:
    ax = prepare(ax, xlabel=time_label(history), ylabel="Cumulative failures", title=title)
    times = np.sort(history.times)
    ax.step([0, *times], np.arange(len(times) + 1), where="post", color=INK, lw=1.2, label="observed")
    return ax


def _curve(ax: Axes, curve: expected.ExpectedFailures, label: str, number: int) -> None:
    style = {"color": COLOURS[number % len(COLOURS)], "ls": _LINES[number % len(_LINES)]}
    ax.plot([0, *curve.times], [0, *curve.expected], label=f"{label} (MAE {curve.mae:.2f})", **style)  # type: ignore[arg-type]


def expected_failures(fit: Fit, ax: Axes | None = None, *, kind: str = "anchored") -> Axes:
    """Observed failures against those that one fit expects."""
    ax = _observed(fit.history, ax, f"Observed and expected failures ({kind})")
    replications = expected.default_replications(fit.history)
    _curve(ax, expected.expected_failures(fit.model, fit.history, kind=kind, replications=replications), fit.name, 0)
    ax.legend(frameon=False)
    return ax


def comparison(result: Comparison, ax: Axes | None = None, *, most: int = 5) -> Axes:
    """Observed failures against those expected by the winner of each criterion and by the next best."""
    ax = _observed(result.history, ax, "Observed and expected failures (anchored)")
    shown = dict.fromkeys([result.candidates[0], *result.winners().values(), *result.candidates])
    curves = [(candidate.label, candidate.curve) for candidate in shown if candidate.curve]
    for number, (label, curve) in enumerate(curves[:most]):
        _curve(ax, curve, label, number)
    ax.legend(frameon=False)
    return ax
