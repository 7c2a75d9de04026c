"""jaxgrp and its peers on the same inputs."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peers
from timing import Timed, duration, each, header, row, timed

import jaxgrp
from jaxgrp.optimize import ParticleSwarm, minimize

THERMAL_B = (552.1272, 1.2234, 0.4974)
# Peers are timed on a sample and scaled, as their cost is the same for every fit, path and swarm.
PEER_FITS = {"SurPyval": 40, "farofa": 10, "wgrp": 3}


class Race(NamedTuple):
    work: str
    ours: Timed
    theirs: dict[str, float]
    must: float | None
    agree: bool
    units: float = 1


def simulated(rule: int, histories: int, events: int) -> np.ndarray:
    model = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), (jaxgrp.KijimaI, jaxgrp.KijimaII)[rule - 1](0.3))
    return jaxgrp.simulate(model, events=events, paths=histories).gaps


def batches() -> Iterator[Race]:
    for rule, must in ((1, 250), (2, 150)):
        gaps = simulated(rule, 10_000, 50)
        ours = timed(lambda gaps=gaps, rule=rule: jaxgrp.fit_batch(gaps, f"weibull/kijima{rule}"))
        theirs = {n: each(lambda g, n=n, rule=rule: peers.FITS[n](g, rule), gaps[:k]) for n, k in PEER_FITS.items()}
        # The median, because peers sometimes stop at a lesser peak; the reliability table counts how often.
        agree = all(
            np.median(np.abs(ours.result.log_likelihood[: len(t.result)] - t.result)) < 1e-3 for t in theirs.values()
        )
        work = f"10,000 Kijima {'I' * rule} fits of 50 gaps, each"
        yield Race(work, ours, {name: t.seconds * len(gaps) for name, t in theirs.items()}, must, agree, len(gaps))


def single_fits() -> Iterator[Race]:
    gaps = jaxgrp.example("thermal_plant").gaps
    ours = timed(lambda: jaxgrp.fit(jaxgrp.History.from_gaps(gaps)).log_likelihood, 101)
    theirs = {
        name: timed(lambda fit=fit: fit(gaps), 7 if name == "SurPyval" else 1) for name, fit in peers.FITS.items()
    }
    agree = abs(ours.result - theirs["SurPyval"].result) < 1e-3
    yield Race("One fit, thermal plant", ours, {name: t.seconds for name, t in theirs.items()}, 10, agree)

    fleet = simulated(1, 1000, 20)
    ours = timed(lambda: jaxgrp.fit(jaxgrp.History.from_gaps(fleet)).log_likelihood, 9)
    peer = timed(lambda: peers.surpyval_fit(fleet))
    yield Race(
        "One fleet, 1,000 systems of 20", ours, {"SurPyval": peer.seconds}, 3, abs(ours.result - peer.result) < 1e-3
    )


def q_weibull(x: Any, history: jaxgrp.History) -> Any:
    return -jaxgrp.log_likelihood(jaxgrp.Model(jaxgrp.QWeibull(*x[:3]), jaxgrp.KijimaI(x[3])), history)


def swarms() -> Iterator[Race]:
    history, algorithm = jaxgrp.example("thermal_plant"), ParticleSwarm(steps=3147, patience=None)
    lower, upper = np.array([0.1, 0.1, -10, 0]), np.array([history.ends[0], 10, 1.9, 1])
    ours = timed(lambda: minimize(q_weibull, lower, upper, algorithm, runs=30, args=(history,)), 3)
    np.random.seed(0)
    peer = each(lambda _: peers.pyswarms_run(history.gaps, lower, upper, 3147), range(5))
    agree = np.allclose(peers.q_weibull_objective(history.gaps)(ours.result.points), ours.result.values, rtol=1e-9)
    agree &= ours.result.values.min() <= min(peer.result) + 1e-3 and bool(np.all(ours.result.steps == 3147))
    yield Race("30 swarms of 30, 3,147 steps, q-Weibull", ours, {"PySwarms": 30 * peer.seconds}, 15, agree)


def paths() -> Iterator[Race]:
    horizon, count = jaxgrp.example("thermal_plant").ends[0], 100_000
    model = jaxgrp.Model(jaxgrp.Weibull(*THERMAL_B[:2]), jaxgrp.KijimaI(THERMAL_B[2]))
    ours = timed(lambda: jaxgrp.simulate(model, horizon=horizon, paths=count).counts, 9)
    runs = {
        "SurPyval": (peers.surpyval_counts, count),
        "farofa": (peers.farofa_counts, 2000),
        "NumPy": (peers.numpy_counts, count),
    }
    theirs = {name: timed(lambda f=f, n=n: f(*THERMAL_B, horizon, n), 3) for name, (f, n) in runs.items()}
    seconds = {name: t.seconds * count / len(t.result) for name, t in theirs.items()}
    agree = all(
        abs(t.result.mean() - ours.result.mean()) < 6 * t.result.std() / len(t.result) ** 0.5 for t in theirs.values()
    )
    numpy, events = {"NumPy": seconds.pop("NumPy")}, ours.result.sum()
    yield Race("100,000 paths, counts, each event", ours, seconds, 15, agree, events)
    yield Race("The same", ours, numpy, 1.5, agree, events)
    ours = timed(lambda: jaxgrp.simulate(model, horizon=horizon, paths=count).times)
    yield Race("The same, keeping every time", ours, seconds, None, np.sum(ours.result > 0) == events, events)


def processes() -> Iterator[Race]:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "thermal.csv"
        np.savetxt(log, jaxgrp.example("thermal_plant").gaps, "%.3f", header="gap", comments="")

        def run(*arguments: object) -> str:
            line, environment = [sys.executable, *map(str, arguments)], os.environ | {"JAXGRP_CACHE": folder}
            return subprocess.run(line, check=True, capture_output=True, text=True, env=environment).stdout

        peer = timed(lambda: run("-c", peers.SURPYVAL_SCRIPT, log), 7)
        ours = timed(lambda: run("-m", "jaxgrp", "fit", log), 7)
        agree = abs(json.loads(run("-m", "jaxgrp", "fit", log, "--json"))["log_likelihood"] - float(peer.result)) < 1e-3
    yield Race("`jaxgrp fit`, whole process", ours, {"SurPyval": peer.seconds}, 1, agree)


def report() -> bool:
    header("Speed", "Work", "jaxgrp", "Compiling", "Peers", "Ratio to the fastest", "Target", "Answers")
    passed = True
    for races in (batches, single_fits, swarms, paths, processes):
        for work, ours, theirs, must, agree, units in races():
            ratio = min(theirs.values()) / ours.seconds
            others = ", ".join(f"{name} {duration(seconds / units)}" for name, seconds in theirs.items())
            target = "" if must is None else f"{must:g}, {'met' if ratio >= must else 'MISSED'}"
            figures = (
                duration(ours.seconds / units),
                f"{ours.compiling:.1f} s",
                others,
                f"{ratio:,.{int(ratio < 100)}f}",
            )
            row(work, *figures, target, "agree" if agree else "DISAGREE")
            passed &= bool(agree) and ratio >= (must or 0)
    return passed
