"""How often the default forecast's 95% intervals hold what then happens."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from worlds import FUTURE, Machine

import jaxgrp

TRUTHS = {
    "Random": Machine(2, 1.0, 0.0),
    "I, 2, 0.3": Machine(1, 2.0, 0.3),
    "I, 1.3, 0.8": Machine(1, 1.3, 0.8),
    "As old, 2": Machine(2, 2.0, 1.0),
    "I, 3, 0.05": Machine(1, 3.0, 0.05),
    "As new, 2": Machine(2, 2.0, 0.0),
    "II, 2, 0.6": Machine(2, 2.0, 0.6),
    "II, 3, 0.3": Machine(2, 3.0, 0.3),
    "II, 0.7, 0.3": Machine(2, 0.7, 0.3),
}
TIMES = ["wait[1]", "wait[5]"]


@jaxgrp.on_host
def in_numpy(key: np.ndarray, cell: dict[str, Any]) -> tuple[np.ndarray, dict[str, float]]:
    machine = TRUTHS[cell["machine"]]
    # Each cell has luck of its own, so that the table is not one sample seen 36 times.
    rng = np.random.default_rng([*key, cell["events"], list(TRUTHS).index(cell["machine"])])
    gaps, future = machine.record_and_future(rng, cell["events"])
    return gaps, future | {"shape": machine.shape}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=1000)
    parser.add_argument("--failures", type=int, nargs="+", default=[10, 20, 50, 200])
    parser.add_argument("--truths", nargs="+", choices=TRUTHS, default=list(TRUTHS))
    parser.add_argument("--out", type=Path, default=Path("results"))
    given = parser.parse_args()
    design = {
        "replications": given.histories,
        "truth": {"machine": given.truths, "events": given.failures},
        "future": FUTURE,
        "estimator": {"model": "default", "method": "posterior", "forecast": True},
    }
    study = jaxgrp.run_study(design, given.out / "forecasts", generator=in_numpy)
    rows = study.table[study.table.parameter.isin([*TIMES, "count", "shape"])]
    coverage = rows.pivot_table("coverage", ["true_machine", "events"], "parameter", sort=False)
    print(coverage.to_string(float_format="{:.1%}".format))
    print(f"Each is of {rows.intervals.min():,} intervals or more. {len(study.failed()):,} replicates failed.")
    within = (coverage[[*TIMES, "count"]] >= 0.92).all(axis=1) & (coverage[TIMES] <= 0.98).all(axis=1)
    met = within.groupby("true_machine", sort=False).all()
    print(f"Within the targets at every size: {'; '.join(met.index[met]) or 'none'}.")
    if met.sum() < min(4, len(met)):
        raise SystemExit("Too few truths meet the targets.")


if __name__ == "__main__":
    main()
