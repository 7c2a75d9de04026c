"""Second derivatives, which can go wrong where first ones are right."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxgrp import Minimal, Model, Weibull, pure
from jaxgrp.models.baselines.inversion import invert
from jaxgrp.optimize.implicit import at_optimum

pytestmark = pytest.mark.usefixtures("x64")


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
    point, value = at_optimum(lambda x, level: jnp.exp(x[0]) - level * x[0], level, point, value, np.ones(1, bool))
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
