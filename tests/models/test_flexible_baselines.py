"""The bathtub and the spline."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, interpolate, stats

import jaxgrp
from jaxgrp import Bathtub, History, Spline, Weibull

BENDS = np.array([0.8, -2.5, 1.0, 3.0, -0.5])
KNOTS = np.log(200) - np.log(100) * np.linspace(1, 0, 6) ** 1.25


def spline_hazard(age, bends):
    """From its definition: the local shape is linear in log age between the knots."""
    shapes = 0.7 + np.append(0, np.cumsum(bends))
    height = interpolate.make_interp_spline(KNOTS, shapes - 1, k=1).antiderivative()
    place = np.log(age)
    log_hazard = height(np.clip(place, KNOTS[0], KNOTS[-1])) - height(KNOTS[-1]) - 0.3 * min(place - KNOTS[0], 0)
    return np.exp(log_hazard + max(shapes[-1] - 1, 0) * max(place - KNOTS[-1], 0)) / 30


@pytest.mark.parametrize("bends", [BENDS, -BENDS], ids=["rising at the end", "falling"])
def test_the_spline_against_its_definition(x64, bends):
    spline = Spline(30.0, 0.7, bends, 2.0, 200.0)
    ages, gaps = np.transpose([*itertools.product([0, 0.5, 7, 150, 900], [0.3, 40, 500]), (50, 1e-9)])
    accumulated = jax.jit(Spline.cumulative_hazard)(spline, gaps, ages)

    def integral(age, gap):
        inside = [knot - age for knot in np.exp(KNOTS) if age < knot < age + gap]
        return integrate.quad(lambda s: spline_hazard(age + s, bends), 0, gap, points=inside or None, epsabs=0)[0]

    np.testing.assert_allclose(accumulated, list(map(integral, ages, gaps)), rtol=1e-7)
    np.testing.assert_allclose(
        jax.jit(Spline.hazard)(spline, gaps, ages), [spline_hazard(t, bends) for t in ages + gaps]
    )
    np.testing.assert_allclose(spline.inverse_cumulative_hazard(accumulated, ages), gaps, rtol=1e-7)


def test_a_spline_with_no_bends_is_a_weibull(x64):
    times, survival = np.array([0.0, 0.1, 5, 80, 400]), jax.jit(Spline.survival)
    spline = Spline(1 / Weibull(50.0, 1.8).hazard(200.0), 1.8, np.zeros(5), 2.0, 200.0)
    np.testing.assert_allclose(survival(spline, times), stats.weibull_min.sf(times, 1.8, scale=50), rtol=1e-9)
    assert spline.hazard(0.0) == 0


def test_a_bathtub_is_the_earlier_of_two_weibull_lives(x64):
    times, terms = np.array([0.01, 3, 90, 250]), (stats.weibull_min(4, scale=200), stats.weibull_min(0.5, scale=80))
    bathtub = Bathtub(200.0, 4.0, 80.0, 0.5)
    np.testing.assert_allclose(bathtub.survival(times), terms[0].sf(times) * terms[1].sf(times), rtol=1e-12)
    np.testing.assert_allclose(bathtub.hazard(times), sum(one.pdf(times) / one.sf(times) for one in terms), rtol=1e-12)
    np.testing.assert_allclose(bathtub.quantile(bathtub.cdf(times)), times, rtol=1e-9)
    assert bathtub.hazard_trend() == "bathtub"


def test_the_load_haul_dump_machine(field):
    fit = jaxgrp.fit(jaxgrp.read(field / "load_haul_dump.csv"), "bathtub/minimal")
    assert fit.log_likelihood == pytest.approx(-177.5637, abs=1e-4) and fit.status == "converged"
    expected = {"scale": 1004.1, "shape": 3.841, "early_scale": 11.528, "early_shape": 0.5986}
    assert fit.parameters == pytest.approx(expected, rel=2e-4)


LIVES = {
    "bathtub": (stats.weibull_min(4, scale=200), stats.weibull_min(0.5, scale=300)),
    "hump": (stats.lognorm(0.9, scale=60),),
}


@pytest.mark.parametrize("name", LIVES)
@pytest.mark.slow
def test_a_spline_recovers_a_known_hazard(name, tmp_path):
    """Pointwise intervals, whose misses within one log go together, so several logs are needed."""
    covered = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        gaps = np.min([life.rvs(500, random_state=rng) for life in LIVES[name]], axis=0)
        posterior = jaxgrp.infer(History.from_gaps(gaps), "spline/renewal", particles=256)
        ages = np.geomspace(*np.quantile(gaps, [0.03, 0.98]), 25)
        truth = sum(life.pdf(ages) / life.sf(ages) for life in LIVES[name])
        lower, median, upper = np.quantile(posterior.hazards(ages), [0.025, 0.5, 0.975], axis=0)
        covered.append((lower < truth) & (truth < upper))
        turn = np.argmin(median) if name == "bathtub" else np.argmax(median)
        assert 0 < turn < 24 and np.median(upper / lower) < 2
    assert np.mean(covered) > 0.85 and any("beyond the oldest age" in note for note in posterior.notes)
    posterior.save(tmp_path / "saved.json")
    np.testing.assert_array_equal(jaxgrp.load(tmp_path / "saved.json").hazards(ages), posterior.hazards(ages))


@pytest.mark.slow
def test_a_fitted_spline_holds_the_weibull_and_ignores_the_time_unit(tmp_path):
    gaps = stats.weibull_min.rvs(1.5, scale=40, size=60, random_state=0)
    days, hours = (jaxgrp.fit(History.from_gaps(unit * gaps), "spline/renewal") for unit in (1, 24))
    assert days.log_likelihood > jaxgrp.fit(days.history, "weibull/renewal").log_likelihood
    assert hours.log_likelihood == pytest.approx(days.log_likelihood - 60 * np.log(24), abs=1e-6)
    assert days.free_parameters == 7 and gaps.max() <= days.parameters["oldest"] < 1.05 * gaps.max()
    held = jaxgrp.profile(days, {"bends[2]": [days.intervals()["bends[2]"].upper]})
    assert days.log_likelihood - held[0] == pytest.approx(1.9207, abs=0.005)
    days.save(tmp_path / "fit.json")
    assert jaxgrp.load(tmp_path / "fit.json").parameters == days.parameters
