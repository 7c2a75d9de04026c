"""Plots, reached as `jaxgrp.plots`. Each takes optional Matplotlib axes and returns them."""

from itertools import cycle
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from jaxgrp.decisions.maintenance.advice import Advice
from jaxgrp.display.tables import amount
from jaxgrp.errors import InputError, require_choice
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.inference import checks, trend
from jaxgrp.inference.compare_result import Comparison
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.profile import profile
from jaxgrp.models.model import bind
from jaxgrp.models.nesting import in_shared_form
from jaxgrp.numerics.precision import in_float64
from jaxgrp.report.check_plots import observed_and_expected
from jaxgrp.report.figure import COLOURS, INK, band, literal, on_clock, per_time, prepare, time_label
from jaxgrp.report.fleet_plots import failures_ahead, forecast, systems
from jaxgrp.report.study import study_errors, study_lollipop, study_nested_loop, study_power, study_zip
from jaxgrp.simulation import expected

__all__ = [
    "comparison",
    "costs",
    "expected_failures",
    "failures_ahead",
    "forecast",
    "hazard",
    "mean_cumulative",
    "observed_and_expected",
    "repair_profile",
    "residuals",
    "study_errors",
    "study_lollipop",
    "study_nested_loop",
    "study_power",
    "study_zip",
    "systems",
    "virtual_age",
]

_MOST_POINTS, _FARTHEST_RIVAL = 1000, 4
_LINES = ("-", "--", "-.", ":")


def _against_observed(
    history: History, curves: list[tuple[str, expected.ExpectedFailures]], kind: str, ax: Axes | None
) -> Axes:
    title = f"Observed and expected failures ({kind})"
    ax = prepare(ax, xlabel=time_label(history), ylabel="Cumulative failures", title=title)
    times = on_clock(ax, history, [0, *np.sort(history.times)])
    ax.step(times, np.arange(len(times)), where="post", color=INK, lw=1.2, label="observed")
    for (label, curve), colour, line in zip(curves, cycle(COLOURS), cycle(_LINES)):
        ax.plot(times, [0, *curve.expected], color=colour, ls=line, label=f"{label} (MAE {curve.mae:.2f})")
    ax.legend(frameon=False)
    return ax


def expected_failures(fit: Fit, ax: Axes | None = None, *, kind: str = "anchored") -> Axes:
    """Plot the observed failures against those that one fit expects.

    Args:
        fit: The fit.
        ax: The Matplotlib axes to draw on. None makes a new figure.
        kind: "anchored" or "free-running", as in `jaxgrp.expected_failures`.

    Returns:
        The axes.
    """
    replications = expected.default_replications(fit.history)
    curve = expected.expected_failures(fit.model, fit.history, kind=kind, replications=replications)
    return _against_observed(fit.history, [(fit.name, curve)], kind, ax)


def comparison(result: Comparison, ax: Axes | None = None, *, most: int = 5) -> Axes:
    """Plot the observed failures against those expected by the winner of each criterion and by the next best.

    Args:
        result: The result of `jaxgrp.compare`.
        ax: The Matplotlib axes to draw on. None makes a new figure.
        most: The most models to draw.

    Returns:
        The axes.
    """
    shown = dict.fromkeys([result.candidates[0], *result.winners().values(), *result.candidates])
    curves = [(candidate.label, candidate.curve) for candidate in shown if candidate.curve]
    return _against_observed(result.history, curves[:most], "anchored", ax)


