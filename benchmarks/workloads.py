"""The work that `beside` gives to two versions, in the public interface alone. Run, it times each name it reads."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import commands
import growth
import numpy as np
import reliability
import searches
import speed
from timing import once

import jaxgrp
from jaxgrp.optimize import ParticleSwarm, minimize

Work = Callable[[], Any]
"""Gives numbers on which the versions must agree, or None if they use different random draws."""
THERMAL = jaxgrp.example("thermal_plant")
COMPRESSORS = ("example:simulated_compressors", "--label", "Inspection=ignore")
COSTS = tuple(map(str, commands.COSTS))
KIJIMA = {1: jaxgrp.KijimaI, 2: jaxgrp.KijimaII}


def batch(rule: int) -> Work:
    gaps = speed.simulated(rule, 10_000, 50)
    return lambda: jaxgrp.fit_batch(gaps, f"weibull/kijima{rule}").log_likelihood.mean()


def family(model: str, count: int, **values: float) -> Work:
    baseline, rule = model.split("/")
    parts = {"gamma": jaxgrp.Gamma, "lognormal": jaxgrp.Lognormal, "log-linear": jaxgrp.LogLinear}
    rules = {"minimal": jaxgrp.Minimal(), "ari1": jaxgrp.ARI(0.3, 1), "ara2": jaxgrp.ARA(0.3, 2)}
    rules["kijima2"] = jaxgrp.KijimaII(0.3)
    truth = jaxgrp.Model(parts.get(baseline, jaxgrp.Weibull)(100.0, **values), rules.get(rule, jaxgrp.KijimaI(0.3)))
    gaps = jaxgrp.simulate(truth, events=50, paths=count).gaps
    return lambda: jaxgrp.fit_batch(gaps, model).log_likelihood.mean()


def single(gaps: Callable[[], np.ndarray]) -> Work:
    given = gaps()
    return lambda: jaxgrp.fit(jaxgrp.History.from_gaps(given)).log_likelihood


def large(shape: str, size: int, rule: int) -> Work:
    history = growth.history(shape, size, KIJIMA[rule])
    return lambda: jaxgrp.fit(history, f"weibull/kijima{rule}").log_likelihood


def swarms() -> Work:
    algorithm, box = ParticleSwarm(steps=3147, patience=None), ([0.1, 0.1, -10, 0], [THERMAL.ends[0], 10, 1.9, 1])
    return lambda: minimize(speed.q_weibull, *box, algorithm, runs=30, args=(THERMAL,)).values.min()


def paths(kept: str) -> Work:
    model = jaxgrp.Model(jaxgrp.Weibull(*speed.THERMAL_B[:2]), jaxgrp.KijimaI(speed.THERMAL_B[2]))
    return lambda: np.nansum(getattr(jaxgrp.simulate(model, horizon=THERMAL.ends[0], paths=100_000), kept)[:100])


def bootstrap() -> Work:
    def work() -> None:
        jaxgrp.fit(THERMAL).intervals("bootstrap", refits=1000)  # Anew, since a fit remembers its intervals.

    return work


def harder(truth: jaxgrp.Model, method: str) -> Work:
    drawn = jaxgrp.simulate(truth, events=50, paths=32, types=["a", "b"] if truth.types else None)
    histories = [drawn.history(path) for path in range(32)]
    return lambda: jaxgrp.fit_batch(histories, truth.name, method=method).objective.mean()


def posteriors() -> Work:
    gaps = speed.simulated(1, 1000, 30)

    def work() -> None:
        if hasattr(jaxgrp, "infer_batch"):
            jaxgrp.infer_batch(gaps, "weibull/kijima1")
        else:
            for own in gaps:
                jaxgrp.infer(jaxgrp.History.from_gaps(own), "weibull/kijima1")

    return work


def posterior(systems: int) -> Work:
    history = jaxgrp.History.from_gaps(speed.simulated(1, systems, 10))
    return lambda: jaxgrp.infer(history) and None


def study() -> Work:
    truth = {"scale": 100.0, "shape": 2.0, "repair": 0.3, "events": 50}

    def work() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return jaxgrp.run_study({"replications": 32_768, "truth": truth}, folder).table.bias[1]

    return work


def command(*arguments: str, folder: tempfile.TemporaryDirectory[str] | None = None) -> Work:
    folder = folder or tempfile.TemporaryDirectory()

    def work() -> None:
        line, environment = [sys.executable, "-m", "jaxgrp", *arguments], os.environ | {"JAXGRP_CACHE": folder.name}
        subprocess.run(line, check=True, capture_output=True, cwd=folder.name, env=environment)

    return work


def large_fleet(name: str, *options: str) -> Work:
    """A command on 5,000 systems."""
    folder = tempfile.TemporaryDirectory()
    commands.write_fleet(log := Path(folder.name, "fleet.csv"))
    return command(name, str(log), *options, folder=folder)


def optima(model: str) -> Work:
    cases = list(reliability.histories(model, 1000))
    return lambda: [reliability.scores(model, cases, found) for found in reliability.ours(model, cases)]


TIMED: dict[str, Callable[[], Work]] = {
    "10,000 Kijima I fits": partial(batch, 1),
    "10,000 Kijima II fits": partial(batch, 2),
    "512 gamma fits": partial(family, "gamma/kijima1", 512, shape=3.0),
    "512 gamma Kijima II fits": partial(family, "gamma/kijima2", 512, shape=3.0),
    "512 lognormal fits": partial(family, "lognormal/kijima1", 512, sigma=0.5),
    "10,000 Cox-Lewis fits": partial(family, "log-linear/minimal", 10_000, growth=0.1),
    "4,096 ARI fits": partial(family, "weibull/ari1", 4096, shape=2.0),
    "4,096 ARA fits": partial(family, "weibull/ara2", 4096, shape=2.0),
    "One fit, thermal plant": partial(single, lambda: THERMAL.gaps),
    "One fleet, 1,000 systems of 20": partial(single, lambda: speed.simulated(1, 1000, 20)),
    "30 swarms": swarms,
    "100,000 paths, counts": partial(paths, "counts"),
    "100,000 paths, every time": partial(paths, "times"),
    "A 1,000-refit bootstrap": bootstrap,
    **{f"32 fits, {name}": partial(harder, truth, method) for name, truth, method, *_ in searches.cases()},
    "1,000 posteriors of 30 gaps": posteriors,
    **{f"The posterior of {systems:,} systems of 10": partial(posterior, systems) for systems in (12, 2000)},
    "A study of 32,768": study,
    **{
        f"{size:,} {shape}, Kijima {'I' * rule}": partial(large, shape, size, rule)
        for shape in growth.SHAPES
        for size in growth.SIZES[::2]
        for rule in KIJIMA
    },
    "`jaxgrp fit`": partial(command, "fit", "example:thermal_plant"),
    "`jaxgrp compare`": partial(command, "compare", "example:thermal_plant"),
    "`jaxgrp report`": partial(command, "report", "example:thermal_plant", "--out", "report.html"),
    "`jaxgrp compare`, 38 rows": partial(command, "compare", "example:angiograph"),
    "`jaxgrp infer`": partial(command, "infer", *COMPRESSORS),
    "`jaxgrp forecast`": partial(command, "forecast", *COMPRESSORS, "--horizon", "365"),
    "`jaxgrp maintain`": partial(command, "maintain", *COMPRESSORS),
    "`jaxgrp report`, a fleet": partial(command, "report", *COMPRESSORS, "--out", "report.html"),
    "`jaxgrp infer`, 5,000 systems": partial(large_fleet, "infer"),
    "`jaxgrp forecast`, 5,000 systems": partial(large_fleet, "forecast", "--horizon", "365"),
    "`jaxgrp maintain`, 5,000 systems": partial(large_fleet, "maintain", *COSTS),
    "`jaxgrp report`, 5,000 systems": partial(large_fleet, "report", *COSTS, "--out", "report.html"),
}
OPTIMA = {model: partial(optima, model) for model in reliability.MODELS}


def serve() -> None:
    current, work = "", lambda: None
    for line in sys.stdin:
        if line != current:
            current, work = line, (TIMED | OPTIMA)[line.strip()]()
        seconds, result = once(work)
        print(json.dumps({"seconds": seconds, "result": np.asarray(result).tolist()}), flush=True)


if __name__ == "__main__":
    serve()
