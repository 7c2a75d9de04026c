"""Arrays that may be NumPy's on the host or JAX's in a kernel."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

if TYPE_CHECKING:
    # A union would make every use a type error on one side or the other. The dtype and shape stand beside it.
    AnyArray = Any
else:
    AnyArray = Array | np.ndarray


def namespace(tree: Any) -> Any:
    """jax.numpy if any of the arrays is JAX's, and otherwise NumPy."""
    return jnp if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(tree)) else np


def choose(condition: Any, chosen: Any, other: Any) -> Any:
    """`where` over pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def batched_with(tree: Any, others: Any) -> Any:
    """`tree` unchanged, except that `vmap` batches all of it if it batches any of `others`.

    For a loop's first state. Otherwise `vmap` traces the body again and again, until it has found every batched part.
    """
    # `vmap` sees a condition that depends on them. XLA sees that it is a constant, and drops the choice.
    nothing = [jnp.ravel(leaf)[:0].astype(bool) for leaf in jax.tree.leaves(others)]
    return choose(jnp.concatenate(nothing).any(), tree, tree)


def float_leaves(tree: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(tree) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating)]


def _depending_on(inputs: Any) -> Any:
    """A finite number with a derivative for each of them."""
    return sum(jnp.sum(jnp.where(jnp.isfinite(leaf), leaf, 0)) for leaf in float_leaves(inputs))


def nan_unless(sound: Any, value: Array, inputs: Any) -> Array:
    """`value`, or NaN. The NaN also reaches the derivative for each of `inputs`, where a `where` would leave 0."""
    anchor = _depending_on(inputs)
    return value + jnp.where(sound, 0, jnp.nan) * anchor


def no_slope_if(unknown: Any, inputs: Any) -> Array:
    """0. Its derivative for each of `inputs` is NaN if `unknown`, and otherwise 0."""
    anchor = _depending_on(inputs)
    zero = anchor - jax.lax.stop_gradient(anchor)
    return jnp.sqrt(jnp.where(unknown, zero * zero, 1)) - jnp.where(unknown, 0, 1)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