@in_float64
def _ages(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The virtual age at the start and the end of each span."""
    history, rows = fit.history, len(fit.history.rows.gap)
    model = in_shared_form(bind(fit.model.undated(), history.types, history.covariates))
    course = jax.vmap(model.ageing.course)(jax.tree.map(np.asarray, expected.anchors_of(model, history)[0]))
    course = jax.tree.map(lambda column: np.asarray(column)[:rows], course)
    gaps = np.asarray(model.entered(jax.tree.map(jnp.asarray, history.at_capacity)).gap)[:rows]
    return course.age_after(np.maximum(gaps - history.rows.gap, 0)), course.age_after(gaps)


def _posterior_hazard(posterior: Posterior, ax: Axes | None) -> Axes:
    history, ages = posterior.history, posterior.oldest_age * np.linspace(0.01, 1, 150)
    limits = np.quantile(posterior.hazards(ages), [0.025, 0.25, 0.5, 0.75, 0.975], axis=0, method="inverted_cdf")
    ax = prepare(ax, title="Hazard", xlabel=time_label(history, "Virtual age"), ylabel=per_time(history, "Failures"))
    ax.plot(ages, limits[2], color=COLOURS[0], label="median")
    for label, lower, upper, alpha in (("50%", limits[1], limits[3], 0.3), ("95%", limits[0], limits[4], 0.13)):
        band(ax, ages, lower, upper, alpha=alpha, label=label)
    ax.set_ylim(0, 1.15 * np.max(limits[:, 3:], where=np.isfinite(limits[:, 3:]), initial=0))
    ax.legend(frameon=False, loc="upper left", ncols=3)
    return ax


@in_float64
def hazard(fit: Fit | Posterior, ax: Axes | None = None) -> Axes:
    """Plot the baseline hazard over the ages that the systems reached.

    Args:
        fit: A fit, which gets a tick at each failure, or a posterior, which gets bands of 50% and 95%.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    if isinstance(fit, Posterior):
        return _posterior_hazard(fit, ax)
    rows = fit.history.rows
    reached = _ages(fit)[1]
    wide = reached.max() > 1000 * np.median(reached[rows.failed])
    ages = (np.geomspace if wide else np.linspace)(
        reached[rows.failed].min() if wide else reached.max() / 300, reached.max(), 300
    )
    labels = {"xlabel": time_label(fit.history, "Virtual age"), "ylabel": per_time(fit.history, "Failures")}
    ax = prepare(ax, title="Hazard", xscale="log" if wide else "linear", **labels)
    ax.plot(ages, np.exp(jax.jit(type(fit.model.baseline).log_hazard)(fit.model.baseline, ages)), color=COLOURS[0])
    ticks = reached[rows.failed][:_MOST_POINTS]
    ax.plot(ticks, np.full(len(ticks), 0.02), "|", color=INK, alpha=0.5, transform=ax.get_xaxis_transform())
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    return ax


def virtual_age(fit: Fit, ax: Axes | None = None, *, most: int = 4) -> Axes:
    """Plot how age builds up, and what each intervention takes off.

    Args:
        fit: The fit.
        ax: The Matplotlib axes to draw on. None makes a new figure.
        most: The most systems to draw. Those with the most events are chosen.

    Returns:
        The axes.
    """
    history, (ages, reached) = fit.history, _ages(fit)
    ax = prepare(ax, title="Virtual age", xlabel=time_label(history), ylabel=time_label(history, "Virtual age"))
    busiest = np.argsort(-np.bincount(history.row_system), kind="stable")[:most].tolist()
    for system, colour in zip(busiest, cycle(COLOURS)):
        own = (history.row_system == system) & ~history.pauses
        ends = history.calendar.row_time[own]
        times = on_clock(ax, history, np.column_stack([ends - history.calendar.rows.gap[own], ends]).ravel(), system)
        values = np.column_stack([ages[own], reached[own]]).ravel()
        ax.plot(times, values, color=colour, lw=1.1, label=" " + literal(history.labels[system][:30]))
    if history.systems > 1:
        ax.set(
            title=f"Virtual age of {min(most, history.systems)} of {history.systems:,} systems",
            ylim=(0, 1.2 * ax.get_ylim()[1]),
        )
        ax.legend(frameon=False, loc="upper left", ncols=most, fontsize="small", handlelength=1, columnspacing=1)
    return ax


def repair_profile(fit: Fit, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Plot how well each value of `repair` can be made to fit.

    Args:
        fit: A fit of a model that has a `repair`.
        ax: The Matplotlib axes to draw on. None makes a new figure.
        level: The level of the dashed line. Values whose log-likelihood lies above it are plausible.

    Returns:
        The axes.
    """
    names = [fit.estimator.names[position] for position in fit.estimator.settings.family.repairs]
    if not names:
        raise InputError(f"{fit.name} has no `repair` to profile. Fit a model such as weibull/kijima1.")
    ax = prepare(ax, title=f"What the data say about repair ({fit.name})", ylabel="Log-likelihood below its best")
    for name, colour in zip(names, cycle(COLOURS)):
        position = fit.estimator.names.index(name)
        low, high = min(0.0, fit.estimator.lower[position]), max(1.0, fit.estimator.upper[position])
        peaks = [optimum.parameters[name] for optimum in fit.optima]
        repairs = np.union1d([*np.linspace(low, high, 26), *np.geomspace(1e-4, 0.03, 6), 0.98, 0.99], peaks)
        drop = profile(fit, {name: repairs}) - fit.log_likelihood
        ax.plot(repairs, drop, color=colour, label=literal(name))
    cutoff = NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    ax.axhline(-cutoff, color=INK, ls="--", lw=0.9, label=f"{100 * level:g}% limit")
    ax.set(
        xlabel="repair (0 removes all the age that it can, 1 removes none)",
        ylim=(max(ax.get_ylim()[0], -8 * cutoff), 0.2 * cutoff),
    )
    ax.legend(frameon=False)
    return ax


@in_float64
def residuals(fit: Fit, ax: Axes | None = None, *, kind: str = "quantile") -> Axes:
    """Plot the time-rescaled gaps, which are standard exponentials if the model holds.

    Args:
        fit: A fit to anything but counts for each period, which have no gaps.
        ax: The Matplotlib axes to draw on. None makes a new figure.
        kind: "quantile" sets them against exponential quantiles, and "order" shows them in order, to reveal drift.

    Returns:
        The axes.
    """
    from scipy.special import betaincinv

    require_choice("kind of residual plot", kind, ("quantile", "order"))
    if fit.history.spans.grouped:
        raise InputError("Counts for each period have no gaps, and so no residuals. Plot expected_failures instead.")
    values = checks.residuals(fit)
    ranks = np.unique(np.linspace(1, len(values), _MOST_POINTS).round().astype(int))
    if kind == "order":
        ax = prepare(ax, title="Residuals in order", xlabel="Failure", ylabel="Rescaled gap (mean 1 under the model)")
        ax.plot(ranks, values[ranks - 1], "o", color=COLOURS[0], ms=3.5)
        ax.axhline(1, color=INK, lw=0.9)
        return ax
    ax = prepare(
        ax, title="Residuals against the model", xlabel="Expected rescaled gap", ylabel="Observed rescaled gap"
    )
    lower, middle, upper = (-np.log1p(-betaincinv(ranks, len(values) + 1 - ranks, p)) for p in (0.025, 0.5, 0.975))
    band(ax, middle, lower, upper, alpha=0.15, label="95% for each point")
    ax.plot(middle, middle, color=INK, lw=0.9)
    ax.plot(middle, np.sort(values)[ranks - 1], "o", color=COLOURS[0], ms=3.5)
    ax.legend(frameon=False, loc="upper left")
    return ax


def mean_cumulative(history: History, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Plot Nelson's estimate of the failures per system, which assumes no model.

    Args:
        history: The observed events.
        ax: The Matplotlib axes to draw on. None makes a new figure.
        level: The level of the band, which only a fleet gets.

    Returns:
        The axes.
    """
    curve = trend.mean_cumulative(history, level)
    ax = prepare(
        ax, title="Failures per system, with no model", xlabel=time_label(history), ylabel="Mean cumulative failures"
    )
    times = on_clock(ax, history, [0, *curve.times])
    ax.step(times, [0, *curve.mean], where="post", color=INK, lw=1.2)
    if history.systems > 1:
        band(ax, times[1:], curve.lower, curve.upper, alpha=0.2, step="post", label=f"{100 * level:g}% robust limits")
        ax.legend(frameon=False, loc="upper left")
    return ax


def costs(advice: Advice, ax: Axes | None = None) -> Axes:
    """Plot the cost rate against the service interval and the replacement age, each with the other as advised.

    Args:
        advice: The result of `jaxgrp.maintain`.
        ax: The Matplotlib axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    history = advice.fit.history
    ax = prepare(
        ax,
        title="Cost of each policy",
        xscale="log",
        xlabel=time_label(history, "Interval or age" + " at average use" * bool(history.meter)),
        ylabel=f"Cost {advice.money_unit}",
    )
    chosen = {"service": advice.service_interval, "replacement": advice.replacement_age}
    money, advised = advice.money, advice.money(advice.cost_rate)
    for colour, (name, curve) in zip(COLOURS, advice.curves.items(), strict=False):
        ax.plot(curve.values, money(curve.rate), color=colour, label=advice.words.setting_of(name))
        if curve.lower is not None and curve.upper is not None:
            upper = np.minimum(money(curve.upper), 10 * advised)
            band(ax, curve.values, money(curve.lower), upper, alpha=0.15, colour=colour)
        if best := chosen[name]:
            ax.plot(best, advised, "o", color=colour)
    top = 2 * advised
    rivals = {"run to failure": (money(advice.run_to_failure_rate), "--")}
    if advice.practice:
        rivals["present practice"] = (money(advice.against_practice.rival_rate), ":")
    if advice.threshold:
        rivals["advised threshold"] = (money(advice.threshold.cost_rate), "-.")
    for label, (rate, line) in rivals.items():
        if rate < _FARTHEST_RIVAL * advised:
            top = max(top, 1.25 * rate)
        else:
            label += f" ({amount(rate)}, off the scale)"
        ax.axhline(min(rate, 10 * top), color=INK, ls=line, lw=0.9, label=label)
    ax.set_ylim(0, top)
    in_view = np.concatenate([[], *(curve.values[money(curve.rate) < top] for curve in advice.curves.values())])
    if len(in_view):
        ax.set_xlim(in_view.min() / 1.3, in_view.max() * 1.3)
    ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.yaxis.set_major_formatter(lambda value, _: amount(value, 4))
    ax.legend(frameon=False, loc="lower left")
    return ax
