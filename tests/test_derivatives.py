"""Derivatives where they go wrong most easily: second ones, those of optima, and those at age 0."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax

from jaxgrp import Gamma, Minimal, Model, QWeibull, Weibull, pure
from jaxgrp.models.baselines.inversion import invert
from jaxgrp.models.baselines.weibull_integrals import limited_mean
from jaxgrp.optimize import Annealing
from jaxgrp.optimize.implicit import Box, at_optimum

pytestmark = pytest.mark.usefixtures("x64")
WIDE = Box(np.array([-9.0]), np.array([9.0]))


def test_the_hessian_of_a_sample():
    def last_failure(shape):
        time = pure.sample(jax.random.key(1), Model(Weibull(1.0, shape), Minimal()), events=4).gaps.sum()
        return time, time

    curvature, time = map(float, jax.jit(jax.hessian(last_failure, has_aux=True))(2.0))
    # The time is a fixed sum of draws to the power 1 / shape.
    assert curvature == pytest.approx(time * np.log(time) * (np.log(time) + 2) / 4, rel=1e-10)


def test_a_searched_inverse_of_a_hazard_that_closes_over_a_traced_value():
    def gap(shape):  # It is 3 ** (1 / shape).
        baseline = SimpleNamespace(_over_gap=lambda gap, _: (jnp.log(shape) + (shape - 1) * jnp.log(gap), gap**shape))
        return invert(baseline, jnp.array(3.0), jnp.array(0.0))

    found = jax.jit(jax.value_and_grad(jax.grad(gap)))(2.0)
    log = np.log(3)
    np.testing.assert_allclose(found, 3**0.5 * np.array([-log / 4, log / 4 + log**2 / 16]), rtol=1e-10)


def least(level):
    """Where exp(x) - level * x is least: ln(level)."""
    point = lax.stop_gradient(jnp.log(level))[None]
    value = lax.stop_gradient(level - level * point[0])
    point, value = at_optimum(lambda x, level: jnp.exp(x[0]) - level * x[0], level, point, value, WIDE)
    return jnp.append(point, value)


def test_the_hessian_of_an_optimum():
    np.testing.assert_allclose(jax.jit(jax.hessian(least))(2.0), [-1 / 4, -1 / 2], rtol=1e-12)


def test_the_hessian_of_an_optimum_in_a_loop_is_right_or_refused():
    looped = jax.jit(jax.hessian(lambda level: lax.map(lambda share: least(share * level), np.ones(2))[0]))
    try:
        found = looped(2.0)
    except NotImplementedError as error:
        assert jax.__version_info__ < (0, 12) and "jacfwd" in str(error)
    else:
        np.testing.assert_allclose(found, [-1 / 4, -1 / 2], rtol=1e-12)


@jax.jit
def slopes_of_a_bowl(centre, point, height, wall):
    """Of the minimum of a bowl about (centre, centre), with x from -1 to 1, and infeasible beyond `wall`."""

    def bowl(x, centre):
        return jnp.where(x[0] > wall, jnp.inf, height * ((x[0] - centre) ** 2 + (x[1] - x[0]) ** 2))

    box, value = Box(np.array([-1.0, -3.0]), np.array([1.0, 3.0])), bowl(point, centre)
    return jax.jacrev(lambda centre: at_optimum(bowl, centre, point, value, box)[0])(centre)


@pytest.mark.parametrize(
    ("centre", "found", "height", "wall", "slope"),
    [
        pytest.param(0.0, 1e-148, 1.0, 9.0, 1, id="at 0"),
        pytest.param(1e-7, 1e-7, 1.0, 9.0, 1, id="near 0"),
        pytest.param(0.5, 0.5, 1e-14, 9.0, 1, id="shallow"),
        pytest.param(0.9999, 0.9999, 1.0, 9.0, 1, id="free beside a bound"),
        pytest.param(2.0, 1.0, 1.0, 9.0, 0, id="on a bound"),
        pytest.param(2.0, 0.99999, 1.0, 9.0, 0, id="stopped short of a bound"),
        pytest.param(0.8, 0.5, 1.0, 0.5, np.nan, id="at the edge of the feasible"),
        pytest.param(0.5, 0.5, 1.0, -9.0, np.nan, id="nothing feasible"),
    ],
)
def test_the_slope_of_an_awkward_optimum(centre, found, height, wall, slope):
    np.testing.assert_allclose(slopes_of_a_bowl(centre, np.full(2, found), height, wall), [slope] * 2, atol=1e-6)


def test_an_objective_can_close_over_traced_integers():
    @jax.jit
    def least(level, count):
        search = Annealing(steps=2)  # The slope of a parabola's minimum is the same wherever the search ends.
        return pure.minimize(jax.random.key(0), lambda x: (x[0] - count * level) ** 2, [-99.0], [99.0], search).point[0]

    assert jax.grad(least)(0.5, 3) == pytest.approx(3)


def test_what_an_objective_closes_over_needs_no_slope_unless_it_moves():
    def least(level, weights):
        def objective(x):
            return jnp.sum(jnp.sqrt(weights) * (x[0] - level) ** 2)

        return pure.minimize(jax.random.key(0), objective, [-9.0], [9.0], Annealing(steps=2)).point[0]

    assert jax.jacfwd(jax.jit(least))(0.5, jnp.array([0.0, 1.0, 4.0])) == pytest.approx(1)


def test_the_weibull_at_the_ends_of_its_range():
    for baseline in (Weibull(100.0, 1.0), Weibull(100.0, 2.0), QWeibull(100.0, 2.0, 1.2)):
        np.testing.assert_array_equal(jax.jit(baseline.cumulative_hazard)(np.zeros(2), np.array([0.0, 5.0])), 0)
    quantile = jax.jit(jax.value_and_grad(lambda scale, chance: Weibull(scale, 2.0).quantile(chance)))
    np.testing.assert_allclose(quantile(100.0, 1e-200), [1e-98, 1e-100], rtol=1e-12)
    assert quantile(100.0, 0.0)[0] == 0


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
