"""Systems that differ, against SurPyval, quadrature and the negative binomial."""

import jax
import numpy as np
import pytest
from common import UNEVEN_COUNTS, UNEVEN_ENDS, UNEVEN_FLEET, UNEVEN_TIMES
from scipy import integrate, stats

import jaxgrp
from jaxgrp import History, KijimaII, Minimal, Model, Weibull
from jaxgrp.models.heterogeneity import Record, records_before

NAME = "weibull/minimal+heterogeneity"


def test_the_fit_agrees_with_surpyval(tmp_path):
    # From SurPyval 0.30: CrowAMSAA.fit(x, i, c, frailty="gamma").
    fit = jaxgrp.fit(UNEVEN_FLEET, NAME)
    assert fit.parameters == pytest.approx({"scale": 36.84902, "shape": 1.8221935, "heterogeneity": 0.840908}, rel=1e-5)
    assert fit.status == "converged" and fit.log_likelihood == pytest.approx(-81.1866507783, abs=1e-7)
    fit.save(tmp_path / "fit.json")
    assert jaxgrp.load(tmp_path / "fit.json").model.heterogeneity == fit.parameters["heterogeneity"]
    alike = jaxgrp.fit(History.from_times([[30, 50], [20, 60], [40, 55]], end=70), NAME)
    assert alike.parameters["heterogeneity"] == 0 and alike.status == "on_bound"

    ahead = jaxgrp.forecast(fit, horizon=20, mission=5, uncertainty=False, paths=40_000)
    scale, shape, variance = fit.parameters.values()
    size, rate = UNEVEN_COUNTS + 1 / variance, (UNEVEN_ENDS / scale) ** shape + 1 / variance

    def coming(time):
        return stats.nbinom(
            size, rate / (rate + ((UNEVEN_ENDS + time) / scale) ** shape - (UNEVEN_ENDS / scale) ** shape)
        )

    np.testing.assert_allclose(ahead.multipliers.mean, size / rate)
    np.testing.assert_allclose(ahead.multipliers.upper, stats.gamma.ppf(0.975, size, scale=1 / rate), rtol=0.03)
    np.testing.assert_allclose(ahead.failures.mean, coming(20).mean(), rtol=0.04)
    np.testing.assert_allclose(ahead.survival, coming(5).pmf(0), rtol=1e-9)


@pytest.mark.parametrize("variance", [1e-3, 0.6])
def test_the_likelihood_agrees_with_quadrature_under_kijima_2(variance, x64):
    def of_system(times, end):
        age, log_hazards, accumulated = 0.0, 0.0, 0.0
        for number, gap in enumerate(np.diff([0, *times, end])):
            accumulated += ((age + gap) / 30) ** 2.2 - (age / 30) ** 2.2
            log_hazards += np.log(2.2 / 30 * ((age + gap) / 30) ** 1.2) * (number < len(times))
            age = 0.4 * (age + gap)
        prior = stats.gamma(1 / variance, scale=variance)

        def integrand(z):
            return z ** len(times) * np.exp(-z * accumulated) * prior.pdf(z)

        return log_hazards + np.log(integrate.quad(integrand, 0, prior.isf(1e-18), points=[1], epsabs=0)[0])

    model = Model(Weibull(30, 2.2), KijimaII(0.4), heterogeneity=variance)
    assert jaxgrp.log_likelihood(model, UNEVEN_FLEET) == pytest.approx(
        sum(map(of_system, UNEVEN_TIMES, UNEVEN_ENDS)), abs=1e-7
    )


def test_no_heterogeneity_is_the_plain_model_with_the_right_slope(x64):
    def at(variance):
        return jaxgrp.log_likelihood(Model(Weibull(40, 2), Minimal(), heterogeneity=variance), UNEVEN_FLEET)

    value, slope = jax.value_and_grad(at)(0.0)
    assert value == pytest.approx(
        float(jaxgrp.log_likelihood(Model(Weibull(40, 2), Minimal()), UNEVEN_FLEET)), rel=1e-13
    )
    assert slope == pytest.approx(np.sum((UNEVEN_COUNTS - (UNEVEN_ENDS / 40) ** 2) ** 2 - UNEVEN_COUNTS) / 2)


def test_each_system_has_its_own_record(x64):
    added = Record(np.ones(5), np.array([1.0, 2, 4, 8, 16]))
    before = jax.jit(records_before)(added, np.array([1, 0, 0, 1, 0], bool))
    assert before.hazard.tolist() == [0, 1, 3, 0, 8] and before.failures.tolist() == [0, 1, 2, 0, 1]


def test_what_has_no_meaning_is_refused():
    with pytest.raises(jaxgrp.InputError, match="One system"):
        jaxgrp.fit(jaxgrp.example("angiograph"), NAME)
    with pytest.raises(jaxgrp.InputError, match="--method ml"):
        jaxgrp.fit(UNEVEN_FLEET, NAME, method="kls")
    with pytest.raises(jaxgrp.InputError, match="variance"):
        Model(Weibull(1, 1), Minimal(), heterogeneity=-1)
