"""Lins, Moura, Droguett and Corrêa (2018): Tables 2, 3 and 5 to 8, Figures 3 and 4, by the paper's own protocol."""

import functools
import time
from pathlib import Path
from typing import Any

import numpy as np
from ledger import Ledger, main

import jaxgrp
from jaxgrp.optimize import ParticleSwarm, minimize

RUNS, MOST_BATCHES = 30, 30
BASELINES = {
    "Weibull": (jaxgrp.Weibull, ("scale", "shape")),
    "q-Exponential": (jaxgrp.QExponential, ("scale", "tsallis_q")),
    "q-Weibull": (jaxgrp.QWeibull, ("scale", "shape", "tsallis_q")),
}
# For each solution: the means and standard deviations of its parameters and log-likelihood, its runs, its
# MAE, and the seconds of its Monte Carlo simulation.
PUBLISHED: dict[tuple[str, str], dict[str, tuple]] = {
    ("angiograph", "Weibull"): {
        "": ((56.3912, 1.6449, 0.0999, -159.1246), (1.8386e-6, 2.9867e-8, 1.2011e-8, 6.55e-14), 30, 2.2780, 1.0704)
    },
    ("angiograph", "q-Exponential"): {
        "": ((47.2943, 0.9529, 0.5676, -159.9368), (2.1859e-6, 2.8249e-8, 3.3768e-7, 9.28e-14), 30, 1.0218, 0.8385)
    },
    ("angiograph", "q-Weibull"): {
        "": ((42.3529, 2.3865, 1.2637, 0.0591, -158.7174), (4.1117e-6, 1.5205e-7, 5.9936e-8, 9.5791e-9, 4.26e-14), 30, 2.4254, 1.1914)
    },
    ("thermal_plant", "Weibull"): {
        "A": ((235.1716, 0.7343, 0.0, -504.9050), (2.1984e-6, 1.2120e-8, 4.8738e-12, 0.0), 7, 15.2202, 1.8857),
        "B": ((552.1272, 1.2234, 0.4974, -509.8908), (5.4350e-5, 4.0990e-8, 2.1340e-7, 3.303e-13), 23, 3.5504, 1.6832),
    },
    ("thermal_plant", "q-Exponential"): {
        "": ((460.7025, 0.9861, 1.0, -507.7595), (1.3677e-5, 7.4458e-10, 1.4750e-13, 2.191e-13), 30, 2.5209, 1.6626)
    },
    ("thermal_plant", "q-Weibull"): {
        "A": ((593.2604, 0.5984, 0.5631, 0.0, -503.7786), (1.7961e-4, 5.6551e-8, 1.5043e-7, 1.3375e-11, 0.0), 3, 13.7140, 2.2155),
        "B": ((254.9368, 0.8247, 0.98, 1.0, -507.3658), (1.4653e-4, 1.3825e-7, 5.4823e-9, 9.7453e-13, 6.5108e-13), 27, 2.1279, 2.2607),
    },
}  # fmt: skip
MINUTES_AND_STEPS = ((0.0462, 881), (2.7446, 2057), (2.5520, 1514), (0.1009, 992), (3.9870, 1296), (42.2198, 3147))
NUMBERS = {"angiograph": (2, 3, 3), "thermal_plant": (5, 6, 4)}
"""The table of estimates, the table of MAE, and the figure."""


def build(baseline: str, point: Any) -> jaxgrp.Model:
    return jaxgrp.Model(BASELINES[baseline][0](*point[:-1]), jaxgrp.KijimaI(point[-1]))


OBJECTIVES = {name: lambda x, history, name=name: jaxgrp.objective(build(name, x), history) for name in BASELINES}


