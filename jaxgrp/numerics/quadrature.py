"""Rules of integration on (0, 1)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Rule(NamedTuple):
    nodes: np.ndarray
    complements: np.ndarray
    """1 - nodes, without the rounding."""
    weights: np.ndarray

    def integrate(self, integrand: Callable[[Any, Any], Array], dtype: Any) -> Array:
        """The integral of `integrand(node, complement)`, which may return an array."""
        values = jax.vmap(integrand)(self.nodes.astype(dtype), self.complements.astype(dtype))
        return jnp.sum(values * self.weights.astype(dtype).reshape(-1, *[1] * (values.ndim - 1)), axis=0)


def gauss(count: int) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return Rule((1 + nodes) / 2, (1 - nodes) / 2, weights / 2)


def _from_a_pole(split: float, near: Rule, far: Rule) -> Rule:
    """Below `split` the variable is the log of the distance from 0, in which any power law decays smoothly."""
    nodes = split * np.exp(6 - 6 / near.nodes)
    weights, kept = near.weights * nodes * 6 / near.nodes**2, nodes > 1e-60
    nodes = np.append(nodes[kept], split + (1 - split) * far.nodes)
    return Rule(nodes, 1 - nodes, np.append(weights[kept], (1 - split) * far.weights))


def _tanh_sinh(step: float, reach: float) -> Rule:
    """Takahasi and Mori's (1974), which stays accurate at two singular end points."""
    t = np.arange(-reach, reach + step / 2, step)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * nodes * nodes[::-1]
    return Rule(nodes, nodes[::-1], weights / weights.sum())


COARSE = _tanh_sinh(1 / 4, 3.0)
"""25 nodes, for objectives that are evaluated thousands of times."""
FINE = _tanh_sinh(1 / 24, 5.0)
FROM_A_POLE = _from_a_pole(0.05, gauss(24), gauss(40))
"""About 60 nodes, for a function that may be infinite at 0 and have features anywhere."""
