"""The one way to carry a number along rows. A CPU loops over them, and an accelerator takes them all at once.

It is a primitive, so that the choice is made when code is compiled for a device, and not when it is traced.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxgrp.numerics.precision import in_float64

_primitive = Primitive("jaxgrp_accumulate")


def accumulate(kept: Array, added: Array) -> Array:
    """x[i] = kept[i] * x[i - 1] + added[i] along the first axis, from 0. Where `kept` is 0, even inf is forgotten."""
    return _primitive.bind(jnp.broadcast_to(kept, added.shape).astype(added.dtype), added)


def previous(rows: Array) -> Array:
    """Each row's predecessor, and 0 for the first."""
    return jnp.concatenate([jnp.zeros_like(rows[:1]), rows[:-1]])


def _next(last: Array, kept: Array, added: Array) -> Array:
    return jnp.where(kept == 0, added, kept * last + added)


def in_a_loop(kept: Array, added: Array) -> Array:
    return lax.scan(lambda last, row: (_next(last, *row),) * 2, jnp.zeros_like(added[0]), (kept, added))[1]


def all_at_once(kept: Array, added: Array) -> Array:
    """Rows are maps of the form x -> kept * x + added, and such maps compose."""

    def compose(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(later[0] == 0, 0, later[0] * earlier[0]), _next(earlier[1], *later)

    return lax.associative_scan(compose, (kept, added))[1]


def _tangent(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    value, change = accumulate(*primals), ad.instantiate_zeros(tangents[1])
    if type(tangents[0]) is not ad.Zero:
        change += tangents[0] * previous(value)
    return value, _primitive.bind(primals[0], change)


def _transposed(cotangent: Any, kept: Array, _: Any) -> tuple[None, Array]:
    return None, _primitive.bind(previous(kept[::-1]), ad.instantiate_zeros(cotangent)[::-1])[::-1]


def _batched(arrays: tuple[Array, Array], axes: tuple[int | None, int | None]) -> tuple[Array, int]:
    """Members go last, where each step takes them together."""
    moved = (a[..., None] if axis is None else jnp.moveaxis(a, axis, -1) for a, axis in zip(arrays, axes, strict=True))
    kept, added = jnp.broadcast_arrays(*moved)
    return _primitive.bind(kept, added), added.ndim - 1


_primitive.def_abstract_eval(lambda kept, added: added)
_primitive.def_impl(jax.jit(lambda *arrays: lax.platform_dependent(*arrays, cpu=in_a_loop, default=all_at_once)))
mlir.register_lowering(_primitive, mlir.lower_fun(in_float64(in_a_loop), multiple_results=False), platform="cpu")
mlir.register_lowering(_primitive, mlir.lower_fun(in_float64(all_at_once), multiple_results=False))
ad.primitive_jvps[_primitive] = _tangent
ad.primitive_transposes[_primitive] = _transposed
batching.primitive_batchers[_primitive] = _batched
