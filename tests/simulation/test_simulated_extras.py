"""Repeats, teething and the calendar in the event loop."""

import dataclasses

import jax
import numpy as np
import pytest
from common import assert_same_history
from plant import FIRST_MOMENT, MONTH, START, Plant, dated_history
from scipy import stats

import jaxgrp
from jaxgrp import Exponential, Minimal, Model, pure
from jaxgrp.models.family import parameters_of
from jaxgrp.numerics.gamma_draws import unit_gamma_at
from jaxgrp.numerics.streams import seed_key

PLANT = Plant()
SCHEDULE = {"horizon": 450.0, "service_every": 200.0, "start": START}


def assert_same_mean(ours, theirs):
    error = np.hypot(*(counts.std() / np.sqrt(len(counts)) for counts in (ours, theirs)))
    assert abs(ours.mean() - theirs.mean()) < 3.5 * error


@pytest.fixture(scope="module")
def paths():
    return jaxgrp.simulate(PLANT.model(), paths=20_000, **SCHEDULE)


def test_counts_are_those_of_a_coin_tossed_at_every_moment(paths):
    tossed = PLANT.counts(6000, 450, 200, step=0.2)
    assert_same_mean(paths.counts, tossed)
    assert_same_mean(paths.counts == 0, tossed == 0)


def test_paths_keep_their_dates(paths, tmp_path):
    path = int(np.argmax(paths.counts[:20]))
    history, frame = paths.history(path), paths.to_frame()
    frame[frame.system == path + 1].to_csv(tmp_path / "log.csv", index=False)
    again = jaxgrp.read(tmp_path / "log.csv")
    assert history.failures == paths.counts[path] and history.planned == 2
    np.testing.assert_allclose(again.times, history.times, atol=1e-7)
    assert history.origins == again.origins == np.datetime64(START) and again.unit == "days"


def test_the_ends_of_months_do_not_change_a_path(x64):
    model = Model(jaxgrp.Weibull(90.0, 2.0), jaxgrp.KijimaI(0.3), heterogeneity=0.3)
    given = {"horizon": 450.0, "capacity": 40, "systems": 3}
    plain, dated = (pure.sample(jax.random.key(1), model, **given, start=start) for start in (None, START))
    assert plain.count.sum() > 9
    np.testing.assert_allclose(dated.times, plain.times, rtol=1e-9)
    assert_same_history(dated.to_history(), plain.to_history())


def test_a_sample_is_cut_as_its_history_is(x64):
    model = PLANT.model(jaxgrp.Months(0.3))
    sample = pure.sample(jax.random.key(2), model, capacity=40, systems=4, **SCHEDULE)
    assert sample.count.sum() > 5
    assert abs(pure.log_likelihood(model, sample) - jaxgrp.log_likelihood(model, sample.to_history())) < 1e-8


@pytest.mark.parametrize("variance", [0.01, 0.5, 4.0])
def test_a_months_factor_is_a_gamma_variable(variance, x64):
    draws = jax.vmap(unit_gamma_at, (None, 0, None))(seed_key(3), np.arange(50_000), jax.numpy.asarray(variance))
    assert stats.kstest(draws, stats.gamma(1 / variance, scale=variance).cdf).pvalue > 0.01


def test_a_fleet_shares_its_months(x64):
    model = Model(Exponential(MONTH / 2), Minimal(), extras=[jaxgrp.Months(0.5)])
    horizon = (np.ceil(FIRST_MOMENT) + 2 - FIRST_MOMENT) * MONTH

    def count(key):
        return pure.sample(key, model, horizon=horizon, capacity=60, systems=10, start=START).count.sum()

    counts = jax.vmap(count)(jax.random.split(jax.random.key(0), 3000))
    means = 10 * 2 * np.array([np.ceil(FIRST_MOMENT) - FIRST_MOMENT, 1, 1])
    assert counts.mean() == pytest.approx(means.sum(), rel=0.03)
    assert counts.var() == pytest.approx(np.sum(means + 0.5 * means**2), rel=0.1)


@pytest.mark.slow
def test_the_gradient_of_the_count_is_unbiased(x64):
    keys = jax.random.split(jax.random.key(0), 20_000)

    def count(key, model):
        return pure.expected_count(key, model, capacity=45, **SCHEDULE)

    def simulated(**changes):
        return jaxgrp.simulate(dataclasses.replace(PLANT, **changes).model(), paths=100_000, **SCHEDULE).counts

    slopes = jax.jit(jax.vmap(jax.grad(count, 1), (0, None)))(keys, PLANT.model()).extras
    assert_same_mean(slopes[0].size, (simulated(repeats=(0.45, 5.0)) - simulated(repeats=(0.35, 5.0))) / 0.1)
    assert_same_mean(slopes[2].cos, (simulated(season=(-0.55, 0.3)) - simulated(season=(-0.65, 0.3))) / 0.1)


def test_a_forecast_goes_on_from_the_last_repair_and_the_date():
    history = dated_history([[(200.0, "planned"), (400.0, "planned"), (446.0, "failure")]], 448.0)
    fixed = parameters_of(PLANT.model())
    fit = jaxgrp.fit(history, PLANT.model().name, fix=fixed, repair_by_type=True)
    ahead = jaxgrp.forecast(fit, horizon=180, mission=180, uncertainty=False)
    age = 0.8 * (0.1 * (0.1 * 200 + 200) + 46)
    tossed = PLANT.counts(20_000, 180, 200, now=448, age=age, since=2.0, last="failure", step=0.2)
    assert ahead.fleet_failures.mean == pytest.approx(tossed.mean(), abs=4 * tossed.std() / 100)
    assert ahead.fleet_survival == pytest.approx(np.mean(tossed == 0), abs=0.01)
