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
def test_a_mode_keeps_the_season():
    history = jaxgrp.read(pd.read_csv(PLANTS / "winter_breaks.csv").assign(mode="burst"), columns={"mode": "mode"})
    ahead = jaxgrp.forecast(jaxgrp.infer(history, f"{CONSTANT}+season"), horizon=90)
    assert ahead.modes[0].forecast.mean == pytest.approx(ahead.fleet_failures.mean, rel=0.1)


@pytest.mark.slow
def test_models_with_and_without_a_calendar_are_backtested_at_the_same_cuts():
    history = jaxgrp.read(PLANTS / "chillers.csv")
    comparison = jaxgrp.compare(history, [CONSTANT, f"{CONSTANT}+season"], rank_by="backtest")
    assert comparison.best.name.endswith("+season") and "+season" in str(comparison)


def test_a_long_wait_goes_on_through_average_months(monthly):
    """With a constant hazard, the mean wait over many seasons is the scale over the year's mean factor."""
    values = {"scale": 6000, "season_cos": 1.5, "season_sin": 0}
    wait = jaxgrp.forecast(jaxgrp.fit(monthly[0], f"{CONSTANT}+season", fix=values), events=1, paths=20_000).wait
    assert wait.mean[0, 0] == pytest.approx(6000 / special.i0(1.5), rel=0.03)
