"""Systems that differ, against SurPyval, quadrature and the negative binomial."""

import io

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxgrp
from jaxgrp import History, KijimaII, Minimal, Model, Weibull, pure
from jaxgrp.models.heterogeneity import Record, records_before

TIMES = [[12, 30, 41, 55, 58, 70, 77, 79], [44], [], [20, 61, 66], [9, 25, 33, 47, 52, 54, 63, 68, 71], [58]]
ENDS = np.array([80, 70, 60, 75, 72, 90])
FLEET, COUNTS = History.from_times(TIMES, end=ENDS), np.array([len(times) for times in TIMES])
NAME = "weibull/minimal+heterogeneity"


def test_the_fit_agrees_with_surpyval(tmp_path):
    # From SurPyval 0.30: CrowAMSAA.fit(x, i, c, frailty="gamma").
    fit = jaxgrp.fit(FLEET, NAME)
    assert fit.parameters == pytest.approx({"scale": 36.84902, "shape": 1.8221935, "heterogeneity": 0.840908}, rel=1e-5)
    assert fit.status == "converged" and fit.log_likelihood == pytest.approx(-81.1866507783, abs=1e-7)
    fit.save(tmp_path / "fit.json")
    assert jaxgrp.load(tmp_path / "fit.json").model.heterogeneity == fit.parameters["heterogeneity"]
    alike = jaxgrp.fit(History.from_times([[30, 50], [20, 60], [40, 55]], end=70), NAME)
    assert alike.parameters["heterogeneity"] == 0 and alike.status == "on_bound"

    ahead = jaxgrp.forecast(fit, horizon=20, mission=5, uncertainty=False, paths=40_000)
    scale, shape, variance = fit.parameters.values()
    size, rate = COUNTS + 1 / variance, (ENDS / scale) ** shape + 1 / variance

    def coming(time):
        return stats.nbinom(size, rate / (rate + ((ENDS + time) / scale) ** shape - (ENDS / scale) ** shape))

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
    assert jaxgrp.log_likelihood(model, FLEET) == pytest.approx(sum(map(of_system, TIMES, ENDS)), abs=1e-7)


def test_no_heterogeneity_is_the_plain_model_with_the_right_slope(x64):
    def at(variance):
        return jaxgrp.log_likelihood(Model(Weibull(40, 2), Minimal(), heterogeneity=variance), FLEET)

    value, slope = jax.value_and_grad(at)(0.0)
    assert value == pytest.approx(float(jaxgrp.log_likelihood(Model(Weibull(40, 2), Minimal()), FLEET)), rel=1e-13)
    assert slope == pytest.approx(np.sum((COUNTS - (ENDS / 40) ** 2) ** 2 - COUNTS) / 2)


def test_an_accelerator_keeps_the_same_records(x64, monkeypatch):
    monkeypatch.setenv("JAXGRP_ASSUME_DEVICE_GIB", "16")
    added = Record(np.ones(5), np.array([1.0, 2, 4, 8, 16]))
    before = jax.jit(records_before)(Record.blank(1), added, np.array([1, 0, 0, 1, 0], bool))[1]
    assert before.hazard.tolist() == [0, 1, 3, 0, 8] and before.failures.tolist() == [0, 1, 2, 0, 1]


def test_simulated_counts_are_negative_binomial(x64):
    counts = jaxgrp.simulate(Model(Weibull(50, 2), Minimal(), heterogeneity=0.5), horizon=100, paths=50_000).counts
    truth = stats.nbinom(2, 2 / (2 + 4))
    expected = 50_000 * np.append(truth.pmf(range(15)), truth.sf(14))
    assert stats.chisquare(np.bincount(np.minimum(counts, 15)), expected).pvalue > 0.001

    def mean_count(scale):
        model, keys = Model(Weibull(scale, 2), Minimal(), heterogeneity=0.5), jax.random.split(jax.random.key(0), 8000)
        return jax.vmap(lambda key: pure.expected_count(key, model, horizon=100, capacity=64))(keys).mean()

    assert jax.value_and_grad(mean_count)(50.0) == pytest.approx((4, -8 / 50), rel=0.04)


def test_the_posterior_agrees_with_quadrature():
    posterior = jaxgrp.infer(FLEET, ["exponential/renewal", "exponential/renewal+heterogeneity"])
    log_rate, normal = np.meshgrid(np.linspace(-9, 3, 601), np.linspace(-6, 4.38, 301), indexing="ij")
    size, expected = 1 / (0.25 * np.exp(normal))[..., None], np.exp(log_rate)[..., None] * ENDS
    each = special.gammaln(COUNTS + size) - special.gammaln(size) + size * np.log(size)
    each += COUNTS * log_rate[..., None] - (COUNTS + size) * np.log(size + expected)
    density = np.exp(each.sum(axis=-1)) * stats.norm.pdf(normal) * 0.02 * (10.38 / 300)
    alike = special.gamma(22) / float(ENDS.sum()) ** 22
    chance = density.sum() / (density.sum() + alike)
    assert posterior.verdicts["systems_differ"].probability == pytest.approx(chance, abs=0.01)
    means = np.average((COUNTS + size) / (size + expected), axis=(0, 1), weights=density)
    found = posterior.systems().set_index("system").multiplier[list("123456")]
    np.testing.assert_allclose(found, chance * means + 1 - chance, rtol=0.03)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(jaxgrp.InputError, match="One system"):
        jaxgrp.fit(jaxgrp.example("angiograph"), NAME)
    with pytest.raises(jaxgrp.InputError, match="--method ml"):
        jaxgrp.fit(FLEET, NAME, method="kls")
    with pytest.raises(jaxgrp.InputError, match="variance"):
        Model(Weibull(1, 1), Minimal(), heterogeneity=-1)


def test_text_covariates_are_categories(tmp_path):
    sites = ["North", "South", "South", "West", "North", "West"]
    frame = FLEET.to_frame().assign(site=lambda rows: [sites[int(system) - 1] for system in rows.system])
    history = jaxgrp.read(io.StringIO(frame.to_csv(index=False)), covariates="site")
    assert history.covariates == ("site=South", "site=West") and "against site=North" in history.describe()
    fit = jaxgrp.fit(history, "exponential/renewal")
    north, south, west = 17 / 152, 1 / 130, 4 / 165
    assert list(fit.parameters.values()) == pytest.approx([1 / north, np.log(south / north), np.log(west / north)])
    fit.save(tmp_path / "fit.json")
    assert list(jaxgrp.load(tmp_path / "fit.json").history.to_frame().site) == list(frame.site)
    with pytest.raises(jaxgrp.InputError, match="12a"):
        jaxgrp.read(frame.assign(site=frame.system.replace("3", "12a")), covariates="site")
