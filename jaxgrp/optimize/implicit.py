"""Derivatives of an optimum, by the implicit function theorem. The search that found it is never differentiated."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Bool

from jaxgrp.numerics.arrays import nan_unless
from jaxgrp.numerics.primitives import only_by_its_rule
from jaxgrp.optimize.driver import Point
from jaxgrp.optimize.newton import eliminate, restrict, second_order

_CLOSE_TO_A_BOUND = 1e-3
"""As a share of the range."""
_LEAST_UNIT = 1e-120
_ROUNDING = 1e-8


class Box(NamedTuple):
    lower: Point
    upper: Point

    def free(self, point: Point, gradient: Point, curvature: Point) -> Bool[Array, " dimension"]:
        """False on a bound, and close to one that the coordinate's own Newton step would cross."""
        room = jnp.where(gradient > 0, point - self.lower, self.upper - point)
        close = room < _CLOSE_TO_A_BOUND * (self.upper - self.lower)
        pressed = close & (jnp.abs(gradient) > jnp.abs(curvature) * room)
        return (self.lower < point) & (point < self.upper) & ~pressed


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_optimum(
    objective: Callable[[Point, Any], Array], data: Any, point: Point, value: Array, box: Box
) -> tuple[Point, Array]:
    """`point` and `value`, which minimise `objective(point, data)`, as functions of the floating-point `data`.

    A coordinate on a bound stays there. Derivatives are NaN at an edge of the feasible region.
    """
    return only_by_its_rule((point, value), data)


@functools.partial(at_optimum.defjvp, symbolic_zeros=True)
def _tangents(objective: Callable[[Point, Any], Array], primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    (data, point, value, box), change = primals, tangents[0]
    point, value = at_optimum(objective, data, point, value, box)  # Higher derivatives must see the optimum move.
    # Relative steps keep the Hessian in range.
    unit = lax.stop_gradient(jnp.where(jnp.abs(point) < _LEAST_UNIT, 1, jnp.abs(point)))
    inside = (box.lower < point) & (point < box.upper)

    def near(step: Point, data: Any) -> Array:
        return objective(point + unit * jnp.where(inside, step, 0), data)

    origin = jnp.zeros_like(point)
    _, gradient, hessian = second_order(lambda step: near(step, data), origin)
    free = box.free(point, gradient / unit, jnp.diag(hessian) / unit / unit)
    inverse = jnp.where(jnp.outer(free, free), _invert(restrict(hessian, free)), 0)
    value_change, slope_change = _along(lambda data: jax.value_and_grad(near)(origin, data), data, change)

    # The theorem needs a smooth valley. Elsewhere Newton's step promises a gain, and leaves the feasible region.
    gradient = jnp.where(free, gradient, 0)
    step = -inverse @ gradient
    trial = point + unit * step
    feasible = jnp.all((trial == point) | (box.lower <= trial) & (trial <= box.upper)) & (near(step, data) < jnp.inf)
    level = -gradient @ step <= _ROUNDING * jnp.abs(value)
    sound = jnp.isfinite(value) & (feasible | level)
    poison = _along(lambda data: nan_unless(sound, jnp.zeros_like(value), data), data, change)
    return (point, value), (poison - unit * (inverse @ jnp.where(free, slope_change, 0)), poison + value_change)


def _along(function: Callable[[Any], Any], data: Any, change: Any) -> Any:
    """The derivative of `function` along `change`. It leaves out data that stay still, whose slope may not exist."""
    leaves, structure = jax.tree.flatten(data)
    changes = {at: one for at, one in enumerate(jax.tree.leaves(change)) if not isinstance(one, SymbolicZero)}

    def of_moving(moving: dict[int, Array]) -> Any:
        return function(jax.tree.unflatten(structure, [moving.get(at, leaf) for at, leaf in enumerate(leaves)]))

    return jax.jvp(of_moving, ({at: leaves[at] for at in changes},), (changes,))[1]


def _invert(hessian: Array) -> Array:
    """Scaled to a diagonal of ones first, since `eliminate` takes any tiny pivot for a flat direction."""
    diagonal = lax.stop_gradient(jnp.abs(jnp.diag(hessian)))
    size = jnp.where(diagonal > 0, diagonal, 1) ** -0.5
    sizes = jnp.outer(size, size)
    columns = jax.vmap(lambda column: eliminate(sizes * hessian, column)[0])(jnp.eye(len(size), dtype=size.dtype))
    return sizes * columns
