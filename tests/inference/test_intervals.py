"""Profiles, and profile, Wald and bootstrap intervals."""

import numpy as np
import oracle
import pytest
from common import ANGIOGRAPH, THERMAL, THESIS_BEST
from scipy import optimize, stats

import jaxgrp
from jaxgrp import History
from jaxgrp.inference.bootstrap import resample


def test_profile_limits_lie_on_the_chi_square_cutoff():
    fit = jaxgrp.fit(ANGIOGRAPH)
    limits, gaps = fit.intervals(), ANGIOGRAPH.gaps

    def minus_log_likelihood(p):
        age = p[2] * (np.cumsum(gaps) - gaps) / p[0]
        end = age + gaps / p[0]
        return -np.sum(np.log(p[1] / p[0]) + (p[1] - 1) * np.log(end) - end ** p[1] + age ** p[1])

    for position, name in enumerate(("scale", "shape")):
        for value in (limits[name].lower, limits[name].upper):
            box = [(5, 500), (0.3, 5), (0, 1)]
            box[position] = (value, value)
            best = optimize.differential_evolution(minus_log_likelihood, box, seed=0, tol=1e-9, popsize=30)
            assert 2 * (fit.log_likelihood + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)
    assert limits["repair"].upper == 1 and "1*" in fit.summary() and "<table>" in fit._repr_html_()


def test_a_profile_interval_can_come_in_pieces():
    interval = jaxgrp.fit(THERMAL).intervals(level=0.999)["repair"]
    assert len(interval.pieces) == 2 and 5e-6 in interval and 0.5 in interval and 0.02 not in interval


def test_the_bootstrap_of_an_exponential_scale():
    fit = jaxgrp.fit(THERMAL, "exponential/renewal")
    mean = fit.parameters["scale"]
    limits = fit.intervals("bootstrap", refits=4000)["scale"]
    assert [limits.lower, limits.upper] == pytest.approx(stats.gamma.interval(0.95, 77, scale=mean / 77), rel=0.015)
    assert fit.intervals("wald")["scale"].upper == pytest.approx(mean * np.exp(1.959964 / 77**0.5))
    with_error, without = (jaxgrp.forecast(fit, horizon=20 * mean, uncertainty=u).fleet_failures for u in (True, False))
    assert [without.lower, without.upper] == list(stats.poisson.interval(0.95, 20))
    assert with_error.upper > without.upper


def test_the_bootstrap_keeps_the_observation_scheme(x64):
    events = ["planned", "start", "failure", "end", "failure", "failure"]
    history = History.from_times([2, 3, 5, 9, 1, 4], system=list("aaaabb"), event=events)
    fit = jaxgrp.fit(history, fix={"scale": 3, "shape": 2, "repair": 1})
    spans = resample(fit, fit.vector, 2000, 0, lambda refit, spans: spans)
    first, ends = np.cumsum(spans.first, axis=1) == 1, spans.elapsed + spans.gap
    assert np.all(np.sum(spans.failed & ~first, axis=1) == 2) and np.all(ends[spans.failed & first] > 3)
    np.testing.assert_allclose([ends[spans.kind == 1], ends[spans.kind == 2]], [[2] * 2000, [9] * 2000])
    assert np.sum(spans.failed & first, axis=1).mean() == pytest.approx(8, abs=0.25)


def test_profile_and_surface_against_the_closed_form_scale():
    history = jaxgrp.example("transformers")
    fit, gaps = jaxgrp.fit(history), history.gaps
    shapes, repairs = [0.7, 1.9, 3.0], [0.0, 0.006, 1.2]

    def concentrated(shape, repair):
        age = repair * (np.cumsum(gaps) - gaps)
        scale = np.mean((age + gaps) ** shape - age**shape) ** (1 / shape)
        return float(oracle.log_likelihood(gaps, repair, scale=scale, shape=shape))

    truth = [[concentrated(shape, repair) for repair in repairs] for shape in shapes]
    np.testing.assert_allclose(jaxgrp.profile(fit, {"shape": shapes, "repair": repairs}), truth, rtol=1e-11)
    np.testing.assert_allclose(jaxgrp.profile(fit, {"repair": [0, 1]}), THESIS_BEST["transformers"][:2], atol=1e-4)
