"""How often each 95% interval of one fit covers the truth, and how often each 5% test rejects a true hypothesis."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from plants import HELD
from worlds import FUTURE, Machine

import jaxgrp
from jaxgrp.inference.trend import trend_tests

WORN = {"model": "weibull/kijima1", "scale": 100.0, "shape": 2.0, "repair": 0.3}
# A bootstrap test can reach 5% exactly when its refits and one are a multiple of 20.
REFITS, Q_REFITS = 119, 20
Q_SHARE = 20
"""The q-Weibull is slow to refit, so its test gets this many times fewer replications."""
NULLS = {
    "fit": (WORN, {"tests": ["Anderson-Darling", "Cramér-von Mises"]}),
    "as new": (WORN | {"repair": 0.0}, {"tests": ["As new"]}),
    "as old": (WORN | {"repair": 1.0}, {"tests": ["As old"]}),
    "trend": ({"model": "exponential/renewal", "scale": 100.0}, {"tests": ["Laplace", "MIL-HDBK-189"]}),
    "q": (WORN, {"model": "q-weibull/kijima1", "tests": ["tsallis_q = 1"], "refits": Q_REFITS}),
}
"""For each test, a truth under which it should reject 5% of the time."""


@jaxgrp.on_host
def worn_in_numpy(key: np.ndarray, cell: dict[str, Any]) -> tuple[np.ndarray, dict[str, float]]:
    return Machine(1, cell["shape"], cell["repair"]).record_and_future(np.random.default_rng(key), cell["events"])


@jaxgrp.on_host
def overhauled(key: np.ndarray, cell: dict[str, Any]) -> jaxgrp.History:
    log = HELD["Overhaul"].log(key)
    return jaxgrp.History.from_times(log.time, system=log.system, event=log.event.replace("PM", "planned"))


@jaxgrp.on_host
def trends(key: np.ndarray, sample: jaxgrp.pure.Sample) -> dict[str, jaxgrp.Test]:
    return {one.name: jaxgrp.Test(one.p_value) for one in trend_tests(sample.to_history())}


@jaxgrp.on_host
def nelson(key: np.ndarray, sample: jaxgrp.pure.Sample) -> dict[str, jaxgrp.Estimate]:
    curve = jaxgrp.mean_cumulative(sample.to_history())
    return {"expected": jaxgrp.Estimate(curve.mean[-1], lower=curve.lower[-1], upper=curve.upper[-1])}


@jaxgrp.on_host
def power_law_fleet(key: np.ndarray, cell: dict[str, Any]) -> jaxgrp.History:
    """Each system expects two failures by time 1, at a rate in proportion to its age."""
    rng = np.random.default_rng(key)
    counts = rng.poisson(cell["expected"], cell["events"] // 2)
    return jaxgrp.History.from_times([np.sqrt(rng.random(count)) for count in counts], end=1.0)


def intervals(replications: int, failures: list[int], out: Path) -> pd.DataFrame:
    sizes = {"replications": replications, "truth": WORN | {"events": failures}, "future": FUTURE}
    by_likelihood = [{"name": "profile", "intervals": "profile"}, {"name": "Wald"}]
    others = [
        {"name": "bootstrap", "intervals": "bootstrap", "refits": 256},
        {"name": "forecast", "method": "posterior", "forecast": True},
        {"name": "forecast without uncertainty", "forecast": True},
    ]
    ours = jaxgrp.run_study(sizes | {"estimator": by_likelihood + others}, out / "intervals")
    # The same truth from code that shares nothing with ours, as a check on the simulator and on its futures.
    checks = [one | {"name": f"{one['name']}, NumPy"} for one in (by_likelihood[0], others[1])]
    theirs = jaxgrp.run_study(sizes | {"estimator": checks}, out / "intervals in NumPy", generator=worn_in_numpy)
    design = {"replications": replications, "truth": {"expected": 2.0, "events": failures}}
    fleets = jaxgrp.run_study(design, out / "fleets", generator=power_law_fleet, estimators={"Nelson": nelson})
    return pd.concat([study.table for study in (ours, theirs, fleets)])


def tests(replications: int, failures: list[int], out: Path) -> pd.DataFrame:
    tables = []
    for name, (truth, estimator) in NULLS.items():
        design = {"truth": truth | {"events": failures}, "estimator": {"name": name, "refits": REFITS} | estimator}
        design["replications"] = max(1, replications // Q_SHARE) if name == "q" else replications
        tables.append(jaxgrp.run_study(design, out / name).table)
    design = {"replications": replications}
    fleets = jaxgrp.run_study(design, out / "overhauled", generator=overhauled, estimators={"overhauled": trends})
    return pd.concat([*tables, fleets.table.assign(events=0)]).query("kind == 'test'")


def show(table: pd.DataFrame, measure: str, among: str) -> None:
    rows = table.dropna(subset=measure)
    rows = rows.assign(share=[f"{share:.1%} of {count:,}" for share, count in rows[[measure, among]].itertuples(False)])
    print(rows.pivot_table("share", ["estimator", "parameter"], "events", "first", sort=False).fillna("").to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--failures", type=int, nargs="+", default=[20, 50, 200])
    parser.add_argument("--out", type=Path, default=Path("results"))
    options = parser.parse_args()
    given = options.replications, options.failures, options.out / "calibration"
    show(intervals(*given), "coverage", "intervals")
    show(tests(*given), "rejection", "used")


if __name__ == "__main__":
    main()
