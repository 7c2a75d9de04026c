"""Compiling a function for the host to call."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jaxgrp.numerics import store

# Kernels here are many small loops. They are threaded by chunk, so XLA's own threading and its
# splitting of short sums only add overhead.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# These halve the compilation of a search at no cost in speed, but can leave one long loop unvectorised.
_QUICK_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@functools.cache
def _compiler_options(quick: bool) -> dict[str, Any]:
    """The options that this back end and this version of XLA know."""
    options = _CPU_OPTIONS | _QUICK_OPTIONS if quick else _CPU_OPTIONS
    trial = jax.jit(lambda x: x).lower(np.int32(0))

    def known(name: str) -> bool:
        try:
            trial.compile({name: options[name]})  # type: ignore[dict-item]
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in options.items() if on_cpu() and known(name)}


class Kernel:
    """Like `jax.jit`, with compiler options, and compiled once however many threads call it first.

    `identity` names a function of this package and its static settings, and lets the store keep it.
    `quick` suits a kernel of many small loops.
    """

    def __init__(
        self, function: Callable[..., Any], identity: str | None = None, devices: int = 1, quick: bool = False
    ) -> None:
        self.function, self.identity, self.devices, self.quick = function, identity, devices, quick
        self._compiled: dict[Hashable, Callable[..., Any]] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        signature = (structure, *((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves))
        if signature not in self._compiled:
            with self._lock:
                if signature not in self._compiled:
                    self._compiled[signature] = self._obtain(args, f"{self.identity} {signature}")
        return self._compiled[signature](*args)

    def _obtain(self, args: tuple[Any, ...], identity: str) -> Callable[..., Any]:
        if self.identity and (stored := store.fetch(identity, jax.local_devices()[: self.devices])):
            return stored
        compiled = jax.jit(self.function).lower(*args).compile(_compiler_options(self.quick))
        if self.identity:
            store.keep(identity, compiled)
        return compiled


def kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function, f"{function.__module__}.{function.__qualname__}", quick=True)
