"""Compile the real kernels for an H100, at the widths that the host chooses, and hold each to its budget.

To add work, give it a line in `WORK`. Its results are stand-ins, so it shows nothing of speed or accuracy.
"""

import re
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import h100
import numpy as np
from timing import header, row

import jaxgrp
from jaxgrp.optimize import ParticleSwarm, minimize

FITS = 131_072
MODEL = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.KijimaI(0.3))
VALUES = {"scale": 100.0, "shape": 2.0, "repair": 0.3}


class Budget(NamedTuple):
    """Of one kernel. Its memory must also be within one call's share of the card, with no float scatter-add."""

    launches: int
    waits: int = 0


_SMALL_STEP = Budget(200)
"""For a kernel that is not named: one that builds, gathers or summarises arrays."""


class Work(NamedTuple):
    run: Callable[[], Any]
    budgets: dict[str, Budget]
    """Each of these kernels must be met."""
    in_ci: bool = False


@cache
def _gaps(histories: int, events: int) -> np.ndarray:
    return np.random.default_rng(0).weibull(2.0, (histories, events))


@cache
def _fleet(systems: int) -> jaxgrp.History:
    """Of 5 failures each."""
    return jaxgrp.History.from_gaps(list(100 * _gaps(systems, 5)))


def _batch(model: str, **options: Any) -> None:
    jaxgrp.fit_batch(_gaps(FITS, 50), model, **options)


def _known(history: jaxgrp.History) -> Any:
    return jaxgrp.fit(history, fix=VALUES)


def _fleet_checks() -> None:
    for simulate in (jaxgrp.expected_failures, jaxgrp.expected_times):
        simulate(MODEL, _fleet(5000), replications=80)


def _swarms() -> None:
    def objective(point: Any, history: jaxgrp.History) -> Any:
        return -jaxgrp.log_likelihood(jaxgrp.Model(jaxgrp.QWeibull(*point[:3]), jaxgrp.KijimaI(point[3])), history)

    box = [1, 0.1, -10, 0], [1000, 10, 1.9, 1]
    minimize(objective, *box, ParticleSwarm(), runs=4096, args=(jaxgrp.example("thermal_plant"),))


def _study(**design: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        jaxgrp.run_study({"replications": FITS, "truth": VALUES | {"events": 50}} | design, folder)


def _policies() -> None:
    jaxgrp.maintain(_known(_fleet(4)), failure_cost=10, service_cost=1, service_repair=0, replacement_cost=30)


def _fits(model: str, launches: int, waits: int, in_ci: bool = False, **options: Any) -> tuple[str, Work]:
    name = " ".join([f"Fits of {model}", *options.values()])
    return name, Work(partial(_batch, model, **options), {"whole_fits": Budget(launches, waits)}, in_ci)


X = Budget(10**9, 99)
_WEIBULL = {"first_pass": Budget(10**9), "whole_fits": X}
WORK: dict[str, Work] = dict(
    [
        ("Fits of weibull/kijima1", Work(partial(_batch, "weibull/kijima1", level=0.95), _WEIBULL, True)),
        ("Fits of weibull/kijima2", Work(partial(_batch, "weibull/kijima2"), _WEIBULL, True)),
        ("Fits of exponential/renewal", Work(partial(_batch, "exponential/renewal"), {"first_pass": Budget(10**9)})),
        _fits("gamma/kijima1", *X, in_ci=True),
        _fits("lognormal/kijima1", *X),
        _fits("log-linear/minimal", *X),
        _fits("q-weibull/kijima1", *X),
        _fits("q-exponential/kijima2", *X),
        _fits("weibull/mixed", *X),
        _fits("weibull/ara2", *X),
        _fits("weibull/ari1", *X),
        _fits("weibull/geometric", *X),
        _fits("weibull/kijima1", *X, method="kls"),
        (
            "A fleet of 25,000 rows, systems differing",
            Work(lambda: jaxgrp.fit(_fleet(5000), "weibull/kijima1+heterogeneity"), {"whole_fits": X}),
        ),
        ("Its expected failures and times", Work(_fleet_checks, {"count_sums": X, "miss_sums": X}, True)),
        ("Its bootstrap", Work(lambda: _known(_fleet(5000)).intervals("bootstrap", refits=1000), {"draw_rows": X})),
        ("Its posterior", Work(lambda: jaxgrp.infer(_fleet(5000)), {"sums": X, "sums_by_life": X, "effects": X}, True)),
        (
            "Its forecast",
            Work(
                lambda: jaxgrp.forecast(_known(_fleet(5000)), horizon=365, mission=30),
                {"present": X, "time": X, "count": X},
                True,
            ),
        ),
        (
            "A log of 100,000 rows",
            Work(
                lambda: jaxgrp.fit(jaxgrp.History.from_gaps(_gaps(1, 100_000)[0]), "weibull/kijima2"), {"whole_fits": X}
            ),
        ),
        (
            "Paths",
            Work(lambda: jaxgrp.simulate(MODEL, horizon=1000, paths=2**22).times, {"count": X, "record": X}, True),
        ),
        ("Swarms", Work(_swarms, {"group_of_runs": X})),
        ("A policy search", Work(_policies, {"policy_totals": X}, True)),
        (
            "A study with mae",
            Work(
                partial(_study, criteria=["mae"], mae_replications=1000),
                {"draw_rows": X, "anchored_mae": X, **_WEIBULL},
                True,
            ),
        ),
    ]
)


def _faults(needs: h100.Needs, budget: Budget, memory: int) -> list[str]:
    over = {
        "memory": needs.bytes > memory,
        "launches": needs.launches > budget.launches,
        "waits": needs.waits > budget.waits,
        "float scatter-adds": needs.float_scatter_adds > 0,
    }
    return [name for name, passed in over.items() if passed]


def report(only: str = "", short: bool = False) -> bool:
    chosen = {name: work for name, work in WORK.items() if re.search(only, name) and (work.in_ci or not short)}
    passed = bool(chosen)
    with h100.attached() as (card, noted), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about the stand-ins.
        title = f"Compiled for an H100, where a call may take {card.call_bytes / 2**30:g} GiB"
        header(title, "Work", "Kernel", "Members", "Memory", "Launches", "Loops that wait", "Budget")
        for name, work in chosen.items():
            noted.clear()
            work.run()
            for needs in noted.values():
                faults = _faults(needs, work.budgets.get(needs.name, _SMALL_STEP), card.call_bytes)
                members = f"{needs.members:,}" if needs.members else ""
                figures = members, f"{needs.bytes / 2**30:.2f} GiB", f"{needs.launches:,}", needs.waits
                row(name, needs.name, *figures, f"OVER in {', '.join(faults)}" if faults else "within")
                passed &= not faults
            for missing in set(work.budgets) - {needs.name for needs in noted.values()}:
                row(name, missing, "", "", "", "", "NOT SENT TO THE CARD")
                passed = False
    return passed
