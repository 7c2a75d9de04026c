"""Accuracy and speed on the accelerator, beside this machine's CPU. NumPy and closed forms judge the answers.

Run as a script, it measures whatever JAX finds, and prints a line of JSON for each piece of work.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import exhaustive
import independent
import jax
import numpy as np
from scipy import stats
from timing import Timed, duration, header, ratio, row, timed

import jaxgrp
from jaxgrp.numerics.execution import ASSUMED_MEMORY, accelerator
from jaxgrp.optimize import ParticleSwarm, minimize

FITS, GAMMA_FITS, JUDGED = 131_072, 4096, 20
TRUTH = {"model": "weibull/kijima1", "scale": 100.0, "shape": 2.0, "repair": 0.3, "events": 50}
MINIMAL = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.Minimal())


class Measured(NamedTuple):
    seconds: float
    compiling: float
    check: str
    right: bool


def _measured(run: Timed, check: str, right: Any) -> Measured:
    return Measured(run.seconds, run.compiling, check, bool(right))


def _fits(model: str, baseline: jaxgrp.Baseline, count: int) -> Measured:
    """An independent likelihood scores the estimates. They may beat the exhaustive search, which can miss a peak."""
    gaps = jaxgrp.simulate(jaxgrp.Model(baseline, jaxgrp.KijimaI(0.3)), events=50, paths=count).gaps
    run = timed(lambda: jaxgrp.fit_batch(gaps, model), 1)
    estimates = run.result.to_frame()[list(run.result.parameters)][:JUDGED].to_dict("records")
    scores = np.array([independent.log_likelihood(model, *pair) for pair in zip(gaps, estimates, strict=False)])
    behind = np.max([exhaustive.best(model, one) for one in gaps[:JUDGED]] - scores)
    right = behind < 1e-3 and np.allclose(scores, run.result.log_likelihood[:JUDGED], rtol=1e-8)
    return _measured(run, f"{JUDGED} are at most {max(behind, 0):.0e} behind an exhaustive search", right)


@cache
def _timed_study(precision: str) -> Timed:
    def work() -> Any:
        with tempfile.TemporaryDirectory() as folder:
            return jaxgrp.run_study({"replications": FITS, "precision": precision, "truth": TRUTH}, folder).replicates()

    return timed(work, 1)


def study() -> Measured:
    """Its mean log-likelihood, against that of fits to histories that NumPy drew."""
    run, rng, age, gaps = _timed_study("float64"), np.random.default_rng(0), np.zeros(FITS), []
    for _ in range(TRUTH["events"]):
        gaps.append(np.sqrt(age**2 + TRUTH["scale"] ** 2 * rng.exponential(size=FITS)) - age)
        age = age + TRUTH["repair"] * gaps[-1]
    ours, theirs = run.result.log_likelihood, jaxgrp.fit_batch(np.transpose(gaps)).log_likelihood
    errors = abs(ours.mean() - np.nanmean(theirs)) / (ours.std() * np.sqrt(2 / FITS))
    return _measured(run, f"{errors:.1f} standard errors from NumPy's histories", errors < 5)


def rough_study() -> Measured:
    run = _timed_study("float32")
    drift = np.abs(run.result.log_likelihood - _timed_study("float64").result.log_likelihood)
    beyond = np.sum(~(drift <= 1e-3))
    check = f"log-likelihoods differ by a median of {np.median(drift):.0e}, {beyond} by over 1e-3"
    return _measured(run, check, beyond < 0.002 * FITS)


@cache
def _fleet() -> np.ndarray:
    """The gaps of 20,000 systems."""
    return jaxgrp.simulate(MINIMAL, events=5, paths=20_000).gaps


def fleet_fit() -> Measured:
    history = jaxgrp.History.from_gaps(list(_fleet()))
    run = timed(lambda: jaxgrp.fit(history), 1)
    theirs = sum(independent.log_likelihood("weibull/kijima1", gaps, run.result.parameters) for gaps in _fleet())
    miss, shape = abs(theirs - run.result.log_likelihood), run.result.parameters["shape"]
    check = f"shape {shape:.3f}, for 2; log-likelihood {miss:.0e} from NumPy's"
    return _measured(run, check, miss < 1e-3 and abs(shape - 2) < 0.05)


def fleet_counts() -> Measured:
    """Under minimal repair a system expects its cumulative hazard."""
    history, exact = jaxgrp.History.from_gaps(list(_fleet())), np.sum((_fleet().sum(axis=1) / 100) ** 2)
    run = timed(lambda: jaxgrp.expected_failures(MINIMAL, history, replications=64), 1)
    miss = abs(run.result.expected[-1] / exact - 1)
    return _measured(run, f"{miss:.2%} from the exact count", miss < 0.005)


def paths() -> Measured:
    """Under minimal repair the count is Poisson, here with mean 25."""
    run = timed(lambda: jaxgrp.simulate(MINIMAL, horizon=500, paths=2**22), 1)
    mean, error = run.result.mean, run.result.error
    return _measured(run, f"{mean:.3f} ± {error:.3f} failures, for 25", abs(mean - 25) < 5 * error)


def _weibull(point: jax.Array, history: jaxgrp.History) -> jax.Array:
    return -jaxgrp.log_likelihood(jaxgrp.Model(jaxgrp.Weibull(*point[:2]), jaxgrp.KijimaI(point[2])), history)


def swarms() -> Measured:
    history, algorithm = jaxgrp.example("angiograph"), ParticleSwarm(steps=500, patience=None)
    run = timed(lambda: minimize(_weibull, [1, 0.1, 0], [1000, 10, 1], algorithm, runs=512, args=(history,)), 1)
    miss = abs(exhaustive.best_weibull(history.gaps, 1) + run.result.values.min())
    return _measured(run, f"the best is {miss:.0e} from NumPy's", miss < 1e-3)


def bootstrap() -> Measured:
    """The estimate of an exponential scale from n gaps has a gamma distribution."""
    fit = jaxgrp.fit(jaxgrp.example("angiograph"), "exponential/renewal")
    seeds = itertools.count()  # A fit remembers the intervals of a seed.
    run = timed(lambda: fit.intervals("bootstrap", refits=20_000, seed=next(seeds)), 1)
    gaps, scale = fit.history.failures, fit.parameters["scale"]
    exact = stats.gamma.ppf([0.025, 0.975], gaps, scale=scale / gaps)
    miss = np.max(np.abs(np.array(run.result["scale"].pieces[0]) / exact - 1))
    return _measured(run, f"limits {miss:.1%} from the exact ones", miss < 0.02)


WORK: dict[str, Callable[[], Measured]] = {
    f"{FITS:,} Weibull fits": partial(_fits, "weibull/kijima1", jaxgrp.Weibull(100.0, 2.0), FITS),
    f"{GAMMA_FITS:,} gamma fits": partial(_fits, "gamma/kijima1", jaxgrp.Gamma(100.0, 3.0), GAMMA_FITS),
    f"A study of {FITS:,}": study,
    "The same in float32": rough_study,
    "A fit of 20,000 systems": fleet_fit,
    "Their expected failures": fleet_counts,
    "4,194,304 paths": paths,
    "512 swarms of 500 steps": swarms,
    "A bootstrap of 20,000 refits": bootstrap,
}


def _on_the_cpu() -> Iterator[Measured]:
    """In a process that does not see the accelerator."""
    environment = {name: value for name, value in os.environ.items() if name != ASSUMED_MEMORY}
    printed = subprocess.check_output([sys.executable, __file__], env=environment | {"JAX_PLATFORMS": "cpu"})
    return (Measured(*json.loads(line)) for line in printed.splitlines())


def _checked(run: Measured) -> str:
    return run.check if run.right else f"{run.check}: WRONG"


def report(allow_cpu: bool = False) -> bool:
    if jax.default_backend() == "cpu" and not allow_cpu:
        sys.exit("JAX fell back to the CPU. Check the GPU's driver and JAX's CUDA extra, or pass --allow-cpu.")
    started, runs = time.monotonic(), []
    header(", ".join(device.device_kind for device in jax.local_devices()), "Work", "Time", "Compiling", "Check")
    for name, measure in WORK.items():
        runs.append(run := measure())
        row(name, duration(run.seconds), f"{run.compiling:.1f} s", _checked(run))
    if accelerator():
        header("This machine's CPU", "Work", "Time", "Compiling", "Check", "The accelerator's lead")
        for name, ours, run in zip(WORK, tuple(runs), _on_the_cpu(), strict=True):
            row(name, duration(run.seconds), f"{run.compiling:.1f} s", _checked(run), ratio(run.seconds / ours.seconds))
            runs.append(run)
    print(f"\nThis took {time.monotonic() - started:.0f} s.")
    return all(run.right for run in runs)


if __name__ == "__main__":
    for measure in WORK.values():
        print(json.dumps(measure()), flush=True)
