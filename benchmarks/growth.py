"""Time and memory against the size of the data. Each size runs in a process of its own."""

import json
import resource
import subprocess
import sys

import numpy as np
from timing import duration, header, row, timed

import jaxgrp

SIZES = (1_000, 10_000, 100_000)
SHAPES = ("gaps in one history", "systems of 5", "systems, one holding half the failures")
_SLACK = 1.5


def history(shape: str, size: int, rule: type) -> jaxgrp.History:
    model = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), rule(0.3))

    def gaps(paths: int, events: int) -> list[np.ndarray]:
        return list(jaxgrp.simulate(model, paths=paths, events=events, seed=events).gaps)

    fleets = (lambda: gaps(1, size), lambda: gaps(size, 5), lambda: gaps(size - 1, 1) + gaps(1, size))
    return jaxgrp.History.from_gaps(fleets[SHAPES.index(shape)]())


def measure(shape: str, size: int, rule: int) -> dict[str, float]:
    data = history(shape, size, (jaxgrp.KijimaI, jaxgrp.KijimaII)[rule - 1])
    run = timed(lambda: jaxgrp.fit(data, f"weibull/kijima{rule}"), 3 if size < SIZES[-1] else 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": run.seconds, "peak": peak, "converged": run.result.status == "converged"}


def report() -> bool:
    header("Growth", "One fit of this many", *(f"{size:,}" for size in SIZES), "Time grew")
    passed = True
    for shape in SHAPES:
        for rule in (1, 2):
            lines = ([sys.executable, __file__, shape, str(size), str(rule)] for size in SIZES)
            runs = [json.loads(subprocess.check_output(line)) for line in lines]
            grew, limit = runs[-1]["seconds"] / runs[0]["seconds"], _SLACK * SIZES[-1] / SIZES[0]
            cells = (
                f"{duration(r['seconds'])}, {r['peak']:.0f} MiB{'' if r['converged'] else ', NOT CONVERGED'}"
                for r in runs
            )
            row(f"{shape}, Kijima {'I' * rule}", *cells, f"{grew:.0f}-fold")
            passed &= grew <= limit and all(r["converged"] for r in runs)
    return passed


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], *map(int, sys.argv[2:]))))
