"""Means over many paths, against the renewal equation."""

import jax
import numpy as np
import pytest
from test_integrals import THERMAL_B
from test_pure import count_and_slopes

import jaxgrp
from jaxgrp import KijimaI, Model, QWeibull, Weibull, solve_renewal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    "model", [THERMAL_B, Model(Weibull(400.0, 0.6), KijimaI(0.0)), Model(QWeibull(400.0, 2.0, 1.3), KijimaI(0.1))]
)
def test_renewal_solver_against_monte_carlo(model):
    paths = jaxgrp.simulate(model, horizon=8000.0, paths=400_000)
    assert abs(solve_renewal(model, 8000.0).expected[-1] - paths.mean) < 4 * paths.error


@pytest.mark.parametrize(
    "baseline",
    [Weibull(100.0, 2.0), jaxgrp.QWeibull(100.0, 1.5, 1.2)],
    ids=["weibull", "q"],
)
def test_the_gradient_of_the_count_agrees_with_the_renewal_equation(baseline):
    model = Model(baseline, KijimaI(0.3))
    exact = np.array(
        jax.tree.leaves(jax.value_and_grad(lambda model: jaxgrp.solve_renewal(model, 300.0, 64).expected[-1])(model))
    )
    mean, error = count_and_slopes(model, 300.0)
    assert np.all(np.abs(mean - exact) < 4 * error) and np.all(error < 0.02 * np.abs(exact))
