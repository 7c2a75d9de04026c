"""Extras in fits and posteriors, and what follows from them, on made-up plants whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from common import FIXTURES
from plant import FIRST_MOMENT, MONTH, START
from scipy import optimize, special, stats

import jaxgrp
from jaxgrp import Exponential, Minimal, Model
from jaxgrp.history.months import month_and_year

PLANTS = FIXTURES / "plants"
CONSTANT = "exponential/renewal"


def answer(posterior, question):
    return posterior.verdicts[question].answer


@pytest.fixture(scope="module")
def monthly():
    """One system over two years, with its failures and its days in each month."""
    model = Model(Exponential(12.0), Minimal(), extras=[jaxgrp.Months(0.8)])
    history = jaxgrp.simulate(model, horizon=730, start=START, paths=1).history()
    edges = np.clip((np.arange(int(FIRST_MOMENT), FIRST_MOMENT + 25) - FIRST_MOMENT) * MONTH, 0, 730)
    return history, np.histogram(history.times, edges)[0], np.diff(edges)


def test_a_season_is_a_poisson_regression_on_the_months(monthly, tmp_path):
    history, counts, days = monthly
    angles = 2 * np.pi * (int(FIRST_MOMENT) + np.arange(len(days)) + 0.5) / 12
    columns = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    best = optimize.minimize(lambda x: days @ np.exp(columns @ x) - counts @ columns @ x, [-2, 0, 0])
    fit = jaxgrp.fit(history, f"{CONSTANT}+season")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert list(fit.parameters.values()) == pytest.approx([np.exp(-best.x[0]), *best.x[1:]], abs=1e-3)
    fit.save(tmp_path / "fit.json")
    assert jaxgrp.load(tmp_path / "fit.json").explain() == fit.explain()


def test_the_evidence_for_months_that_differ_against_quadrature(monthly):
    history, counts, days = monthly
    rates = np.geomspace(0.01, 1, 300)[:, None, None]
    variances = stats.lognorm(1.0, scale=0.15).ppf((np.arange(4000) + 0.5) / 4000)[None, :, None]
    chances = stats.nbinom.logpmf(counts, 1 / variances, 1 / (1 + variances * rates * days))
    log_likelihood = np.sum(chances + special.gammaln(counts + 1) - counts * np.log(days), axis=-1)
    expected = special.logsumexp(log_likelihood) + np.log(np.log(100) / 299 / 4000)
    [model] = jaxgrp.infer(history, f"{CONSTANT}+months").models
    assert model.log_evidence == pytest.approx(expected, abs=0.1)


def test_a_year_is_put_in_words():
    assert [month_and_year(year) for year in (2023.0, 2023.5, 2023.99)] == [
        "January 2023",
        "July 2023",
        "December 2023",
    ]


@pytest.mark.slow
def test_a_season_is_not_taken_for_wear():
    posterior = jaxgrp.infer(jaxgrp.read(PLANTS / "chillers.csv", end="2025-09-01"), ["default", "default+season"])
    assert (answer(posterior, "wear"), answer(posterior, "season")) == ("no", "yes")
    assert "as fast in July as in January" in posterior.verdicts["season"].sentence
    assert jaxgrp.maintain(posterior).run_to_failure


@pytest.mark.slow
def test_rework_does_not_hide_wear():
    history = jaxgrp.read(PLANTS / "rework_and_teething.csv")
    posterior = jaxgrp.infer(history, [CONSTANT, "weibull/kijima2", "weibull/kijima2+repeats+teething"])
    assert {answer(posterior, question) for question in ("wear", "service_helps", "repeats", "teething")} == {"yes"}
    assert "one repair in four" in posterior.verdicts["repeats"].sentence
    assert jaxgrp.maintain(posterior).service_interval == pytest.approx(183, rel=0.15)


@pytest.mark.slow
def test_a_winter_is_forecast(command, tmp_path):
    models = ("--model", CONSTANT, "--model", f"{CONSTANT}+season")
    assert command("infer", PLANTS / "winter_breaks.csv", *models, "--out", tmp_path / "saved.json").code == 0
    failures = command("forecast", tmp_path / "saved.json", "--horizon", 90, "--json").json["fleet"]["failures"]
    assert failures["mean"] == pytest.approx(25.5, rel=0.15)


@pytest.mark.slow
def test_a_mode_keeps_the_season():
    history = jaxgrp.read(pd.read_csv(PLANTS / "winter_breaks.csv").assign(mode="burst"), columns={"mode": "mode"})
    ahead = jaxgrp.forecast(jaxgrp.infer(history, f"{CONSTANT}+season"), horizon=90)
    assert ahead.modes[0].forecast.mean == pytest.approx(ahead.fleet_failures.mean, rel=0.1)


@pytest.mark.slow
def test_models_with_and_without_a_calendar_are_backtested_at_the_same_cuts():
    history = jaxgrp.read(PLANTS / "chillers.csv")
    comparison = jaxgrp.compare(history, [CONSTANT, f"{CONSTANT}+season"], rank_by="backtest")
    assert comparison.best.name.endswith("+season") and "+season" in str(comparison)


@pytest.mark.slow
def test_a_step_is_found_and_forecast():
    history = jaxgrp.read(PLANTS / "worse_supplier.csv")
    posterior = jaxgrp.infer(history, [CONSTANT, "weibull/minimal", f"{CONSTANT}+change", "weibull/minimal+change"])
    assert answer(posterior, "changed") == "yes" and answer(posterior, "wear") != "yes"
    assert 2023.5 in posterior.intervals()["change_year"] and 2.5 in posterior.intervals()["change_factor"]
    assert jaxgrp.forecast(posterior, horizon=365).fleet_failures.mean == pytest.approx(61, rel=0.15)
