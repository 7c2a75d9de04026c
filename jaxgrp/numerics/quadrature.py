"""Tanh-sinh rules on (0, 1) (Takahasi and Mori, 1974), which stay accurate at singular end points."""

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


def _tanh_sinh(step: float, reach: float) -> Rule:
    t = np.arange(-reach, reach + step / 2, step)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * nodes * nodes[::-1]
    return Rule(nodes, nodes[::-1], weights / weights.sum())


COARSE = _tanh_sinh(1 / 4, 3.0)
"""25 nodes, for objectives that are evaluated thousands of times."""
FINE = _tanh_sinh(1 / 24, 5.0)
