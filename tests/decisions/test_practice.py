"""The planned work that a log shows, and advice that must beat it."""

import numpy as np
import pytest
from common import OVERHAULED
from plants import HELD

import jaxgrp
from jaxgrp import History
from jaxgrp.inference.routines import routines


@pytest.mark.parametrize(
    ("times", "events", "expected"),
    [
        ([98, 150, 200, 303, 400, 430], "pfpppe", (102, False, True)),
        ([700, 800, 850, 900, 1000, 1050], "ppfppe", (100, False, True)),
        ([30, 130, 190, 290, 370, 470, 570, 600], "fpfpfppe", (100, True, True)),
        ([100, 900, 2000], "pfe", (np.inf, False, True)),
    ],
    ids=["regular", "begun late", "restarted by repairs", "done once"],
)
def test_present_practice_is_read_from_the_log(times, events, expected):
    kinds = [{"p": "planned", "f": "failure", "e": "end"}[letter] for letter in events]
    (routine,) = routines(History.from_times(times, event=kinds)).values()
    assert (routine.every, routine.restarts, routine.regular) == expected


def known_wear(history, repairs):
    values = {"scale": 100, "shape": 2} | {f"repair[{label}]": value for label, value in repairs.items()}
    return jaxgrp.fit(history, "weibull/kijima2", repair_by_type=True, fix=values)


@pytest.mark.slow
def test_routine_replacements_go_on():
    events = ["failure", "planned", "new", "failure", "planned", "new", "failure", "end"]
    history = History.from_times([50, 100, 200, 260, 300, 400, 420, 450], event=events)
    fit = known_wear(history, {"failure": 1, "planned": 1})
    ahead = jaxgrp.forecast(fit, horizon=400)
    assert ahead.fleet_failures.mean == pytest.approx(2 * 2.0**2, rel=0.01)
    assert "a replacement every 200" in ahead.headlines()[0]
    advice = jaxgrp.maintain(fit, failure_cost=1, replacement_cost=1)
    assert advice.replacement_age == pytest.approx(100, rel=0.03)
    assert advice.against_practice.rival_rate == pytest.approx((4 + 1) / 200, rel=1e-6)


def test_a_routine_replacement_that_is_already_best_is_kept():
    events = ["failure", "planned", "new", "failure", "planned", "new", "failure", "end"]
    history = History.from_times([50, 100, 200, 260, 300, 400, 420, 450], event=events)
    advice = jaxgrp.maintain(known_wear(history, {"failure": 1, "planned": 1}), failure_cost=1, replacement_cost=4)
    assert advice.keeps_practice and advice.replacement_age == 200 and advice.cost_rate == pytest.approx(8 / 200)


def test_other_planned_work_goes_on_while_one_kind_is_varied():
    types = ["PM", "CM", "PM", "overhaul", "PM", "CM", "PM", "overhaul", ""]
    events = [{"CM": "failure", "": "end"}.get(label, "planned") for label in types]
    history = History.from_times([90, 130, 180, 200, 270, 300, 360, 400, 410], event=events, type=types)
    fit = known_wear(history, {"CM": 1, "PM": 1, "overhaul": 0})
    advice = jaxgrp.maintain(fit, failure_cost=1, service_cost=0.1, service_type="PM", horizon=400)
    assert advice.run_to_failure and advice.cost_rate == pytest.approx(4 / 200, rel=1e-6)


def test_a_lighter_service_must_beat_the_present_one():
    advice = jaxgrp.maintain(jaxgrp.read(OVERHAULED), failure_cost=6000, service_cost=2500, service_repair=0.9)
    assert advice.keeps_practice and advice.cost_rate == pytest.approx(HELD["Overhaul"].cost_rate(365), rel=0.05)
