"""`pure.infer` and `pure.log_posterior`, against closed forms and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import THERMAL, UNEVEN_FLEET
from scipy import special, stats

import jaxgrp
from jaxgrp import pure

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)


def test_under_jit_and_vmap_against_the_conjugate_exponential():
    gaps = np.random.default_rng(0).exponential(3.0, (4, 9))
    gaps[3, 0] = np.nan
    prior = {"scale": stats.invgamma(3, scale=4)}
    run = jax.jit(jax.vmap(lambda key, own: pure.infer(key, pure.from_gaps(own), "exponential/renewal", priors=prior)))
    found, totals = run(jax.random.split(KEY, 4), gaps), 4 + gaps.sum(axis=1)
    evidence = 3 * np.log(4) + special.gammaln(12) - special.gammaln(3) - 12 * np.log(totals)
    np.testing.assert_allclose(found.log_evidence, evidence, atol=0.03)
    np.testing.assert_allclose(found.draws["scale"].mean(axis=1), totals / 11, rtol=0.02)
    assert np.all(found.effective_size[:3] > 1400) and found.effective_size[3] == 0


def test_both_peaks_of_the_thermal_plant_against_quadrature():
    middles = (np.arange(2000) + 0.5) / 2000
    repairs = np.concatenate([[0], np.sin(np.pi / 2 * middles) ** 2, [1]])
    gaps, logs = THERMAL.gaps, []
    ages = repairs[:, None] * (np.cumsum(gaps) - gaps)
    for shape in stats.lognorm(0.8).ppf(middles[5::10]):
        exposure = np.sum((ages + gaps) ** shape - ages**shape, axis=1)
        logs.append(76 * np.log(shape) + (shape - 1) * np.log(ages + gaps).sum(axis=1) - 77 * np.log(exposure))
    masses = special.logsumexp(logs, axis=0, b=1 / 200) + special.gammaln(77) + np.log([0.2, *[0.6 / 2000] * 2000, 0.2])
    found = pure.infer(KEY, pure.from_gaps(gaps), "weibull/kijima1")
    assert found.log_evidence == pytest.approx(special.logsumexp(masses), abs=0.06)
    for low, high in ((0, 1e-3), (0.1, 1)):
        truth = special.softmax(masses)[(repairs > low) & (repairs <= high)].sum()
        share = np.mean((found.draws["repair"] > low) & (found.draws["repair"] <= high))
        assert truth > 0.01 and share == pytest.approx(truth, rel=0.3)


@pytest.mark.slow
def test_the_default_models_of_a_traced_fleet_are_those_of_infer():
    found = jax.jit(pure.infer)(KEY, UNEVEN_FLEET)
    assert jax.tree.map(float, found.weights) == pytest.approx(jaxgrp.infer(UNEVEN_FLEET).weights, abs=0.02)
    constant = np.array([label.startswith("exponential") for label in sorted(found.weights)])[found.model_of_draw]
    assert np.array_equal(constant, found.draws["shape"] == 1)


@pytest.mark.parametrize("model", ["weibull/renewal", "lognormal/renewal"])
@pytest.mark.slow
def test_the_log_density_integrates_to_the_evidence(model):
    gaps = np.array([3.0, 7.5, 1.2, 4.4, 9.0, 2.1])
    forms, scales = stats.lognorm(0.8).ppf((np.arange(400) + 0.5) / 400), np.exp(np.linspace(-6, 9, 1501))
    family = stats.weibull_min if model.startswith("weibull") else stats.lognorm
    with np.errstate(all="ignore"):
        likelihood = np.exp(family.logpdf(gaps[:, None, None], forms, scale=scales[:, None]).sum(axis=0))
    log_density, axis = pure.log_posterior(pure.from_gaps(gaps), model), np.linspace(-5, 5, 801)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    masses = np.exp(jax.jit(jax.vmap(log_density))(points)) * (10 / 800) ** 2
    assert masses.sum() == pytest.approx(likelihood.sum() * 0.01 / 400, rel=0.01)
    some = points[::37]
    mean = np.average(np.log(log_density.parameters(some)["scale"]), weights=masses[::37])
    assert mean == pytest.approx(np.average(np.log(scales), weights=likelihood.sum(axis=1)), abs=0.02)
    assert np.isfinite(jax.jit(jax.grad(log_density))(log_density.start + 0.1)).all()


@pytest.mark.slow
def test_the_log_density_has_slopes_everywhere_and_refuses_bad_points():
    log_density = pure.log_posterior(UNEVEN_FLEET, "weibull/kijima2+heterogeneity")
    points = 1.5 * jax.random.normal(KEY, (200, log_density.dimensions))
    assert log_density.dimensions == 4 and np.isfinite(jax.vmap(jax.grad(log_density))(points)).all()
    assert log_density.model(points[0]).heterogeneity == log_density.parameters(points[0])["heterogeneity"]
    with pytest.raises(jaxgrp.InputError, match="4 coordinates"):
        log_density(jnp.zeros(3))
