import jax
import numpy as np
import pytest
from common import BROKEN, LOGS, MINIMAL_VALUES, OVERHAULED
from scipy import stats

import jaxgrp
from jaxgrp import History, Model, Renewal, Weibull

FLEET = History.from_times(
    [2, 5, 7, 3, 4], system=list("aaabb"), event=["failure", "failure", "end", "failure", "failure"]
)


def test_a_forecast_with_free_parameters_has_a_closed_form():
    """The rate has a gamma posterior, so the k-th wait is the total time by a beta-prime variable."""
    fit = jaxgrp.fit(History.from_gaps([30, 150, 80, 45, 125]), "exponential/renewal")
    ahead = jaxgrp.forecast(fit, horizon=1000, mission=100, paths=200_000)
    truth = stats.betaprime(np.array([1, 2, 3]), 5, scale=430)
    for found, expected in zip(ahead.wait.at(0), [truth.mean(), *map(truth.ppf, (0.5, 0.025, 0.975))], strict=True):
        np.testing.assert_allclose(found, expected, rtol=0.03)
    count = stats.nbinom(5, 430 / 1430)
    assert (ahead.fleet_failures.lower, ahead.fleet_failures.upper) == pytest.approx(count.interval(0.95), abs=1)
    assert ahead.fleet_survival == pytest.approx((430 / 530) ** 5, rel=1e-3)


def test_a_fleet_under_minimal_repair_has_closed_forms():
    result = jaxgrp.forecast(jaxgrp.fit(FLEET, fix=MINIMAL_VALUES), events=2, horizon=10, mission=1, paths=100_000)
    now = np.array([7, 4])
    np.testing.assert_allclose(result.survival, np.exp(-(2 * now + 1) / 16), rtol=1e-12)
    assert result.fleet_survival == pytest.approx(np.exp(-24 / 16))
    rates = ((now + 10) ** 2 - now**2) / 16
    np.testing.assert_allclose(result.failures.mean, rates, rtol=0.005)
    assert [result.fleet_failures.lower, result.fleet_failures.upper] == list(stats.poisson.interval(0.95, rates.sum()))
    for field, p in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
        truth = np.sqrt(now[:, None] ** 2 + 16 * stats.gamma.ppf(p, [1, 2]))
        np.testing.assert_allclose(getattr(result.times, field), truth, rtol=0.006)
    first = np.roots([2, 22, -16 * np.log(2)]).max()
    assert result.fleet_wait.median[0] == pytest.approx(first, rel=0.015)


def test_time_already_survived_counts_towards_the_next_repair():
    history = History.from_gaps([2, 3, 1], end=10)
    result = jaxgrp.forecast(jaxgrp.fit(history, fix=MINIMAL_VALUES | {"repair": 0.5}), events=2, paths=100_000)
    draws = np.random.default_rng(0).exponential(size=(2, 400_000))
    first = np.sqrt(7**2 + 16 * draws[0]) - 7
    age = 3 + 0.5 * (4 + first)
    assert result.ages == pytest.approx([7])
    np.testing.assert_allclose(
        result.wait.mean[0], [first.mean(), np.mean(first + np.sqrt(age**2 + 16 * draws[1]) - age)], rtol=0.01
    )


@pytest.fixture(scope="module")
def transformers():
    return jaxgrp.fit(jaxgrp.example("transformers"), "weibull/mixed")


def test_future_types_and_the_forecast_from_zero(transformers):
    thesis = jaxgrp.forecast(transformers, origin="zero").times
    np.testing.assert_allclose(
        [thesis.mean[0, 0], thesis.lower[0, 0], thesis.upper[0, 0]], [10142, 9101, 11216], rtol=0.004
    )
    last = [
        jaxgrp.forecast(transformers, events=12, types=t, uncertainty=False).times
        for t in (["monophase"], None, {"three-phase": 1})
    ]
    assert last[0].mean[0, -1] > last[1].mean[0, -1] > last[2].mean[0, -1] and last[1].lower[0, 0] > 9903
    with pytest.raises(jaxgrp.InputError, match="monophase, three-phase"):
        jaxgrp.forecast(transformers, types=["PM"])


def test_the_forecast_goes_on_with_the_overhauls(command):
    usual, stopped = (
        command("forecast", OVERHAULED, "--horizon", 365, *extra, "--json").json for extra in ([], ["--no-service"])
    )
    assert usual["fleet"]["failures"]["mean"] == pytest.approx(15.3, rel=0.1)
    assert stopped["fleet"]["failures"]["lower"] < 65.4 < stopped["fleet"]["failures"]["upper"]
    assert stopped["fleet"]["failures"]["lower"] > usual["fleet"]["failures"]["upper"]
    assert "with PM every 365 days" in usual["headlines"][0] and "no more planned" in stopped["headlines"][0]
    assert command("forecast", OVERHAULED, "--no-service", "--service-every", 9).refused("cannot go with")


def test_six_failures_keep_their_uncertainty():
    history = jaxgrp.read(LOGS / "six_failures.csv")
    for subject in (history, jaxgrp.fit(history)):
        wide, narrow = (jaxgrp.forecast(subject, horizon=365, uncertainty=u) for u in (True, False))
        assert wide.uncertainty and not any("pile up" in note for note in wide.notes)
        assert wide.fleet_failures.upper > narrow.fleet_failures.upper


