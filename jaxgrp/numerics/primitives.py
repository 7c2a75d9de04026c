"""Elementwise functions whose derivative JAX cannot lose.

JAX 0.10 drops a `custom_jvp` from a `scan` that it differentiates in reverse mode. A second derivative, such as
`jax.hessian`, then goes through the function's own code, and can be wrong with no error. A primitive keeps its rule.
"""

from collections.abc import Callable
from typing import NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxgrp.numerics.arrays import float_leaves
from jaxgrp.numerics.precision import in_float64

T = TypeVar("T")
Elementwise = Callable[[Array], Array]


def elementwise(name: str, cpu: Elementwise, other: Elementwise, slope: Callable[[Array, Array], Array]) -> Elementwise:
    """`cpu` or `other` computes it, as the platform is. `slope` takes the argument and the value."""
    primitive = Primitive(f"jaxgrp_{name}")
    primitive.def_abstract_eval(lambda x: x)
    primitive.def_impl(jax.jit(lambda x: lax.platform_dependent(x, cpu=cpu, default=other)))
    # Lowering can come after the caller's `enable_x64` has ended.
    mlir.register_lowering(primitive, mlir.lower_fun(in_float64(cpu), multiple_results=False), platform="cpu")
    mlir.register_lowering(primitive, mlir.lower_fun(in_float64(other), multiple_results=False))
    batching.defvectorized(primitive)
    ad.defjvp2(primitive, lambda tangent, value, x: tangent * slope(x, value))
    return primitive.bind


def _refuse(*_: Array) -> NoReturn:
    raise NotImplementedError(
        f"JAX {jax.__version__} cannot take this second derivative of an optimum inside scan or lax.map. "
        "Use jax.jacfwd for both derivatives, vmap in place of the loop, or JAX 0.12."
    )


_zero = elementwise("zero", jnp.zeros_like, jnp.zeros_like, _refuse)


def only_by_its_rule(results: T, inputs: object) -> T:
    """`results`, for the body of a `custom_jvp`: if the rule is dropped, a derivative by `inputs` is an error."""
    zero = _zero(jnp.asarray(sum(jnp.sum(leaf) for leaf in float_leaves(inputs)), float))
    return jax.tree.map(lambda leaf: leaf + zero.astype(leaf.dtype), results)
