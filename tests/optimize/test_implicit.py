"""Derivatives of optima."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxgrp import pure
from jaxgrp.optimize import Annealing
from jaxgrp.optimize.implicit import Box, at_optimum

pytestmark = pytest.mark.usefixtures("x64")
WIDE = Box(np.array([-9.0]), np.array([9.0]))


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
