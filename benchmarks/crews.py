"""Fleets that share crews, beside farofa's."""

import numpy as np
from timing import alternately, batch_ratios, duration, header, ratio, row, verdict

import jaxgrp

SCALE, SHAPE, REPAIR, REPAIR_TIME, HORIZON = 1000.0, 2.0, 0.3, 48.0, 8760.0
FLEETS = {(7, 2): (20_000, 400), (20, 4): (8000, 150), (100, 18): (1000, 30)}
"""By systems and crews: our paths, and farofa's."""
_TARGET = 20


def _ours(systems: int, crews: int, paths: int) -> np.ndarray:
    model = jaxgrp.Model(jaxgrp.Weibull(SCALE, SHAPE), jaxgrp.KijimaI(REPAIR))
    fleet = {"systems": systems, "crews": crews, "repair_time": jaxgrp.Exponential(REPAIR_TIME)}
    return jaxgrp.simulate_fleet(model, horizon=HORIZON, paths=paths, **fleet).availability


def _farofas(systems: int, crews: int, paths: int) -> np.ndarray:
    from farofa import Fleet

    fleet = Fleet(systems, crews)
    fleet.set_failure_dist("weibull_grp", SCALE, SHAPE, REPAIR)
    fleet.set_repair_dist("exponential", 1 / REPAIR_TIME)
    fleet.set_mission_time(HORIZON)
    return np.asarray(fleet.simulate(paths, seed=0).device_uptime).mean(axis=1) / HORIZON


def _compare(size: tuple[int, int], paths: int, their_paths: int) -> bool:
    ours, theirs = alternately([lambda: _ours(*size, paths), lambda: _farofas(*size, their_paths)], 3)
    error = np.hypot(*(one.result.std() / len(one.result) ** 0.5 for one in (ours, theirs)))
    agree = abs(ours.result.mean() - theirs.result.mean()) < 4 * error
    scaled = theirs.seconds * paths / their_paths
    lead = scaled / ours.seconds
    row(
        "{} systems, {} crews".format(*size),
        f"{ours.result.mean():.4f} and {theirs.result.mean():.4f}" + ", DISAGREE" * (not agree),
        duration(ours.seconds / paths),
        duration(scaled / paths),
        ratio(lead),
        *batch_ratios(lambda: _ours(*size, paths), ours, scaled),
        verdict(_TARGET, lead >= _TARGET),
    )
    return bool(agree and lead >= _TARGET)


def report() -> bool:
    columns = ("Fleet", "Availability", "jaxgrp", "farofa", "Ratio", "On one core", "With compiling", "Target")
    header("A year of a fleet, each path", *columns)
    met = [_compare(size, *paths) for size, paths in FLEETS.items()]
    return all(met)
