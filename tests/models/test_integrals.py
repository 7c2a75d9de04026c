"""The baselines' moments, and the renewal equation."""

import functools

import jax
import mpmath as mp
import numpy as np
import oracle
import pytest
from common import slow_but
from scipy import special

import jaxgrp
from jaxgrp import KijimaI, Model, QWeibull, Weibull, solve_renewal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    ("age", "mean", "second"),
    [
        (0, 0.887263817503, 0.93138377098),
        (2, 0.12942647877, 0.0311293500748),
        (1e4, 3.99999999976e-7, 3.19999999942e-13),
    ],
)
def test_weibull_moments(age, mean, second):
    baseline = Weibull(1.0, 2.5)
    ours = [baseline.mean(age), baseline.second_moment(age), baseline.variance(age)]
    np.testing.assert_allclose(ours, [mean, second, second - mean**2], rtol=1e-9)


@pytest.mark.parametrize(
    ("shape", "tsallis_q"), [(0.3, 1), (0.6, 0.5), (8, -5), (1, 1.2), (2.5, 1.5), (0.7, 1.1), (30, 1.9)]
)
@pytest.mark.parametrize("age", slow_but([0, 1e-6, 0.7, 1e5], 0.7))
def test_moments_against_mpmath(shape, tsallis_q, age):
    values = {"scale": 1.0, "shape": shape, "tsallis_q": tsallis_q}
    baseline = QWeibull(**values)
    age = min(age, 0.999 * float(baseline.largest_age()))
    with mp.workdps(25):
        start, room = oracle.cumulative(age, **values), mp.mpf(float(baseline.largest_age())) - age
        median = float(baseline.quantile(0.5, age))
        cuts = [0, *(median * 4.0**k for k in range(-3, 20) if median * 4.0**k < room)]
        survival = functools.cache(lambda x: mp.exp(start - oracle.cumulative(age + x, **values)))
        for order, ours in ((1, baseline.mean(age)), (2, baseline.second_moment(age))):

            def integrand(x, order=order):
                return order * x ** (order - 1) * survival(x)

            far = [mp.log(cuts[-1]), mp.log(room)] if room < mp.inf else [mp.log(cuts[-1]) + k for k in (0, 10, 200)]
            truth = mp.quad(integrand, cuts) + mp.quad(lambda u, f=integrand: f(mp.exp(u)) * mp.exp(u), far)
            assert float(ours) == pytest.approx(float(truth), rel=1e-9, abs=0)


def test_moments_at_the_extremes():
    assert Weibull(1.0, 0.05).second_moment() == pytest.approx(special.gamma(41), rel=1e-9)
    # A q-Exponential has the mean (scale - k * age) / (1 + 2 k), however close to infinite.
    assert jaxgrp.QExponential(2.0, 1.4999).mean(3.0) == pytest.approx((2 + 0.4999 * 3) / 0.0002, rel=1e-9)
    assert jaxgrp.QExponential(2.0, 1.4).variance() == jaxgrp.QExponential(2.0, 1.5).mean() == np.inf
    slope = jax.grad(lambda shape: Weibull(1.0, shape).mean())(2.0)
    assert slope == pytest.approx(-special.gamma(1.5) * special.digamma(1.5) / 4, rel=1e-9)


THERMAL_B = Model(Weibull(552.1272, 1.2234), KijimaI(0.4974))


def test_renewal_solver_on_the_thermal_plant():
    solution = solve_renewal(THERMAL_B, 21645.964)
    assert solution.expected[-1] == pytest.approx(76.954, abs=0.002) and solution.error[-1] < 0.01


@pytest.mark.parametrize("shape", [0.4, 1.0, 3.0])
def test_renewal_solver_under_minimal_repair(shape):
    horizon = 30 ** (1 / shape)
    solution = solve_renewal(Model(Weibull(1.0, shape), KijimaI(1.0)), horizon)
    times = np.asarray(solution.times)
    assert abs(solution.expected[-1] - 30) <= solution.error[-1] + 1e-9 and solution.expected[-1] == pytest.approx(
        30, rel=1e-4
    )
    assert solution.intensity[-1] == pytest.approx(shape * times[-1] ** (shape - 1), rel=1e-4)


@pytest.mark.slow
def test_renewal_solver_is_differentiable():
    def count(shape, horizon):
        return solve_renewal(Model(Weibull(1.0, shape), KijimaI(1.0)), horizon, 64).expected[-1]

    assert np.array(jax.grad(count, (0, 1))(2.0, 3.0)) == pytest.approx([9 * np.log(3), 6], rel=1e-4)
    with pytest.raises(jaxgrp.InputError, match="simulate"):
        solve_renewal(Model(Weibull(1.0, 2.0), jaxgrp.KijimaII(0.5)), 1.0)
