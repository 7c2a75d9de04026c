import functools

import jax
import mpmath as mp
import numpy as np
import oracle
import pytest
from scipy import integrate, special

import jaxgrp
from jaxgrp import History, KijimaI, Model, QWeibull, Weibull, objective, solve_renewal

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
@pytest.mark.parametrize("age", [0, 1e-6, 0.7, 1e5])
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


@pytest.mark.parametrize(
    ("method", "point", "value"),
    [
        ("kls-calendar", (1828, 2.026, 0.1460), 3674.130),
        ("kls-calendar", (2960.5, 1.916, 0.1951), 1820.386),
        ("kls", (1791.14, 1.87627, 0.160399), 632.1523),
    ],
)
def test_kls_values(method, point, value):
    model = Model(Weibull(*point[:2]), KijimaI(point[2]))
    assert objective(model, jaxgrp.example("halfbeak24"), method) == pytest.approx(value, abs=6e-4)


@pytest.mark.parametrize(
    ("shape", "tsallis_q", "end"), [(0.3, 1, None), (0.5, 1, 9.0), (3, 1, 9.0), (0.8, 1.3, None), (1.2, 0.8, 50.0)]
)
def test_kls_and_its_gradient_against_scipy(shape, tsallis_q, end):
    gaps, k = np.array([1.0, 0.2, 3.0, 0.5]), 1 - tsallis_q

    def truth(scale):
        def cumulative(t):
            z = (t / scale) ** shape
            return z if k == 0 else np.inf if k * z >= 1 else -(1 + k) / k * np.log1p(-k * z)

        rows = gaps if end is None else np.append(gaps, end - gaps.sum())
        total = 0
        for gap, began in zip(rows, np.cumsum(rows) - rows, strict=True):
            v, left = 0.4 * began, (end or np.inf) - began
            total += integrate.quad(lambda s, v=v: cumulative(v + s) - cumulative(v), 0, gap)[0] - gap
            total += integrate.quad(
                lambda s, v=v: np.exp(cumulative(v) - cumulative(v + s)), 0, left, limit=500, epsrel=1e-10
            )[0]
        return total / len(rows)

    def ours(scale):
        return objective(
            Model(QWeibull(scale, shape, tsallis_q), KijimaI(0.4)), History.from_gaps(gaps, end=end), "kls"
        )

    value, slope = jax.value_and_grad(ours)(14.0 if k > 0 else 2.0)
    scale = 14.0 if k > 0 else 2.0
    assert value == pytest.approx(truth(scale), rel=1e-6)
    assert slope == pytest.approx((truth(scale + 1e-3) - truth(scale - 1e-3)) / 2e-3, rel=1e-4)


def test_kls_minima_of_halfbeak():
    history = jaxgrp.example("halfbeak24")
    box = {"repair": (0.0001, 1), "scale": (1000, 3000), "shape": (1, 3)}
    paper = jaxgrp.fit(history, method="kls-calendar", optimizer="de", bounds=box)
    assert list(paper.parameters.values()) == pytest.approx([3000, 1.94496, 0.19942], rel=3e-5)
    assert paper.objective == pytest.approx(1808.575, abs=1e-3) and "not a consistent" in " ".join(paper.notes)
    fit = jaxgrp.fit(history, method="kls")
    assert list(fit.parameters.values()) == pytest.approx([1791.14, 1.87627, 0.160399], rel=1e-5)
    assert (fit.objective, fit.status) == (pytest.approx(632.1523, abs=1e-4), "converged")


def test_kls_says_why_it_has_no_meaning():
    with pytest.raises(jaxgrp.InputError, match="single system"):
        jaxgrp.fit(History.from_gaps([[1, 2, 3], [4, 2]]), method="kls-calendar")
    heavy = Model(jaxgrp.QExponential(1.0, 1.6), jaxgrp.Renewal())
    assert objective(heavy, History.from_gaps([1, 2, 3]), "kls") == np.inf
    assert objective(heavy, History.from_gaps([1, 2, 3], end=7), "kls") < np.inf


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


def test_renewal_solver_is_differentiable():
    def count(shape, horizon):
        return solve_renewal(Model(Weibull(1.0, shape), KijimaI(1.0)), horizon, 64).expected[-1]

    assert np.array(jax.grad(count, (0, 1))(2.0, 3.0)) == pytest.approx([9 * np.log(3), 6], rel=1e-4)
    with pytest.raises(jaxgrp.InputError, match="simulate"):
        solve_renewal(Model(Weibull(1.0, 2.0), jaxgrp.KijimaII(0.5)), 1.0)
