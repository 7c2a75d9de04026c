"""The working tree beside an earlier commit. Their calls alternate, so that a noisy machine slows both alike."""

import compileall
import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import workloads
from timing import duration, header, row

ROOT = Path(__file__).parents[1]
_LEAST_PAIRS, _LEAST_SECONDS, _LONG_SECONDS = 5, 2.0, 10.0
_NOISE = 1.15
Version = Callable[[str], dict[str, Any]]


@contextlib.contextmanager
def served(source: Path | str) -> Iterator[Version]:
    line, environment = [sys.executable, workloads.__file__], os.environ | {"PYTHONPATH": str(source)}
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment) as process:

        def call(name: str) -> dict[str, Any]:
            print(name, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield call


def compare_speed(name: str, versions: tuple[Version, Version]) -> bool:
    first = [version(name) for version in versions]
    pairs, started = [], time.monotonic()
    while (spent := time.monotonic() - started) < _LEAST_SECONDS or (
        len(pairs) < _LEAST_PAIRS and spent < _LONG_SECONDS
    ):
        pairs.append([version(name)["seconds"] for version in versions])
    before, now = np.transpose(pairs)
    ratio = np.median(now / before)
    agree = first[0]["result"] is None or np.isclose(first[0]["result"], first[1]["result"], rtol=1e-6)
    firsts = " and ".join(f"{call['seconds']:.1f} s" for call in first)
    verdict = ("" if ratio <= _NOISE else ", SLOWER") + ("" if agree else ", DISAGREE")
    row(name, duration(np.median(before)), duration(np.median(now)), f"{ratio:.2f}{verdict}", firsts)
    return not verdict


def compare_optima(model: str, versions: tuple[Version, Version]) -> bool:
    with ThreadPoolExecutor() as pool:
        found = np.array(list(pool.map(lambda version: version(model)["result"], versions)))
    before, now = np.sum(found > found.max(axis=(0, 1)) - 1e-3, axis=2)
    row(model, *(f"{old:,} and {new:,}" for old, new in zip(before, now, strict=True)))
    return bool(np.all(now >= before))


def report(commit: str = "HEAD", only: str = "") -> bool:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "jaxgrp"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for source in (Path(folder), ROOT):  # As installing does, so that no command spends its time on this.
            compileall.compile_dir(source / "jaxgrp", quiet=1)
        with served(folder) as before, served(ROOT) as now:
            header(f"Beside {commit}", "Work", commit, "Now", "Ratio", "First calls")
            passed = [compare_speed(name, (before, now)) for name in workloads.TIMED if re.search(only, name)]
            header(
                "Of 1,000 histories, fits that reach the best that either version found",
                "Model",
                "`fit`",
                "`fit_batch`",
            )
            passed += [compare_optima(model, (before, now)) for model in workloads.OPTIMA if re.search(only, model)]
    return all(passed)
