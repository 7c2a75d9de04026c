import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np

from jaxgrp.numerics.incomplete_gamma import expand


def test_the_incomplete_gamma_function_and_its_derivatives(x64):
    def ours(point):
        a, log_y = point
        is_series, value = expand(a, jnp.exp(log_y))
        return jnp.log(jnp.where(is_series, value / a, 1 / value))

    def exact(a, log_y):
        y = mp.exp(log_y)
        part = mp.gammainc(a, 0, y) if is_series else mp.gammainc(a, y)
        return mp.log(part) + y - a * mp.log(y)

    points = np.array([(a, np.log(y)) for a in (0.05, 1, 7.3, 150) for y in (0.01, a + 2.99, a + 3.01, 1000)])
    everything = jax.jit(jax.vmap(lambda point: (ours(point), jax.grad(ours)(point), jax.hessian(ours)(point))))
    for point, value, slope, curve in zip(points, *everything(points), strict=True):
        is_series = np.exp(point[1]) < point[0] + 3
        with mp.workdps(30):
            truth = [float(mp.diff(exact, point.tolist(), n)) for n in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))]
        np.testing.assert_allclose([value, *slope, *curve[0], curve[1, 1]], truth, rtol=1e-8, atol=1e-9)
    # A member's digits do not depend on the rest of its batch.
    others = np.vstack([points[:4], np.tile(points[0], (12, 1))])
    np.testing.assert_array_equal(everything(others)[0][:4], everything(points)[0][:4])
