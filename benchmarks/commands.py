"""Whole commands, in units of S: the time of a process that imports SurPyval and fits the thermal plant."""

import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peers
from timing import duration, header, row, verdict

import jaxgrp

LOGS = Path(__file__).parents[1] / "tests" / "fixtures" / "logs"
COSTS = ("--failure-cost", 6000, "--service-cost", 2500)
FIELD_DATA = "JAXGRP_FIELD_DATA"
_COUNT_COMPILATIONS = """
import jax, jaxgrp.cli
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
try:
    jaxgrp.cli.main()
finally:
    print(sum(event.endswith("backend_compile_duration") for event in events))
"""
# A process's peak memory starts from its parent's, so a small one stands between.
_LAUNCH = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:])
print("", time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(code)
"""


class Finished(NamedTuple):
    seconds: float
    mebibytes: float
    out: str


class Command(NamedTuple):
    work: str
    arguments: tuple[Any, ...]
    most: float
    """In S."""
    cache: str = "filled"
    """Or `empty`; or `as it is`, in which case the command must compile nothing."""
    repeats: int = 5
    most_mebibytes: float = np.inf


def python(*arguments: Any, folder: Path) -> Finished:
    """A process of its own, which works and keeps its compile cache in `folder`."""
    line, environment = [sys.executable, *map(str, arguments)], os.environ | {"JAXGRP_CACHE": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCH, *line], capture_output=True, text=True, cwd=folder, env=environment
    )
    if done.returncode:
        raise RuntimeError(f"{line} failed: {done.stderr}")
    seconds, peak = map(float, done.stderr.split()[-2:])
    return Finished(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), done.stdout)


def write_fleet(target: Path) -> int:
    """5,000 unequal systems that wear, with a yearly service. Gives the number of failures and services."""
    rule = jaxgrp.KijimaII({"failure": 0.8, "PM": 0.2})
    truth = jaxgrp.Model(jaxgrp.Weibull(200.0, 2.0), rule, heterogeneity=0.2)
    frame = jaxgrp.simulate(truth, horizon=1825, paths=5000, service_every=365, service_type="PM").to_frame()
    frame.to_csv(target, index=False)
    return int((frame["event"] != "end").sum())


def commands(folder: Path) -> Iterator[Command]:
    thermal, overhauled = folder / "thermal.csv", LOGS / "overhauled.csv"
    yield Command("`compare`, thermal plant, empty cache", ("compare", thermal), np.inf, "empty", 3)
    yield Command("`compare` again", ("compare", thermal), 2, "as it is")
    yield Command("`compare`, another machine (38 rows)", ("compare", "example:angiograph"), 2)
    yield Command("`compare`, a small fleet", ("compare", LOGS / "fleet_gaps.csv", "--column=gap=time"), 2, "as it is")
    yield Command("`fit`, thermal plant", ("fit", thermal), 1)
    yield Command("`infer`, overhauled fleet", ("infer", overhauled), 2)
    yield Command("`forecast`, the same", ("forecast", overhauled, "--horizon", 365), 2)
    yield Command("`maintain`, the same", ("maintain", overhauled, *COSTS), 2)
    if (engines := Path(os.environ.get(FIELD_DATA, ""), "offroad_engines.csv").resolve()).exists():
        yield Command("`report`, off-road engines", ("report", engines), 5, repeats=3)
    else:
        row("`report`, off-road engines", f"Not run: set {FIELD_DATA}", "", "", "", "")
    work = f"`report`, 5,000 systems with {write_fleet(folder / 'fleet.csv'):,} events"
    yield Command(work, ("report", "fleet.csv", *COSTS), 40, repeats=1, most_mebibytes=2048)


def measure(command: Command, folder: Path) -> bool:
    """The yardstick runs before and after each repeat, so that a noisy machine slows both alike."""

    def yardstick() -> float:
        return python("-c", peers.SURPYVAL_SCRIPT, "thermal.csv", folder=folder).seconds

    compiled = 0
    if command.cache == "filled":
        python("-m", "jaxgrp", *command.arguments, folder=folder)
    elif command.cache == "as it is":
        compiled = int(python("-c", _COUNT_COMPILATIONS, *command.arguments, folder=folder).out.split()[-1])
    runs, units = [], [yardstick()]
    for _ in range(command.repeats):
        if command.cache == "empty":
            shutil.rmtree(folder / "kernels", ignore_errors=True)
        runs.append(python("-m", "jaxgrp", *command.arguments, folder=folder))
        units.append(yardstick())
    seconds, unit = statistics.median(run.seconds for run in runs), statistics.median(units)
    peak = max(run.mebibytes for run in runs)
    met = seconds <= command.most * unit and peak <= command.most_mebibytes and not compiled
    target = f"{command.most:g} S"
    if command.cache == "as it is":
        target += f" and no compiling ({compiled} kernels)" if compiled else " and no compiling"
    if command.most_mebibytes < np.inf:
        target += f" and {command.most_mebibytes:,.0f} MiB"
    figures = duration(seconds), duration(unit), f"{seconds / unit:.1f}", f"{peak:,.0f} MiB"
    row(command.work, *figures, verdict(target, met) if command.most < np.inf else "")
    return met


def report() -> bool:
    header("Commands", "Work", "Time", "S", "In S", "Peak memory", "Target")
    compileall.compile_dir(Path(jaxgrp.__file__).parent, quiet=1)  # As installing does, and did for SurPyval.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "thermal.csv", jaxgrp.example("thermal_plant").gaps, "%.3f", header="gap", comments="")
        theirs = float(python("-c", peers.SURPYVAL_SCRIPT, "thermal.csv", folder=folder).out)
        met = [measure(command, folder) for command in commands(folder)]
        ours = json.loads(python("-m", "jaxgrp", "fit", "thermal.csv", "--json", folder=folder).out)["log_likelihood"]
    agree = abs(ours - theirs) < 1e-3
    print(f"\nThe two fits of the thermal plant {'agree' if agree else 'DISAGREE'}.")
    return all(met) and agree
