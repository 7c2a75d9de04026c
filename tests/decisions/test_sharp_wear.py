"""Advice where the cost has several valleys, against the closed form for age replacement."""

import numpy as np
import pytest

import jaxgrp

# Evenly spaced quantiles, so that the log shows the true shape of 12 and not a sample's.
QUANTILES = 100 * (-np.log(np.random.default_rng(0).permutation(np.arange(30) + 0.5) / 30)) ** (1 / 12)
GAPS = jaxgrp.History.from_gaps(QUANTILES)
RENEWING = {"service_cost": 1, "service_repair": 0}


def true_rate(wait, shape, failure_cost):
    """Of renewing at a cost of 1, this long after the last renewal or failure."""
    ages = np.linspace(0, wait, 2000)
    survival = np.exp(-((ages / 100) ** shape))
    return (survival[-1] + failure_cost * (1 - survival[-1])) / np.trapezoid(survival, ages)


def excess(wait, shape, failure_cost):
    return true_rate(wait, shape, failure_cost) / min(true_rate(one, shape, failure_cost) for one in range(50, 110)) - 1


def advise(shape, failure_cost, horizon, action=RENEWING):
    fit = jaxgrp.fit(GAPS, fix={"scale": 100, "shape": shape, "repair": 0})
    return jaxgrp.maintain(fit, failure_cost=failure_cost, horizon=horizon, **action)


def looks_no_further(advice):
    return any("look further" in note for note in advice.notes)


def test_the_advice_from_a_log():
    advice = jaxgrp.maintain(GAPS, failure_cost=6, **RENEWING)
    assert excess(advice.service_interval, 12, 6) < 0.05 and not advice.depends_on_horizon
    assert advice.good_intervals[0] < 71.5 < advice.good_intervals[1] < 90 and not looks_no_further(advice)


@pytest.mark.parametrize("action", [RENEWING, {"replacement_cost": 1}], ids=["service", "replacement"])
@pytest.mark.parametrize(
    ("shape", "failure_cost", "horizon"),
    [(12, 6, 2900), (12, 6, 11_000), (40, 6, 100), (40, 1.2, 3000), (40, 1.2, 9000)],
)
def test_the_deepest_valley_is_found(shape, failure_cost, horizon, action):
    advice = advise(shape, failure_cost, horizon, action)
    assert excess(advice.service_interval or advice.replacement_age, shape, failure_cost) < 0.02
    assert not looks_no_further(advice)


def test_a_longer_life_can_have_an_interval_longer_than_this_one():
    plans = advise(40, 6, 40).by_horizon
    assert [plan.interval for plan in plans.values()] == [np.inf, np.inf, np.inf, 80]


@pytest.mark.parametrize("action", [RENEWING, {"replacement_cost": 1}], ids=["service", "replacement"])
def test_a_valley_beyond_the_grid_gets_a_note(action):
    assert looks_no_further(advise(12, 6, 70_000, action))
