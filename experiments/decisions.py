"""What following the default commands' advice costs in worlds of known truth, and how often their verdicts err."""

import argparse
import contextlib
import io
import json
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from plants import BEYOND, HELD, WITH_A_CALENDAR_ALONE, WITH_PLAIN_WEAR
from replication import replicated
from worlds import FIRST_DAY, METER_HOURS, RENEWAL, Machine, Watch, World, mixed

import jaxgrp
from jaxgrp.cli import main as command_line
from jaxgrp.decisions.basis import basis_of

WORLDS = HELD | BEYOND
MACHINES = {"random": Machine(2, 1.0, 0.0), "wearing": Machine(2, 3.0, 0.3)}
NEW_VERDICTS = ["repeats", "teething", "season", "changed"]


def command(*arguments: object) -> dict[str, Any]:
    printed, errors = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(errors),
        contextlib.suppress(SystemExit),
    ):
        command_line([*map(str, arguments), "--json"])
    if not printed.getvalue():
        raise RuntimeError(errors.getvalue())
    return json.loads(printed.getvalue())


def _reading(world: World) -> list[object]:
    if not world.dated:
        return []
    period = ["--start", FIRST_DAY.date(), "--end", (FIRST_DAY + pd.Timedelta(days=world.life)).date()]
    return period + ["--column", "date=date", "--column", "meter=meter"] * bool(world.use)


def _asking(world: World, log: pd.DataFrame) -> list[object]:
    """The user knows the costs and the life. With no service in the log, they ask about one that renews."""
    life = world.life
    if world.use:  # The life is one of use, and jaxgrp counts time at the log's own average.
        days = (pd.to_datetime(log.date) - FIRST_DAY).dt.total_seconds() / 86_400
        rises = log.assign(days=days).groupby("system")[["meter", "days"]].agg(np.ptp).sum()
        life *= METER_HOURS * rises.days / rises.meter
    options = ["--failure-cost", world.failure_cost, "--service-cost", world.service_cost, "--life", life]
    return options + ["--service-repair", 0] * (not world.usual) + ["--service-type", "PM"] * bool(world.idle_service)


def _watch(world: World, saved: Path, threshold: dict[str, Any]) -> Watch:
    """An advised threshold, with the ages reckoned as by the most probable model."""
    basis = basis_of(jaxgrp.load(saved), 1, uncertainty=False, seed=0)
    types, rule, meter = basis.history.types, basis.central.rule, basis.history.meter
    rules = {
        label: mixed(*(np.resize(values, len(types))[place] for values in (rule.repair, rule.mix)))
        for place, label in enumerate(types)
    }
    age = threshold.get("age", np.inf) * (meter.average / METER_HOURS if meter else 1)
    return Watch(rules["failure"], rules["PM"] if world.usual else RENEWAL, age, threshold.get("count", np.inf))


def fleet(name: str, seed: int) -> list[dict[str, Any]]:
    world, frame = WORLDS[name], WORLDS[name].log(seed)
    with tempfile.TemporaryDirectory() as folder:
        log, saved = Path(folder, "log.csv"), Path(folder, "posterior.json")
        frame.to_csv(log, index=False)
        verdicts = command("infer", log, *_reading(world), "--out", saved)["verdicts"]
        advice = command("maintain", saved, *_asking(world, frame))
        watch = advice["threshold"] and _watch(world, saved, advice["threshold"])
    interval, restarts, usual = advice["service_interval"], advice["repairs_restart_service"], world.usual_cost_rate()
    if advice["service_meter_interval"]:
        interval = round(advice["service_meter_interval"] / METER_HOURS + 0.5)
    cost = usual if advice["keeps_practice"] else world.cost_rate(interval, restarts)
    limits = (advice["threshold"] or advice)["cost_rate_interval"]
    row = {"world": name, "seed": seed, "interval": interval, "restarts": restarts, "threshold": float(bool(watch))}
    if watch:
        cost, plain = world.cost_rate(watch.age, watch=watch), cost
        row["against plain"] = cost / plain - 1
    row |= {question: float(verdict["answer"] == "yes") for question, verdict in verdicts.items()}
    row |= {f"chance of {question}": verdict["probability"] for question, verdict in verdicts.items()}
    row["excess"] = max(cost / world.least_cost_rate(restarts=world.systems == 1) - 1, 0)
    row["against usual"] = cost / usual - 1
    row["check failed"] = float(advice["check"]["passed"] is False)
    if not world.use:
        row["cost covered"] = float(limits[0] <= cost <= limits[1])
    if not advice["keeps_practice"] and not watch:
        row["chance of saving"] = advice["chance_of_saving"]
        row["change saved"] = float(cost < usual)
    return [row]


