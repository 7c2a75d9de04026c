"""float64 without touching JAX's global settings."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp

P = ParamSpec("P")
T = TypeVar("T")

PRECISIONS = ("float64", "float32")


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run a host function with 64-bit JAX, whatever the caller's setting."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapper


def require_float64() -> None:
    """Guard a pure function. It cannot switch precision itself: an outer `jit` has already rounded."""
    if jax.dtypes.canonicalize_dtype(jnp.float64) != jnp.float64:
        raise RuntimeError(
            "jaxgrp's pure functions need float64, and JAX has x64 switched off. Call them inside "
            "`with jax.enable_x64(True):`, or run `jax.config.update('jax_enable_x64', True)` first."
        )


def cast(tree: T, dtype: Any) -> T:
    """Convert the floating-point leaves of a pytree."""

    def convert(leaf: Any) -> Any:
        return jnp.asarray(leaf, dtype) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else leaf

    return jax.tree.map(convert, tree)
