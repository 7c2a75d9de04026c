"""The baselines' distributions, against SciPy and mpmath."""

import jax
import numpy as np
import oracle
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import Exponential, QExponential, QWeibull, Weibull

pytestmark = pytest.mark.usefixtures("x64")
# The q-Exponential is a generalised Pareto, and the heavy-tailed q-Weibull a Burr XII.
TWINS = [
    (Exponential(3.0), stats.expon(scale=3)),
    (Weibull(3.0, 0.6), stats.weibull_min(0.6, scale=3)),
    (Weibull(3.0, 2.5), stats.weibull_min(2.5, scale=3)),
    (QWeibull(3.0, 2.5, 1.0), stats.weibull_min(2.5, scale=3)),
    (QExponential(3.0, 0.5), stats.genpareto(-1 / 3, scale=2)),
    (QExponential(3.0, 1.5), stats.genpareto(1, scale=6)),
    (jaxgrp.Gamma(0.7, 0.4), stats.gamma(0.4, scale=0.7)),
    (jaxgrp.Lognormal(3.0, 0.8), stats.lognorm(0.8, scale=3)),
    (QWeibull(3.0, 2.0, 1.25), stats.burr12(2, 3, scale=6)),
]


@pytest.mark.parametrize(("ours", "theirs"), TWINS, ids=lambda twin: repr(twin)[:45] if hasattr(twin, "name") else "")
@pytest.mark.parametrize("age", [0.0, 1.5])
def test_distribution_agrees_with_scipy(ours, theirs, age):
    x, alive = np.array([0.01, 0.5, 1.0, 2.0, 4.0]), theirs.sf(age)
    np.testing.assert_allclose(ours.survival(x, age), theirs.sf(age + x) / alive, rtol=1e-11)
    np.testing.assert_allclose(ours.cdf(x, age), (theirs.cdf(age + x) - theirs.cdf(age)) / alive, rtol=1e-10)
    np.testing.assert_allclose(ours.density(x, age), theirs.pdf(age + x) / alive, rtol=1e-11)
    np.testing.assert_allclose(ours.hazard(x, age), theirs.pdf(age + x) / theirs.sf(age + x), rtol=1e-11)
    p = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
    np.testing.assert_allclose(ours.quantile(p, age), theirs.isf((1 - p) * alive) - age, rtol=1e-9)
    sample = np.asarray(ours.sample(jax.random.key(0), (20_000,), age))
    assert stats.kstest(sample, lambda x: 1 - theirs.sf(age + x) / alive).pvalue > 0.001


@pytest.mark.parametrize("tsallis_q", [1 - 1e-13, 1.0, 1 + 1e-13, 1.5, 1.9])
@pytest.mark.parametrize(("age", "gap"), [(0.0, 1e-9), (1e-30, 1.0), (1e4, 1e-8), (3.0, 1e4), (0.0, 1e4)])
def test_hazard_keeps_its_digits(tsallis_q, age, gap):
    values = {"scale": 2.0, "shape": 2.5, "tsallis_q": tsallis_q}
    truth = float(oracle.cumulative(oracle.mp.mpf(age) + gap, **values) - oracle.cumulative(age, **values))
    gap, age, baseline = np.float64(gap), np.float64(age), QWeibull(**values)
    assert baseline.cumulative_hazard(gap, age) == pytest.approx(truth, rel=1e-12, abs=0)
    assert baseline.inverse_cumulative_hazard(np.float64(truth), age) == pytest.approx(gap, rel=1e-11, abs=0)


def test_a_heavy_tail_survives_an_overflowing_power():
    values, age = {"scale": 1.0, "shape": 40.0, "tsallis_q": 1.5}, 1e20
    truth = oracle.cumulative(2 * age, **values) - oracle.cumulative(age, **values)
    assert QWeibull(**values).survival(age, age) == pytest.approx(float(oracle.mp.exp(-truth)), rel=1e-12, abs=0)


def test_edges_of_the_support():
    bounded = QWeibull(2.0, 2.0, 0.75)
    x = np.array([-1.0, 0.0, 4.0, 5.0, np.inf])
    np.testing.assert_array_equal(bounded.cdf(x), [0, 0, 1, 1, 1])
    np.testing.assert_array_equal(bounded.density(x), 0)
    np.testing.assert_allclose(bounded.quantile(np.array([0.0, 1.0, 1.5]), 1.0), [0, 3, np.nan])
    assert Weibull(2.0, 1.0).hazard(0.0) == 0.5 and Weibull(2.0, 0.5).hazard(0.0) == np.inf


@pytest.mark.parametrize(
    ("shape", "tsallis_q", "trend"),
    [(0.5, 0.5, "bathtub"), (2, 1.5, "unimodal"), (2, 0.5, "increasing"), (1, 1.5, "decreasing"), (1, 1, "constant")],
)
def test_hazard_trend_by_formula_and_by_inspection(shape, tsallis_q, trend):
    baseline = QWeibull(1.0, shape, tsallis_q)
    assert baseline.hazard_trend() == jaxgrp.Baseline.hazard_trend(baseline) == trend


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Weibull(-1, 2), "scale must be positive"),
        (lambda: Weibull(1, np.nan), "finite"),
        (lambda: QWeibull(1, 2, 2), "below 2"),
        (lambda: jaxgrp.KijimaI(-0.1), "negative age"),
        (lambda: jaxgrp.Mixed(0.5, {"a": 2}), "between 0"),
    ],
)
def test_impossible_parameters_are_refused(make, words):
    with pytest.raises(jaxgrp.InputError, match=words):
        make()


def test_baseline_methods_transform():
    slope = jax.jit(jax.vmap(jax.grad(QWeibull(2.0, 1.5, 1.2).cdf)))(np.array([0.5, 3.0]))
    np.testing.assert_allclose(slope, QWeibull(2.0, 1.5, 1.2).density(np.array([0.5, 3.0])), rtol=1e-12)
    by_scale = jax.grad(lambda baseline: baseline.quantile(0.5))(Weibull(2.0, 1.0)).scale
    assert by_scale == pytest.approx(np.log(2))
