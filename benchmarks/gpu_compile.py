"""Compile the real kernels for an H100, at the widths that the host chooses, and hold each to its budget.

To add work, give it a line in `WORK`. Its results are stand-ins, so it shows nothing of speed or accuracy.
"""

import contextlib
import os
import re
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple
from unittest import mock

import h100
import jax
import numpy as np
import own_study
import pandas as pd
from timing import header, row

import jaxgrp
from jaxgrp.inference.posterior.evaluation import hazards_by_span
from jaxgrp.models.model import bind
from jaxgrp.numerics.batching import batched, plan_layout
from jaxgrp.numerics.execution import ASSUMED_MEMORY
from jaxgrp.optimize import ParticleSwarm, minimize

FITS = 131_072
MODEL = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.KijimaI(0.3))
SERVICED = jaxgrp.Model(MODEL.baseline, jaxgrp.KijimaII(0.3))
VALUES = {"scale": 100.0, "shape": 2.0, "repair": 0.3}
EXTRAS = [jaxgrp.Repeats(0.3, 4), jaxgrp.Season(0.5, 0), jaxgrp.Change(2, 2021.5), jaxgrp.Months(0.2)]
PLANT = jaxgrp.Model(MODEL.baseline, MODEL.rule, extras=[*EXTRAS, jaxgrp.Teething(0.3, 9)])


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


def _dated_logs() -> list[jaxgrp.History]:
    frame = pd.DataFrame({"date": pd.Timestamp("2021") + pd.to_timedelta(30 * _gaps(1, 20)[0].cumsum(), "D")})
    return [jaxgrp.read(frame)] * 4096


def _plant() -> None:
    """A dated fleet, whose posterior weighs every extra."""
    days = 300 * _gaps(250, 6).cumsum(axis=1).ravel()
    frame = pd.DataFrame({"system": np.repeat(np.arange(250), 6), "event": np.tile(["failure", "PM"], 750)})
    frame["date"] = pd.Timestamp("2021") + pd.to_timedelta(days, "D")
    jaxgrp.infer(jaxgrp.read(frame, start="2021-01-01", end="2031-01-01"))


def _hazards_of_a_check() -> None:
    stack = jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], 16, axis=0), bind(MODEL, ("failure",), ()))
    with jax.enable_x64(True):
        hazards_by_span(stack, _fleet(100_000).at_capacity)


def _swarms() -> None:
    def objective(point: Any, history: jaxgrp.History) -> Any:
        return -jaxgrp.log_likelihood(jaxgrp.Model(jaxgrp.QWeibull(*point[:3]), jaxgrp.KijimaI(point[3])), history)

    box = [1, 0.1, -10, 0], [1000, 10, 1.9, 1]
    minimize(objective, *box, ParticleSwarm(), runs=4096, args=(jaxgrp.example("thermal_plant"),))


