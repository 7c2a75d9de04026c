"""Means over many paths, against the renewal equation and against identities that hold in expectation."""

import jax
import numpy as np
import pytest
from scipy import stats
from test_integrals import THERMAL_B
from test_pure import count_and_slopes, keys

import jaxgrp
from jaxgrp import ARA, KijimaI, KijimaII, Mixed, Model, QWeibull, Renewal, Weibull, pure, solve_renewal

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


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model(jaxgrp.Exponential(10.0), Renewal()), {}),
        (Model(jaxgrp.QExponential(10.0, 1.2), KijimaII(0.4)), {}),
        (Model(jaxgrp.Gamma(10.0, 2.0), ARA(0.5, 2)), {}),
        (Model(jaxgrp.Lognormal(10.0, 0.5), Mixed(0.5, {"a": 0.1, "b": 0.9})), {"types": {"a": 1, "b": 2}}),
        (Model(Weibull(10.0, 2.0), KijimaI(0.5), {"load": 0.5}), {"covariates": {"load": 1.0}, "service_every": 7.0}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_every_kind_of_model_samples_and_differentiates(model, options):
    def one(key):
        count = jax.value_and_grad(lambda m: pure.expected_count(key, m, horizon=20.0, capacity=32, **options))
        sample = pure.sample(key, model, horizon=20.0, capacity=32, **options)
        return sample.count, *count(model), jax.grad(pure.log_likelihood)(model, sample).baseline.scale

    counts, hazards, slopes, scores = jax.jit(jax.vmap(one))(keys(500))
    # A count less its hazard, and a score at the truth, have a mean of 0.
    assert stats.ttest_1samp(counts - hazards, 0).pvalue > 1e-3 and stats.ttest_1samp(scores, 0).pvalue > 1e-3
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes)) and slopes.baseline.scale.mean() < 0
