import jax
import numpy as np
import pytest
from common import LOADED_FLEET
from scipy import integrate

import jaxgrp
from jaxgrp import History, KijimaI, Model, QWeibull, Weibull, objective


@pytest.mark.parametrize(
    ("method", "point", "value"),
    [
        ("kls-calendar", (1828, 2.026, 0.1460), 3674.130),
        ("kls-calendar", (2960.5, 1.916, 0.1951), 1820.386),
        ("kls", (1791.14, 1.87627, 0.160399), 632.1523),
    ],
)
@pytest.mark.usefixtures("x64")
def test_kls_values(method, point, value):
    model = Model(Weibull(*point[:2]), KijimaI(point[2]))
    assert objective(model, jaxgrp.example("halfbeak24"), method) == pytest.approx(value, abs=6e-4)


@pytest.mark.parametrize(
    ("shape", "tsallis_q", "end"), [(0.3, 1, None), (0.5, 1, 9.0), (3, 1, 9.0), (0.8, 1.3, None), (1.2, 0.8, 50.0)]
)
@pytest.mark.usefixtures("x64")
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


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_kls_minima_of_halfbeak():
    history = jaxgrp.example("halfbeak24")
    box = {"repair": (0.0001, 1), "scale": (1000, 3000), "shape": (1, 3)}
    paper = jaxgrp.fit(history, method="kls-calendar", optimizer="de", bounds=box)
    assert list(paper.parameters.values()) == pytest.approx([3000, 1.94496, 0.19942], rel=3e-5)
    assert paper.objective == pytest.approx(1808.575, abs=1e-3) and "not a consistent" in " ".join(paper.notes)
    fit = jaxgrp.fit(history, method="kls")
    assert list(fit.parameters.values()) == pytest.approx([1791.14, 1.87627, 0.160399], rel=1e-5)
    assert (fit.objective, fit.status) == (pytest.approx(632.1523, abs=1e-4), "converged")


@pytest.mark.usefixtures("x64")
def test_kls_says_why_it_has_no_meaning():
    with pytest.raises(jaxgrp.InputError, match="single system"):
        jaxgrp.fit(History.from_gaps([[1, 2, 3], [4, 2]]), method="kls-calendar")
    heavy = Model(jaxgrp.QExponential(1.0, 1.6), jaxgrp.Renewal())
    assert objective(heavy, History.from_gaps([1, 2, 3]), "kls") == np.inf
    assert objective(heavy, History.from_gaps([1, 2, 3], end=7), "kls") < np.inf


def test_the_closed_form_of_kls_agrees_with_quadrature(x64):
    def objective(baseline):
        def value(point):
            model = Model(baseline(*point[:2]), KijimaI(point[2]), {"load": point[3]})
            return jaxgrp.objective(model, LOADED_FLEET, "kls")

        return jax.jit(jax.jacfwd(lambda point: (value(point),) * 2, has_aux=True))

    closed, summed = objective(Weibull), objective(lambda scale, shape: QWeibull(scale, shape, 1.0))
    for point in ([3, 0.4, 0.3, 0.5], [2, 1, 0, -1], [1.5, 3, 0.9, 0.2], [40, 2, 0.5, 0], [5, 8, 0.1, 2]):
        (slope, value), (true_slope, truth) = (form(np.array(point, float)) for form in (closed, summed))
        assert value == pytest.approx(float(truth), rel=1e-5)
        np.testing.assert_allclose(slope, true_slope, rtol=1e-3, atol=1e-4 * np.abs(true_slope).max())
