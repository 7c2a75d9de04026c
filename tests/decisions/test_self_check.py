"""Answers that are checked against their log."""

import dataclasses

import numpy as np
import pytest
from plants import HELD
from scipy import stats

import jaxgrp
from jaxgrp.history.parts import until
from jaxgrp.inference.selfcheck import measure
from jaxgrp.inference.selfcheck.result import Breakdown

COSTS = {"failure_cost": 6000, "service_cost": 2500}
CHEAP_SERVICE = COSTS | {"service_cost": 500}


@pytest.fixture(scope="module")
def sound():
    return jaxgrp.infer(jaxgrp.read(HELD["Overhaul"].log(1)))


@pytest.fixture(scope="module")
def outbreak():
    """The rate of failure rises sevenfold for the last fifth, which no plain model allows for."""
    world = dataclasses.replace(HELD["Overhaul"], calendar=lambda day: np.where(day > 1168, 5.0, 0.7), systems=10)
    return jaxgrp.infer(jaxgrp.read(world.log(1)), "plain")


def test_a_constant_rate_is_expected_in_proportion_to_time():
    times = np.cumsum(np.random.default_rng(0).exponential(10, 60))
    history = jaxgrp.History.from_times(times, end=(end := 24 * np.ceil(times[-1] / 24)))
    check = jaxgrp.forecast(jaxgrp.infer(history, "exponential/renewal")).check
    by_period, since_repair = check.breakdowns["by_period"], check.breakdowns["since_repair"]
    assert by_period.observed.tolist() == np.histogram(times, np.linspace(0, end, 25))[0].tolist()
    assert by_period.expected == pytest.approx(np.full(24, 60 / 24), rel=0.02)
    waits = np.diff([*times, end])
    exposure = np.diff([np.minimum(waits, edge).sum() for edge in since_repair.edges])
    assert since_repair.expected == pytest.approx(exposure * 60 / end, rel=0.02)
    assert since_repair.observed.tolist() == np.histogram(waits[:-1], since_repair.edges)[0].tolist()

    trial, before = check.trial, np.sum(times <= check.trial.start)
    exact = stats.nbinom(before, trial.start / end).ppf([0.025, 0.5, 0.975])
    assert trial.observed == 60 - before and [trial.lower, trial.expected, trial.upper] == pytest.approx(exact, abs=1)


def test_the_first_part_of_a_history_is_that_of_its_log():
    log = HELD["Overhaul"].log(1)
    early = log[(log.time < 1000) | (log.event == "end")].assign(time=lambda rows: rows.time.clip(upper=1000))
    part, expected = until(jaxgrp.read(log), np.full(12, 1000.0)).rows, jaxgrp.read(early).rows
    for name in ("gap", "skip", "elapsed", "kind", "first"):
        assert getattr(part, name) == pytest.approx(getattr(expected, name))


def test_only_a_sure_and_sizeable_excess_is_a_misfit():
    def misfit(expected, in_the_last):
        means = np.full(8, float(expected))
        return Breakdown(np.arange(9), np.append(means[:-1], in_the_last), means, means).misfit()

    assert misfit(10, 30) == (7, 7, 30, 10)
    assert misfit(10, 17) is None and misfit(100_000, 105_000) is None


def test_a_sound_log_passes(sound):
    advice = jaxgrp.maintain(sound, **COSTS)
    assert advice.check.passed and not advice.keeps_practice and "that forecast held" in str(advice)


def test_a_failed_check_widens_the_forecast(outbreak):
    checked, unchecked = (jaxgrp.forecast(outbreak, horizon=365, check=check) for check in (True, False))
    assert checked.check.passed is False and unchecked.check is None and "widened" in str(checked)
    wide, narrow = checked.fleet_failures, unchecked.fleet_failures
    assert wide.upper > 1.3 * narrow.upper and wide.lower < narrow.lower
    assert [wide.mean, wide.median] == pytest.approx([narrow.mean, narrow.median], rel=0.1)
    assert checked.fleet_wait.upper[0] > unchecked.fleet_wait.upper[0]


def test_a_failed_check_holds_back_a_change(outbreak):
    checked, unchecked = (jaxgrp.maintain(outbreak, **CHEAP_SERVICE, check=check) for check in (True, False))
    assert unchecked.service_interval < 365 == checked.service_interval and checked.keeps_practice
    assert "fail their check" in str(checked) and checked.to_dict()["check"]["withheld_advice"]


def test_the_first_page_says_how_the_check_went(sound, outbreak, tmp_path):
    passed, failed = (jaxgrp.write_report(one, tmp_path / "report.html", **CHEAP_SERVICE) for one in (sound, outbreak))
    assert "that forecast held" in passed[-1]
    assert "failed their check" in failed[0] and "Keep to present practice for now" in failed[1]
    assert "Do the models match the log?" in (tmp_path / "report.html").read_text()


def test_a_short_log_is_said_to_be_unchecked():
    ahead = jaxgrp.forecast(jaxgrp.History.from_gaps([30, 12, 45, 20, 33]))
    assert ahead.check.passed is None and "could not be checked" in str(ahead)
    with pytest.raises(jaxgrp.InputError, match="15 failures"):
        jaxgrp.plots.observed_and_expected(ahead)


def test_the_periods_ahead_add_up_to_the_forecast(sound):
    ahead = jaxgrp.forecast(sound, horizon=365)
    means = ahead.by_period.failures.mean
    assert means.sum() == pytest.approx(ahead.fleet_failures.mean, rel=0.05)
    assert means[-1] > 5 * means[1]  # A service has just renewed every system.


def test_a_service_is_not_stopped_unless_it_is_shown_to_be_useless():
    advised = {"no": set(), "unclear": set()}
    for seed in range(4):
        posterior = jaxgrp.infer(jaxgrp.read(HELD["Useless service"].log(seed)))
        advised[posterior.verdicts["service_helps"].answer].add(jaxgrp.maintain(posterior, **COSTS).service_interval)
    assert advised["no"] <= {None} and {730} <= advised["unclear"] <= {365, 730}


@pytest.mark.slow
def test_a_recent_step_fails_the_check_unless_its_date_is_given():
    world = dataclasses.replace(HELD["Random, dated"], calendar=lambda day: np.where(day > 1500, 0.3, 2.5))
    history = jaxgrp.read(world.log(0), start="2021-01-01", end="2026-01-01")
    unasked, asked = (jaxgrp.infer(history, priors=priors) for priors in (None, {"change_year": 2025.11}))
    assert not jaxgrp.forecast(unasked).check.passed and jaxgrp.forecast(asked).check.passed


@pytest.mark.slow
def test_a_large_fleet_is_weighed_again_on_some_of_its_systems(monkeypatch):
    history = jaxgrp.read(dataclasses.replace(HELD["Overhaul"], systems=120).log(0))
    whole = jaxgrp.forecast(jaxgrp.infer(history, "weibull/kijima2")).check.trial
    monkeypatch.setattr(measure, "_ROWS_WEIGHED_AGAIN", 256)
    part = jaxgrp.forecast(jaxgrp.infer(history, "weibull/kijima2")).check.trial
    assert part.observed == whole.observed and part.expected == pytest.approx(whole.expected, rel=0.15)
    assert part.upper - part.lower > whole.upper - whole.lower