def machine(name: str, seed: int) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        log, saved = Path(folder, "log.csv"), Path(folder, "posterior.json")
        pd.DataFrame({"gap": MACHINES[name].gaps(np.random.default_rng(seed), 30)[0]}).to_csv(log, index=False)
        row = {"machine": name, "wear": command("infer", log, "--out", saved)["verdicts"]["wear"]["answer"] == "yes"}
        if name == "random":  # At these costs, a service that renews pays for itself under even slight wear.
            advice = command("maintain", saved, "--failure-cost", 10, "--service-cost", 1, "--service-repair", 0)
            row["service advised"] = float(bool(advice["threshold"]) or not advice["run_to_failure"])
    return [row]


def report_fleets(logs: int, first: int, only: str, out: Path) -> bool:
    cases = [(name, first + seed) for name in WORLDS if re.search(only, name) for seed in range(logs)]
    by_world = replicated(fleet, cases, out / "decisions.csv").groupby("world", sort=False)
    columns = ["excess", "against usual", "check failed", "cost covered", "change saved", "threshold", "against plain"]
    means = by_world.mean(numeric_only=True).reindex(columns=[*columns, "wear", "service_helps", *NEW_VERDICTS])
    means.insert(1, "median", by_world.excess.median())
    print(means.to_string(float_format="{:.1%}".format, na_rep=""))

    def of(names: Iterable[str]) -> pd.DataFrame:
        return means[means.index.isin(list(names))]

    held = of(HELD)
    print(f"\nOver the worlds that the models hold: excess {held.excess.mean():.1%}, ", end="")
    print(f"check failed {held['check failed'].mean():.1%}.\n")
    misses = {
        "an excess over 8%": (held.excess > 0.08).any(),
        "a mean excess over 4%": held.excess.mean() > 0.04,
        "advice that costs 10% more than present practice": (of(BEYOND)["against usual"] > 0.1).any(),
        "wear claimed for the calendar": (of(WITH_A_CALENDAR_ALONE).wear > 0.05).any(),
        "an extra claimed for plain wear": (of(WITH_PLAIN_WEAR)[NEW_VERDICTS] > 0.05).any(axis=None),
        "wear missed": (of(["Overhaul"]).wear < 0.9).any(),
        "true models failing their check": held["check failed"].mean() > 0.1,
    }
    for miss in filter(misses.get, misses):
        print(f"Found {miss}.")
    return not any(misses.values())


def report_machines(logs: int, first: int, out: Path) -> bool:
    rows = replicated(
        machine, [(name, first + seed) for name in MACHINES for seed in range(logs)], out / "verdicts.csv"
    )
    shares = rows.groupby("machine").mean()
    print(shares.to_string(float_format="{:.1%}".format))
    return bool(shares.loc["random"].max() <= 0.05 and shares.loc["wearing", "wear"] >= 0.85)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=40, help="logs for each world")
    parser.add_argument("--machines", type=int, default=200, help="logs for each single machine")
    parser.add_argument("--first-seed", type=int, default=100, help="lower ones served to set the thresholds of advice")
    parser.add_argument("--only", default="", help="a regular expression for the names of the worlds")
    parser.add_argument("--out", type=Path, default=Path("results"))
    given = parser.parse_args()
    passed = [report_fleets(given.fleets, given.first_seed, given.only, given.out)] if given.fleets else []
    passed += [report_machines(given.machines, given.first_seed, given.out)] if given.machines else []
    if not all(passed):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