def swarms(baseline: str, history: jaxgrp.History, seed: int = 0) -> tuple[np.ndarray, np.ndarray, float]:
    """Each run's parameters and log-likelihood, its steps, and the minutes for one run."""
    box = {"scale": (0.1, history.ends[0]), "shape": (0.1, 10), "tsallis_q": (-10, 1.9)}
    lower, upper = np.transpose([*(box[name] for name in BASELINES[baseline][1]), (0, 1)])
    started = time.perf_counter()
    found = minimize(OBJECTIVES[baseline], lower, upper, ParticleSwarm(), runs=RUNS, seed=seed, args=(history,))
    return np.column_stack([found.points, -found.values]), found.steps, (time.perf_counter() - started) / 60 / RUNS


def validate(
    ledger: Ledger, data: str, label: str, model: jaxgrp.Model, history: jaxgrp.History, published: tuple
) -> Any:
    curve = jaxgrp.expected_failures(model, history, replications=100_000)
    ledger.check(NUMBERS[data][1], f"{label} MAE", published[0], curve.mae, max(0.15, 0.03 * published[0]))
    started = time.perf_counter()
    jaxgrp.expected_failures(model, history, replications=10_000)
    ledger.record(8, f"{data} {label} seconds", published[1], time.perf_counter() - started, "other hardware")
    return curve


def draw(curves: dict[str, Any], unit: str, ax: Any) -> None:
    for label, curve in curves.items():
        ax.plot(curve.times, curve.expected, label=f"{label} (MAE {curve.mae:.2f})")
    ax.plot(curve.times, curve.observed, "k.", label="observed")
    ax.set(xlabel=f"Time ({unit})", ylabel="Expected number of failures")
    ax.legend(frameon=False)


def reproduce(folder: Path) -> int:
    ledger, curves = Ledger(folder, "lins"), {data: {} for data in NUMBERS}
    for ((data, baseline), solutions), (minutes, steps) in zip(PUBLISHED.items(), MINUTES_AND_STEPS, strict=True):
        # Only the first 37 of the 38 angiograph gaps give the paper's Table 2.
        history = jaxgrp.History.from_gaps(jaxgrp.example(data).gaps[: 37 if data == "angiograph" else None])
        results, taken, spent = swarms(baseline, history)
        ledger.record(7, f"{data} {baseline} minutes", minutes, spent, "other hardware")
        ledger.record(7, f"{data} {baseline} steps", steps, taken.mean(), "chance")
        table, names = NUMBERS[data][0], (*BASELINES[baseline][1], "repair", "log-likelihood")
        left = np.ones(RUNS, bool)
        for letter, (means, deviations, runs, *validation) in solutions.items():
            label, member = f"{baseline} {letter}".strip(), np.abs(results[:, -1] - means[-1]) < 1e-3
            group, left = results[member], left & ~member
            found = len(group)
            # A rare solution can be missed by 30 runs. Further batches then supply its figures.
            for seed in range(1, MOST_BATCHES):
                if len(group):
                    break
                more = swarms(baseline, history, seed)[0]
                group = more[np.abs(more[:, -1] - means[-1]) < 1e-3]
            ledger.check(table, f"{label} runs of {RUNS}", runs, found, 0, "chance", len(group) > 0)
            if not len(group):
                continue
            for name, values, mean, deviation in zip(names, group.T, means, deviations, strict=True):
                # The paper cuts its figures off after four decimals. Its SDs show only that runs agree.
                ledger.check(
                    table, f"{label} {name} mean", mean, values.mean(), 1e-4 + 1e-4 * abs(mean) * (name == "scale")
                )
                ledger.check(table, f"{label} {name} SD", deviation, values.std(), 1e-4 * max(1, abs(mean)))
            model = build(baseline, group.mean(axis=0)[:-1])
            curves[data][label] = validate(ledger, data, label, model, history, tuple(validation))
        for value, runs in zip(*np.unique(results[left, -1].round(3), return_counts=True), strict=True):
            ledger.record(table, f"{baseline} runs ending at {value}", 0, runs, "chance")
    for data, (_, _, number) in NUMBERS.items():
        ledger.figure(number, functools.partial(draw, curves[data], jaxgrp.example(data).unit))
    return ledger.close()


if __name__ == "__main__":
    main(reproduce, description=__doc__)
