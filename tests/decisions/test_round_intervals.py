"""Intervals that a planner can keep, and what the rounding costs."""

import math

import pandas as pd
import pytest

import jaxgrp
from jaxgrp.decisions.maintenance.costing import Plan
from jaxgrp.decisions.maintenance.rounding import calendar_name, round_times


def log_in(unit, scale=1):
    """Under minimal repair with shape 2, the estimate of the scale is the log's length over the root of its count."""
    return jaxgrp.read(pd.DataFrame({"gap": [0.8 * scale, 0.5 * scale, 0.4 * scale, 0.3 * scale]}), unit=unit)


def advice_with_best_at(best, unit, **fixed):
    """Under minimal repair and a service that renews, the cost rate is (H(T) + service) / T."""
    fit = jaxgrp.fit(log_in(unit, best), fix={"shape": 2, "repair": 1} | fixed)
    return jaxgrp.maintain(fit, failure_cost=1, service_cost=1, service_repair=0, horizon=12 * best, uncertainty=False)


@pytest.mark.parametrize(
    ("best", "unit", "kept", "words"),
    [
        (170, "days", 183, "every 6 months (183 days)"),
        (400, "days", 365, "every year (365 days)"),
        (250, "days", 244, "every 8 months (244 days)"),
        (45, "days", 42, "every 6 weeks (42 days)"),
        (5.4, "months", 6, "every 6 months."),
        (2300, "hours", 2500, "every 2,500 hours."),
        (740, "hours", 700, "every 700 hours."),
        (1740, None, 1700, "every 1,700 time units."),
    ],
)
def test_the_roundest_interval_within_one_percent_is_advised(best, unit, kept, words):
    advice = advice_with_best_at(best, unit)
    assert advice.service_interval == pytest.approx(kept) and words in advice.verdict()[0]
    assert advice.cost_rate == pytest.approx(kept / best**2 + 1 / kept, rel=1e-5)
    rounding = advice.to_dict()["rounding"]
    assert rounding["extra_cost"] == pytest.approx((kept / best + best / kept) / 2 - 1, abs=2e-4)
    assert rounding["exact_interval"] == pytest.approx(best, rel=0.03)
    assert any(line.startswith("Rounding the interval from") for line in advice.verdict())


def test_a_model_that_is_wholly_given_keeps_its_optimum():
    advice = advice_with_best_at(174, "days", scale=174)
    assert advice.service_interval == pytest.approx(174, rel=0.025) and advice.to_dict()["rounding"] is None


def test_a_replacement_age_is_rounded_too():
    fit = jaxgrp.fit(log_in("days", 1040), fix={"shape": 2, "repair": 1})
    advice = jaxgrp.maintain(fit, failure_cost=1, replacement_cost=1, uncertainty=False)
    assert advice.replacement_age == 1096 and "3 years (1,096 days)" in advice.verdict()[0]


@pytest.mark.parametrize("unit", ["minutes", "hours", "days", "weeks", "months", "years", None])
@pytest.mark.parametrize("time", [0.03, 0.9, 1, 7.7, 52, 365, 12_345])
def test_round_times_are_near_and_can_be_named(time, unit):
    history = log_in(unit)
    times = round_times(time, history)
    assert time in times and all(0.8 * time <= one <= 1.25 * time for one in times)
    assert not any((calendar_name(one, history) or "").startswith("0") for one in times)


def test_four_weeks_are_not_called_a_month():
    assert [calendar_name(weeks, log_in("weeks")) for weeks in (4, 13, 52)] == [None, "3 months", "1 year"]


@pytest.mark.parametrize(("interval", "services"), [(365, 4), (365.2, 4), (366, 4), (350, 5), (1826, 0), (math.inf, 0)])
def test_no_service_is_counted_just_before_the_end_of_the_life(interval, services):
    assert Plan(interval).services_within(1826) == services
