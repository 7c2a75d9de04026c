"""Derivatives of an optimum, by the implicit function theorem. The search that found it is never differentiated."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from jaxgrp.numerics.primitives import only_by_its_rule
from jaxgrp.optimize.driver import Point
from jaxgrp.optimize.newton import eliminate, restrict, second_order


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_optimum(
    objective: Callable[[Point, Any], Array], data: Any, point: Point, value: Array, free: Bool[Array, " dimension"]
) -> tuple[Point, Array]:
    """`point` and `value`, which minimise `objective(point, data)`, as functions of the floating-point `data`.

    Coordinates that are not `free` rest on a bound, and stay there.
    """
    return only_by_its_rule((point, value), data)


@at_optimum.defjvp
def _tangents(objective: Callable[[Point, Any], Array], primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    (data, point, value, free), change = primals, tangents[0]
    point, value = at_optimum(objective, data, point, value, free)  # Higher derivatives must see the optimum move.
    unit = jnp.where(point == 0, 1, jnp.abs(point))  # Relative steps keep the Hessian in range.

    def near(step: Point, data: Any) -> Array:
        return objective(point + unit * jnp.where(free, step, 0), data)

    origin = jnp.zeros_like(point)
    hessian = restrict(second_order(lambda step: near(step, data), origin)[2], free)
    inverse = jax.vmap(lambda column: eliminate(hessian, column)[0])(jnp.eye(len(point), dtype=point.dtype))
    value_change, slope_change = jax.jvp(lambda data: jax.value_and_grad(near)(origin, data), (data,), (change,))[1]
    return (point, value), (-unit * (inverse @ slope_change), value_change)
