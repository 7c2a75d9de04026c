"""Compiling a function for the host to call."""

import contextlib
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from jaxgrp.numerics import store
from jaxgrp.numerics.hardware import compiler_options, hardware

T = TypeVar("T")

_TRACING, _LONGEST_WAIT_SECONDS = threading.RLock(), 5.0


@contextlib.contextmanager
def _turn_to_trace() -> Iterator[None]:
    """Tracing holds the GIL and compiling does not. So if traces take turns, one kernel compiles during the next trace.

    The wait is limited, since a user's code that is being traced may itself be waiting for this thread.
    """
    has_turn = _TRACING.acquire(timeout=_LONGEST_WAIT_SECONDS)
    try:
        yield
    finally:
        if has_turn:
            _TRACING.release()


@functools.cache
def _known_options(quick: bool) -> dict[str, Any]:
    """Those that this version of XLA knows."""
    trial = jax.jit(lambda x: x).lower(np.int32(0))

    def known(name: str, value: Any) -> bool:
        try:
            trial.compile({name: value})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in compiler_options(quick).items() if known(name, value)}


class Kernel:
    """Like `jax.jit`, with compiler options, and compiled once however many threads call it first.

    `identity` names a function of this package and its static settings, and lets the store keep it.
    `quick` suits a kernel of many small loops.
    """

    def __init__(
        self, function: Callable[..., Any], identity: str | None = None, devices: int = 1, quick: bool = False
    ) -> None:
        self.function, self.identity, self.devices, self.quick = function, identity, devices, quick
        self._compiled: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        shapes = ((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        signature: tuple[Any, ...] = (structure, hardware().serial_loops, *shapes)
        if signature not in self._compiled:
            with self._lock:
                if signature not in self._compiled:
                    self._compiled[signature] = self._obtain(structure, leaves, f"{self.identity} {signature}")
        return self._compiled[signature](*leaves)

    def options(self) -> dict[str, Any]:
        return _known_options(self.quick)

    def _obtain(self, structure: Any, leaves: list[Any], identity: str) -> Callable[..., Any]:
        """It takes bare leaves, because the structure of an Equinox module does not survive being stored."""
        if self.identity and (stored := store.fetch(identity, jax.local_devices()[: self.devices])):
            return stored
        flat = jax.jit(lambda *leaves: self.function(*structure.unflatten(leaves)))
        with _turn_to_trace():
            lowered = flat.lower(*leaves)
        compiled = lowered.compile(self.options())
        if self.identity:
            store.keep(identity, compiled)
        return compiled


def kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function, f"{function.__module__}.{function.__qualname__}", quick=True)


@functools.cache
def _with_static(function: Callable[..., Any], static: Hashable) -> Kernel:
    return Kernel(functools.partial(function, static), f"{function.__module__}.{function.__qualname__} {static}")


def where_they_lie(function: Callable[..., T], static: Hashable, *arrays: Any) -> T:
    """Apply `function(static, *arrays)` to the results of kernels without moving them.

    The function is written for `namespace`, and runs in NumPy if the results are host memory already.
    """
    if hardware().shares_memory:
        with np.errstate(all="ignore"):
            return function(static, *jax.tree.map(np.asarray, arrays))
    return _with_static(function, static)(*arrays)
