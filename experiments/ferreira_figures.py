"""The figures of Ferreira (2016). The thesis gives no values for Figures 3 and 4 beyond repair 1.2 in the latter."""

import itertools
from typing import Any

import jax
import numpy as np

import jaxgrp


def _paths(ax: Any, paths: Any) -> None:
    envelope, order = paths.envelope(), np.arange(1, paths.counts[0] + 1)
    ax.plot(order, paths.times[:25].T, color="tab:blue", lw=0.5, ls="--", alpha=0.5)
    ax.plot(order, envelope.mean, "k--", lw=2, label="mean")
    ax.plot(order, envelope.lower, "k:", label="95% envelope")
    ax.plot(order, envelope.upper, "k:")
    ax.set(xlabel="Intervention", ylabel="Cumulative time")


def shape_and_repair(axes: Any) -> None:
    for ax, (shape, repair) in zip(axes.flat, itertools.product((0.7, 1.5), (0.3, 1.5)), strict=True):
        _paths(ax, jaxgrp.simulate(jaxgrp.Model(jaxgrp.Weibull(1.0, shape), jaxgrp.KijimaI(repair)), events=30))
        ax.set_title(f"shape {shape}, repair {repair}")
    for row in axes:
        row[0].sharey(row[1])
    axes[0, 0].legend(frameon=False)


def conditional_means(ax: Any) -> None:
    baseline, repair = jaxgrp.Weibull(1.0, 2.0), 1.2
    paths = jaxgrp.simulate(jaxgrp.Model(baseline, jaxgrp.KijimaI(repair)), events=60, paths=2000)
    with jax.enable_x64(True):
        means = np.asarray(baseline.mean(repair * (paths.times - paths.gaps))).mean(axis=0)
    order = np.arange(1, 61)
    ax.fill_between(order, *np.quantile(paths.gaps, [0.025, 0.975], axis=0), color="0.9", label="95% of simulated gaps")
    ax.plot(order, paths.gaps.mean(axis=0), "k.", label="mean simulated gap")
    ax.plot(order, means, "--", label="mean of E[X | age]")
    ax.set(xlabel="Intervention", ylabel="Gap", title="Kijima I with shape 2, repair 1.2")
    ax.legend(frameon=False)


def likelihood(data: str, fit: Any, ax: Any) -> None:
    ax.set(title=f"{data}, {fit.name}", xlabel="shape")
    if "repair" not in fit.parameters:
        shapes = np.linspace(0.3, 3, 55)
        ax.plot(shapes, jaxgrp.profile(fit, {"shape": shapes}))
        ax.plot(fit.parameters["shape"], fit.log_likelihood, "r*")
        ax.set_ylabel("log-likelihood")
        return
    # Above repair 1 the Kijima II ridge is a thin line beside shape 1.
    shapes = np.union1d(np.linspace(0.3, 3, 22), np.linspace(0.86, 1.2, 18))
    repairs = 1.5 * np.linspace(0, 1, 24) ** 2
    drop = jaxgrp.profile(fit, {"repair": repairs, "shape": shapes}) - fit.log_likelihood
    contours = ax.contourf(shapes, repairs, drop, [-100, -50, -20, -10, -5, -3, -1, 0], norm="symlog", extend="min")
    ax.figure.colorbar(contours, label="log-likelihood less its maximum")
    ax.plot(fit.parameters["shape"], fit.parameters["repair"], "r*", clip_on=False)
    ax.set_ylabel("repair")


def adjustment(data: str, fit: Any, coming: Any, ax: Any) -> None:
    history, count = fit.history, fit.history.failures
    _paths(ax, jaxgrp.simulate(fit.model, events=count, types=list(history.to_frame()["type"])))
    ax.plot(np.arange(1, count + 1), history.times, "r.", label="observed")
    limits = [coming.mean[0] - coming.lower[0], coming.upper[0] - coming.mean[0]]
    ax.errorbar(count + np.arange(1, 5), coming.mean[0], limits, fmt="g.", lw=0.8, label="forecast from time zero")
    ax.set_title(f"{data}, published mixed model")
    ax.legend(frameon=False)
