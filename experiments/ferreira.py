"""Ferreira (2016): Tables 1 to 6 and Figures 3 to 19, by generalized simulated annealing."""

import functools
from pathlib import Path
from typing import Any

import ferreira_figures as figures
import numpy as np
from ledger import Ledger, main

import jaxgrp

BOUNDS = {"repair": (0, 1.5)}
# Parameters as printed (scale, shape, repair, then mix by type in alphabetical order), MSE, log-likelihood.
FITS = {
    "offshore": {
        "renewal": ("14.39 0.79", 49185.97, -312.27),
        "minimal": ("2.39 0.69", 13991.01, -310.64),
        "kijima1": ("3.299 0.52 0.02", 18542.23, -306.74),
        "kijima2": ("5.85 0.95 1.499", 3346.835, -306.63),
        "mixed": ("5.85 0.95 1.499 0.00 0.00", 3346.835, -306.63),
    },
    "windshield": {
        "renewal": ("0.028 0.897", 0.115, 201.93),
        "minimal": ("0.119 1.465", 0.0158, 206.19),
        "kijima1": ("0.11 1.489 0.66", 0.0151, 206.22),
        "kijima2": ("0.0598 1.044 1.495", 0.0053, 207.99),
        "mixed": ("0.0598 1.044 1.495 0.00 0.00", 0.0053, 207.99),
    },
    "transformers": {
        "renewal": ("179.77 1.588", 52929.59, -363.43),
        "minimal": ("227.14 1.088", 23521.41, -371.26),
        "kijima1": ("210.34 1.91 0.005", 21664.52, -361.78),
        "kijima2": ("273.11 2.336 0.3805", 22094.55, -361.58),
        "mixed": ("282.53 2.519 0.2378 0.449 0.589", 21436.53, -360.59),
    },
}
FORECASTS = {
    "offshore": {"lower": (1343.9, 1399.76, 1445.47, 1513.81), "mean": (1657.7, 1721.86, 1801.9, 1909.78), "upper": (2016.25, 2114.38, 2261.27, 2436.53)},
    "windshield": {"lower": (1.93, 1.95, 1.97, 2.01), "mean": (2.41, 2.44, 2.47, 2.51), "upper": (3.0, 3.02, 3.05, 3.12)},
    "transformers": {"lower": (9064.05, 9200.17, 9336.77, 9456.1), "mean": (10126.57, 10273.83, 10397.75, 10510.76), "upper": (11192.19, 11334.12, 11504.78, 11602.52)},
}  # fmt: skip
DROPPED_GAP = {"offshore": 220}


def check_fit(ledger: Ledger, table: int, fit: Any, printed: str, mse: float, log_likelihood: float) -> Any:
    """Returns the fit at the published parameters."""
    rule, history = fit.name.split("/")[1], fit.history
    texts = dict(zip(fit.parameters, printed.split(), strict=True))
    published = jaxgrp.fit(history, fit.name, fix={name: float(text) for name, text in texts.items()})
    # Evidence of lost digits: the published point does not have its published likelihood, and ours beats it.
    inexact = published.parameters.get("repair", 0) > 1 and abs(published.log_likelihood - log_likelihood) > 0.05
    lost_digits = ("lost digits", inexact and fit.log_likelihood > published.log_likelihood)
    for name, text in texts.items():
        last_place = 10.0 ** -len(text.partition(".")[2])
        ledger.check(table, f"{rule} {name}", float(text), fit.parameters[name], last_place, *lost_digits)
    ledger.check(table, f"{rule} log-likelihood", log_likelihood, fit.log_likelihood, 0.01, *lost_digits)
    # Where the optima agree, ours has the digits that the table rounds away.
    model = published.model if inexact else fit.model
    ledger.check(table, f"{rule} MSE", mse, jaxgrp.expected_times(model, history, replications=200_000).mse, 0.05 * mse)
    return published


def naive_drift(fit: Any) -> list[float]:
    """The mean time from the first forecast event to the fourth under the thesis's sampler, which subtracts two
    huge ages, for shapes that all round to the published one."""
    scale, shape, repair = (fit.parameters[name] for name in ("scale", "shape", "repair"))
    rng, drifts = np.random.default_rng(0), []
    for near in shape + rng.uniform(-5e-4, 5e-4, 40):
        age, means = np.zeros(1000), []
        for _ in range(fit.history.failures + 4):
            gap = np.maximum(scale * ((age / scale) ** near + rng.exponential(size=len(age))) ** (1 / near) - age, 0)
            age = repair * (age + gap)
            means.append(gap.mean())
        drifts.append(sum(means[-3:]))
    return drifts


def check_forecast(ledger: Ledger, table: int, data: str, fit: Any) -> Any:
    times = jaxgrp.forecast(fit, events=4, origin="zero", paths=100_000).times
    unstable = False
    if fit.parameters["repair"] > 1:
        naive, means = naive_drift(fit), FORECASTS[data]["mean"]
        unstable = min(naive) < means[-1] - means[0] < max(naive)
        print(
            f"{data}: from the first forecast event to the fourth takes {np.ptp(times.mean):.3g}; the thesis has "
            f"{means[-1] - means[0]:.3g}, and its sampler as written gives {min(naive):.3g} to {max(naive):.3g}"
        )
    for statistic, row in FORECASTS[data].items():
        for k, published in enumerate(row):
            ours = getattr(times, statistic)[0, k] + DROPPED_GAP.get(data, 0)
            item = f"event {fit.history.failures + k + 1 + (data in DROPPED_GAP)} {statistic}"
            ledger.check(table, item, published, ours, 0.03 * published, "lost digits", k > 0 and unstable)
    return times


def reproduce(folder: Path) -> int:
    ledger = Ledger(folder, "ferreira")
    ledger.figure(3, figures.shape_and_repair, 2, 2)
    ledger.figure(4, figures.conditional_means)
    for index, (data, rows) in enumerate(FITS.items()):
        history, table, figure = jaxgrp.example(data), 1 + 2 * index, 5 + 5 * index
        for offset, (rule, row) in enumerate(rows.items()):
            name = f"weibull/{rule}"
            published = check_fit(ledger, table, jaxgrp.fit(history, name, optimizer="anneal", bounds=BOUNDS), *row)
            if rule != "mixed":
                fit = jaxgrp.fit(history, name, bounds=BOUNDS)
                ledger.figure(figure + offset, functools.partial(figures.likelihood, data, fit))
        times = check_forecast(ledger, table + 1, data, published)
        ledger.figure(figure + 4, functools.partial(figures.adjustment, data, published, times))
    return ledger.close()


if __name__ == "__main__":
    main(reproduce, description=__doc__)