def _study(**design: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        jaxgrp.run_study({"replications": FITS, "truth": VALUES | {"events": 50}} | design, folder)


def _own_study(estimators: dict[str, Any], **design: Any) -> None:
    design = {"replications": FITS, "truth": VALUES | {"events": 50}} | design
    with tempfile.TemporaryDirectory() as folder:
        jaxgrp.run_study(design, folder, generator=own_study.weibull_gaps, estimators=estimators)


def _policies() -> None:
    fit = _known(_fleet(4))
    with mock.patch.dict(os.environ, {ASSUMED_MEMORY: "60"}):  # Or only its larger trials would go to the card.
        jaxgrp.maintain(fit, failure_cost=10, service_cost=1, service_repair=0, replacement_cost=30)


def _forecast() -> None:
    jaxgrp.forecast(_known(_fleet(5000)), horizon=365, mission=30)


def _forecast_with_crews() -> None:
    times = 100 * _gaps(100, 5).cumsum(axis=1).ravel()
    frame = pd.DataFrame({"system": np.repeat(np.arange(100), 5), "time": times, "finished": times + 1e-3})
    history = jaxgrp.read(frame, unit="days", columns={"time": "time", "finished": "finished"})
    with mock.patch.dict(os.environ, {ASSUMED_MEMORY: "60"}):
        jaxgrp.forecast(_known(history), horizon=365, crews=5, paths=20_000)


def _fleets() -> None:
    with contextlib.suppress(jaxgrp.PileUpError):  # The stand-ins say that no path is complete.
        jaxgrp.simulate_fleet(MODEL, systems=20, crews=4, repair_time=9, horizon=1000, paths=2**18)


def _cost_slopes(_: None, policy: Any, seeds: Any) -> Any:
    def cost(policy: Any, seed: Any) -> Any:
        prices = jaxgrp.Costs(failure=5.0, service=1.0)
        return jaxgrp.pure.expected_cost(jax.random.key(seed), SERVICED, policy, prices, horizon=1000.0, capacity=64)

    return jax.vmap(jax.value_and_grad(cost), (None, 0))(policy, seeds)


def _gradients() -> None:
    """A user compiles this for themselves, so it is sent to the card here."""
    with jax.enable_x64(True):
        layout = plan_layout(2**18, 2**14)
        batched(_cost_slopes, None, layout)(jaxgrp.policies.AtAge(np.float64(80)), np.arange(layout.size))


def _bootstrap() -> None:
    jaxgrp.fit(_fleet(5000)).intervals("bootstrap", refits=1000)


def _long_log() -> None:
    jaxgrp.fit(jaxgrp.History.from_gaps(_gaps(1, 100_000)[0]), "weibull/kijima2")


def _fits(model: str, in_ci: bool = False, options: dict[str, Any] | None = None, **budgets: Budget) -> Work:
    return Work(partial(_batch, model, **options or {}), budgets, in_ci)


# A budget of launches is about half as much again as the kernel takes. A first pass may never wait.
_SEARCH = Budget(250, waits=2)
_FUTURE = {"events": 5, "share": 0.25}
_POSTERIOR = {"sample_further": Budget(1200, waits=1)}
"""A forecast or advice from a fit samples it too, to see whether a default model is far better."""
WORK: dict[str, Work] = {
    "Weibull, Kijima I": _fits(
        "weibull/kijima1", True, {"level": 0.95}, weibull_first_pass=Budget(750), whole_fits=_SEARCH
    ),
    "Weibull, Kijima II": _fits("weibull/kijima2", weibull_first_pass=Budget(1200), whole_fits=_SEARCH),
    "Profile intervals": _fits(
        "weibull/kijima1",
        options={"intervals": "profile"},
        weibull_first_pass=Budget(750),
        whole_fits=_SEARCH,
        profiles_of_group=Budget(170, waits=2),
    ),
    "Exponential, renewal": _fits("exponential/renewal", weibull_first_pass=Budget(250), whole_fits=_SEARCH),
    "Gamma": _fits("gamma/kijima1", first_pass=Budget(26_000), whole_fits=Budget(1500, waits=2)),
    "Lognormal": _fits("lognormal/kijima1", first_pass=Budget(3400), whole_fits=_SEARCH),
    "Cox-Lewis": _fits("log-linear/minimal", whole_fits=Budget(100, waits=1)),
    "q-Weibull": _fits("q-weibull/kijima1", whole_fits=Budget(650, waits=8)),
    "q-Exponential": _fits("q-exponential/kijima2", whole_fits=Budget(500, waits=4)),
    "Mixed Kijima": _fits("weibull/mixed", whole_fits=Budget(600, waits=6)),
    "ARA": _fits("weibull/ara2", whole_fits=Budget(2500, waits=2)),
    "ARI": _fits("weibull/ari1", whole_fits=_SEARCH),
    "G1": _fits("weibull/geometric", first_pass=Budget(40_000), whole_fits=Budget(3000, waits=2)),
    "KLS": _fits("weibull/kijima1", options={"method": "kls"}, whole_fits=Budget(8000, waits=4)),
    "A fleet of 25,000 rows, systems differing": Work(
        lambda: jaxgrp.fit(_fleet(5000), "weibull/kijima1+heterogeneity"), {"whole_fits": Budget(950, waits=4)}
    ),
    "Its expected failures and times": Work(
        _fleet_checks, {"count_sums": Budget(300, waits=1), "miss_sums": Budget(300, waits=1)}, in_ci=True
    ),
    "Its bootstrap": Work(
        _bootstrap, {"draw_rows": Budget(650, waits=2), "weibull_first_pass": Budget(750), "whole_fits": _SEARCH}
    ),
    "Its posterior": Work(
        lambda: jaxgrp.infer(_fleet(5000)),
        _POSTERIOR | {"effects": Budget(100), "next_stage": Budget(450, waits=1)},
        in_ci=True,
    ),
    "Its forecast": Work(_forecast, _POSTERIOR | {"time": Budget(500, waits=2), "count": Budget(400, waits=3)}),
    "A dated plant's posterior": Work(
        _plant, {"sample_further": Budget(1900, waits=1), "next_stage": Budget(600, waits=1)}
    ),
    "The self-check of 100,000 systems": Work(_hazards_of_a_check, {"accumulated": Budget(100)}),
    "Posteriors of 30 gaps": Work(
        lambda: jaxgrp.infer_batch(_gaps(16_384, 30), "weibull/kijima1"), {"weigh_group": Budget(1150, waits=1)}, True
    ),
    "Default posteriors": Work(lambda: jaxgrp.infer_batch(_gaps(4096, 30)), {"weigh_group": Budget(1150, waits=1)}),
    "Spline posteriors": Work(
        lambda: jaxgrp.infer_batch(_gaps(1024, 50), "spline/kijima1"), {"weigh_group": Budget(2250, waits=1)}
    ),
    "A log of 100,000 rows": Work(_long_log, {"whole_fits": Budget(350, waits=2)}),
    "Paths": Work(
        lambda: jaxgrp.simulate(MODEL, horizon=1000, paths=2**22).times,
        {"count": Budget(320, waits=2), "record": Budget(250, waits=1)},
        in_ci=True,
    ),
    "Paths with every extra": Work(
        lambda: jaxgrp.simulate(PLANT, horizon=365, start="2021-01-01", paths=2**20).times,
        {"count": Budget(1000, waits=4), "record": Budget(650, waits=1)},
    ),
    "Posteriors with every extra": Work(
        lambda: jaxgrp.infer_batch(_dated_logs(), PLANT.name), {"weigh_group": Budget(2500, waits=1)}
    ),
    "Fits with a season": Work(
        lambda: jaxgrp.fit_batch(_dated_logs(), "weibull/kijima1+season"), {"whole_fits": Budget(350, waits=4)}
    ),
    "Swarms": Work(_swarms, {"group_of_runs": Budget(600, waits=1)}, in_ci=True),
    "A policy search": Work(
        _policies,
        _POSTERIOR
        | {"policy_totals": Budget(20_000, waits=1), "record": Budget(250, waits=1), "count": Budget(400, waits=3)},
        in_ci=True,
    ),
    "Paths under a threshold": Work(
        lambda: jaxgrp.simulate(SERVICED, horizon=1000, policy=jaxgrp.policies.AtAge(80), paths=2**22),
        {"count": Budget(330, waits=2)},
    ),
    "A policy's cost and gradient": Work(_gradients, {"cost_slopes": Budget(25_000, waits=2)}),
    "Fleets with crews": Work(_fleets, {"fleets": Budget(300, waits=1)}),
    "A forecast with crews": Work(
        _forecast_with_crews, _POSTERIOR | {"count_sharing": Budget(250, waits=1), "time": Budget(500, waits=2)}
    ),
    "A study": Work(
        _study, {"draw_rows": Budget(350, waits=1), "weibull_first_pass": Budget(750), "whole_fits": _SEARCH}
    ),
    "A user's study": Work(
        partial(_own_study, {"own": own_study.by_newton}), {"replicates_of": Budget(60)}, in_ci=True
    ),
    "A study's futures": Work(
        partial(_study, future=_FUTURE),
        {
            "draw_rows": Budget(350, waits=1),
            "own_futures": Budget(170, waits=1),
            "weibull_first_pass": Budget(750),
            "whole_fits": _SEARCH,
        },
    ),
    "A study of forecasts": Work(
        partial(_own_study, {}, replications=4096, future=_FUTURE, estimator={"method": "posterior", "forecast": True}),
        {"replicates_of": Budget(1300, waits=2)},
    ),
    "A study with mae": Work(
        partial(_study, criteria=["mae"], mae_replications=1000),
        {"draw_rows": Budget(350, waits=1), "anchored_mae": Budget(350, waits=1), "whole_fits": _SEARCH},
    ),
}


def faults_of(needs: h100.Needs, budget: Budget, memory: int) -> list[str]:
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
                faults = faults_of(needs, work.budgets.get(needs.name, _SMALL_STEP), card.call_bytes)
                members = f"{needs.members:,}" if needs.members else ""
                figures = members, f"{needs.bytes / 2**30:.2f} GiB", f"{needs.launches:,}", needs.waits
                row(name, needs.name, *figures, f"OVER in {', '.join(faults)}" if faults else "within")
                passed &= not faults
            for missing in set(work.budgets) - {needs.name for needs in noted.values()}:
                row(name, missing, "", "", "", "", "NOT SENT TO THE CARD")
                passed = False
    return passed