def test_paths_that_run_away_stay_in_the_intervals():
    history = History.from_gaps([50, 30, 25, 12, 14, 8])
    ahead = jaxgrp.forecast(jaxgrp.fit(history, "weibull/minimal"), horizon=1500, paths=1024)
    assert ahead.uncertainty and ahead.fleet_failures.mean == np.inf and ahead.fleet_failures.median < 5000
    assert "Expect about" in ahead.headlines()[0] and ahead.to_dict()["fleet"]["failures"]["mean"] is None


@pytest.mark.parametrize("paths", [1000, 9000])
def test_it_is_an_error_if_most_paths_run_away(paths):
    history = History.from_gaps([80, 30, 12, 4])
    fit = jaxgrp.fit(history, "weibull/kijima2", fix={"shape": 3, "repair": 2})
    assert jaxgrp.forecast(fit, horizon=0.01, paths=paths).uncertainty
    with pytest.raises(jaxgrp.PileUpError, match=r"pile up.*one path does by time"):
        jaxgrp.forecast(fit, horizon=600, paths=paths)


def test_a_schedule_in_the_forecast_has_a_closed_form():
    values = {"scale": 330, "shape": 2.4, "repair[failure]": 1, "repair[PM]": 0}
    fit = jaxgrp.fit(jaxgrp.read(OVERHAULED), "weibull/kijima2", repair_by_type=True, fix=values)
    # The last service was 365 days ago, so the next come after 35, 435 and 835 days.
    ahead = jaxgrp.forecast(fit, service_every=400, horizon=900, mission=100)
    hazard = (np.array([365, 400, 65]) / 330) ** 2.4
    assert ahead.fleet_failures.mean == pytest.approx(12 * (hazard @ [-1, 3, 1]), rel=0.005)
    np.testing.assert_allclose(ahead.survival, np.exp(-(hazard @ [-1, 1, 1])), rtol=1e-9)
    median = 35 + 330 * (np.log(2) - hazard @ [-1, 1, 0]) ** (1 / 2.4)
    assert ahead.wait.median[:, 0].mean() == pytest.approx(median, rel=0.02)


@pytest.mark.slow
def test_the_new_models_are_weighed_forecast_and_costed():
    truth = Model(Weibull(100.0, 3.0), Renewal(), speedup=1.1)
    history = jaxgrp.simulate(truth, events=24, paths=1).history()
    posterior = jaxgrp.infer(history, ["weibull/renewal", "weibull/geometric", "weibull/ari1"])
    assert posterior.name == truth.name and 1.1 in posterior.intervals(model=truth.name)["speedup"]
    fit = jaxgrp.fit(history, truth.name)
    assert all(value in posterior.intervals(model=truth.name)[name] for name, value in fit.parameters.items())
    assert "speed of ageing" in " ".join(fit.explain())
    scale, shape, speedup = fit.parameters.values()
    waits = stats.weibull_min.mean(shape, scale=scale / speedup ** np.arange(24, 27)).cumsum()
    np.testing.assert_allclose(jaxgrp.forecast(fit, uncertainty=False).wait.mean[0], waits, rtol=0.01)
    with pytest.raises(jaxgrp.InputError, match="no meaning"):
        jaxgrp.maintain(posterior, failure_cost=5, service_cost=1, service_repair=0.5)


def test_services_that_slow_the_ageing_can_put_a_failure_off_for_good():
    history = History.from_times([60, 100, 200, 201], event=["failure", "planned", "planned", "end"])
    values = {"scale": 100, "shape": 2, "speedup[failure]": 1, "speedup[planned]": 0.5}
    fit = jaxgrp.fit(history, "weibull/geometric", repair_by_type=True, fix=values)
    ahead = jaxgrp.forecast(fit, events=1, paths=4096, level=0.9)
    # The cycles to come hold hazards of 1/16, 1/64 and so on, which add up to 1/12.
    assert ahead.wait.median[0, 0] == np.inf and ahead.wait.lower[0, 0] == pytest.approx(400 * 0.0513**0.5, rel=0.1)
    assert any("never come" in note for note in ahead.notes) and "than not never come" in ahead.headlines()[0]


def test_a_forecast_starts_from_the_age_of_the_replacement():
    outlook = jaxgrp.forecast(jaxgrp.fit(BROKEN, fix={"scale": 4, "shape": 2, "repair": 1}), mission=1)
    assert outlook.ages == pytest.approx([4]) and outlook.survival == pytest.approx([np.exp(-9 / 16)])


@pytest.mark.skipif(jax.default_backend() != "cpu" or jax.local_device_count() > 1, reason="calls grow with the paths")
def test_on_a_cpu_a_forecast_of_any_number_of_paths_compiles_once(traces):
    values = {"scale": 100.0, "shape": 2.0}
    fit = jaxgrp.fit(History.from_gaps([80.0, 70.0, 50.0]), "weibull/minimal", fix=values)
    jaxgrp.forecast(fit, horizon=100)
    traces.clear()
    for paths in (1000, 2048, 2049, 8193):  # Around the edges of a group and of a call.
        failures = jaxgrp.forecast(fit, horizon=100, paths=paths).fleet_failures
        assert failures.mean == pytest.approx(3**2 - 2**2, abs=4 * (5 / paths) ** 0.5)
    assert not traces
