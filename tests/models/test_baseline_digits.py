"""The gamma, the lognormal and the series behind the q-Weibull, where digits are easily lost."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import Gamma, Lognormal
from jaxgrp.models.baselines import series


@pytest.mark.parametrize("x", [1e-12, -1e-5, 1.9e-3, 2.1e-3, -0.3, 4.0])
@pytest.mark.usefixtures("x64")
def test_ratios_and_their_curvature(x):
    with mp.workdps(60):
        for ours, exact in ((lambda k: series.scaled_log1p(jnp.ones(()), k), mp.log1p), (series.expm1_ratio, mp.expm1)):
            for order, tolerance in enumerate((1e-14, 1e-12, 1e-9)):
                truth = mp.diff(lambda t, exact=exact: exact(t) / t, x, order)
                assert float(ours(jnp.float64(x))) == pytest.approx(float(truth), rel=tolerance)
                ours = jax.grad(ours)


@pytest.mark.parametrize(
    "baseline",
    [Gamma(2.0, 0.05), Gamma(2.0, 3.5), Gamma(2.0, 50.0), Lognormal(2.0, 0.3), Lognormal(2.0, 4.0)],
    ids=repr,
)
def test_gamma_and_lognormal_keep_their_digits(baseline, x64):
    def exact(t):
        if isinstance(baseline, Gamma):
            return (
                -mp.log1p(-mp.gammainc(baseline.shape, 0, t / 2, regularized=True))
                if t < 120
                else -mp.log(mp.gammainc(baseline.shape, t / 2, regularized=True))
            )
        return -mp.log(mp.ncdf(-mp.log(t / 2) / baseline.sigma)) if t else 0

    barely_short = [(0.5, 6e-5), (0.5, 9e-5), (1e3, 0.12), (1e3, 0.13), (1e3, 0.9), (1e3, 1.1)]
    age, gap = np.array([(0, 0.5), (0, 106), (5.9, 0.4), (7, 1e-9), (100, 12), (1e9, 3), (1e9, 1e9), *barely_short]).T
    with mp.workdps(150):
        truth = np.array([float(exact(mp.mpf(v) + x) - exact(mp.mpf(v))) for v, x in zip(age, gap, strict=True)])
    np.testing.assert_allclose(baseline.cumulative_hazard(gap, age), truth, rtol=1e-10)
    np.testing.assert_allclose(baseline.inverse_cumulative_hazard(truth, age), gap, rtol=1e-9)


@pytest.mark.parametrize("sigma", [0.02, 0.1])
def test_a_steep_lognormal_holds_up_in_float32(sigma):
    ages, shares = np.meshgrid(np.exp(sigma * np.linspace(-6, 6, 25)), np.geomspace(1e-6, 0.1, 41))
    age, gap = ages.astype(np.float32), (ages * shares).astype(np.float32)
    log_survival = stats.lognorm(sigma).logsf
    truth = log_survival(age.astype(float)) - log_survival(age.astype(float) + gap)
    np.testing.assert_allclose(Lognormal(1.0, sigma).cumulative_hazard(gap, age), truth, rtol=5e-4)


def test_the_lognormal_has_no_hole_far_from_its_median(x64):
    ages = np.exp(0.1 * np.linspace(-45, 45, 3001))

    def log_hazard(sigma, age):
        return jaxgrp.Lognormal(1.0, sigma).log_hazard(age)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(log_hazard), (None, 0)))(0.1, ages)
    truth = stats.lognorm(0.1)
    np.testing.assert_allclose(values, truth.logpdf(ages) - truth.logsf(ages), rtol=1e-11, atol=1e-11)
    assert np.isfinite(slopes).all()
