"""The baselines' derivatives where they go wrong most easily: through a search, and at age 0."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from jaxgrp import Gamma, Lognormal, QWeibull, Weibull
from jaxgrp.models.baselines.inversion import invert
from jaxgrp.models.baselines.weibull_integrals import limited_mean


@pytest.mark.usefixtures("x64")
def test_a_searched_inverse_of_a_hazard_that_closes_over_a_traced_value():
    def gap(shape):  # It is 3 ** (1 / shape).
        baseline = SimpleNamespace(_over_gap=lambda gap, _: (jnp.log(shape) + (shape - 1) * jnp.log(gap), gap**shape))
        return invert(baseline, jnp.array(3.0), jnp.array(0.0))

    found = jax.jit(jax.value_and_grad(jax.grad(gap)))(2.0)
    log = np.log(3)
    np.testing.assert_allclose(found, 3**0.5 * np.array([-log / 4, log / 4 + log**2 / 16]), rtol=1e-10)


@pytest.mark.usefixtures("x64")
def test_the_weibull_at_the_ends_of_its_range():
    for baseline in (Weibull(100.0, 1.0), Weibull(100.0, 2.0), QWeibull(100.0, 2.0, 1.2)):
        np.testing.assert_array_equal(jax.jit(baseline.cumulative_hazard)(np.zeros(2), np.array([0.0, 5.0])), 0)
    quantile = jax.jit(jax.value_and_grad(lambda scale, chance: Weibull(scale, 2.0).quantile(chance)))
    np.testing.assert_allclose(quantile(100.0, 1e-200), [1e-98, 1e-100], rtol=1e-12)
    assert quantile(100.0, 0.0)[0] == 0


@pytest.mark.usefixtures("x64")
def test_derivatives_of_the_weibull_mean_in_kls_at_age_zero():
    @jax.jit
    def derivatives(shape, limit):
        def mean(age):
            return limited_mean(Weibull(1.5, shape), age, limit, jnp.log(2.0))

        return jax.jvp(lambda age: jax.jvp(mean, (age,), (1.0,))[1], (0.0,), (1.0,))

    @mpmath.workdps(15)
    def true(shape, limit):
        def mean(age):
            return mpmath.quad(lambda t: mpmath.exp(2 * (age**shape - t**shape) / 1.5**shape), [age, age + limit])

        return [float(mpmath.diff(mean, 0, order, direction=1)) for order in (1, 2)]

    for shape in (1, 2, 3):
        for limit in (0.3, 4.0, np.inf):
            np.testing.assert_allclose(derivatives(float(shape), limit), true(shape, limit), atol=1e-8)


GAP, GAIN = 0.7, 0.6
FROM_NEW = {  # The baseline and its H, by shape.
    "weibull": (lambda shape: Weibull(1.5, shape), lambda t, shape: (t / 1.5) ** shape),
    "q-weibull": (
        lambda shape: QWeibull(1.5, shape, 0.5),
        lambda t, shape: -3 * mpmath.log(1 - (t / 1.5) ** shape / 2),
    ),
    "gamma": (lambda shape: Gamma(1.5, shape), lambda t, shape: -mpmath.log(mpmath.gammainc(shape, t / 1.5))),
}


@pytest.mark.parametrize("name", FROM_NEW)
@pytest.mark.usefixtures("x64")
def test_derivatives_by_age_at_and_near_zero(name):
    baseline, exact = FROM_NEW[name]

    @jax.jit
    def derivatives(shape, age):
        def both(age):
            life = baseline(shape)
            # The gamma's inverse is searched, so its derivatives follow from those of the hazard.
            inverse = 0.0 if name == "gamma" else life.inverse_cumulative_hazard(jnp.array(GAIN), age)
            return jnp.array([life.cumulative_hazard(jnp.array(GAP), age), inverse])

        return jax.jvp(lambda age: jax.jvp(both, (age,), (1.0,))[1], (age,), (1.0,))

    def true(shape):
        def gap(age):
            return mpmath.findroot(lambda x: exact(age + x, shape) - exact(age, shape) - GAIN, 1)

        def gain(age):
            return exact(age + GAP, shape) - exact(age, shape)

        return np.array([[mpmath.diff(f, 0, order, direction=1) for f in (gain, gap)] for order in (1, 2)], float)

    kept = 1 if name == "gamma" else 2
    for shape in (1, 2, 3):
        found = np.array(derivatives(float(shape), 0.0))
        np.testing.assert_allclose(found[:, :kept], true(shape)[:, :kept], atol=1e-8)
    np.testing.assert_allclose(np.array(derivatives(2.0, 1e-10))[:, 0], true(2)[:, 0], atol=1e-8)


def test_a_searched_inverse_is_differentiable(x64):
    slope = jax.grad(lambda sigma: Lognormal(2.0, sigma).quantile(jnp.array(0.8413447460685429)))(0.5)
    assert slope == pytest.approx(2 * np.exp(0.5), rel=1e-9)
