"""Compiling a function for the host to call."""

import functools
import gc
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, SingleDeviceSharding
from jax.stages import Compiled

from jaxgrp.numerics import mappings, store
from jaxgrp.numerics.execution import ACCELERATOR_CALLS, Execution, execution_for
from jaxgrp.numerics.pool import cores, stop_if_abandoned

T = TypeVar("T")

# Kernels here are many small loops. They are threaded by call, so XLA's own threading and its
# splitting of short sums only add overhead.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": min(32, max(1, cores() // 2)),
}
# These halve the compilation of a search at no cost in speed, but can leave one long loop unvectorised.
_QUICK_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}
# The first spares a loop most copies of its state.
_LONG_LOOP_CPU_OPTIONS = {"xla_cpu_copy_insertion_use_region_analysis": True, "xla_backend_optimization_level": 3}

_all_kernels: list["weakref.ref[Kernel]"] = []
_room_on_the_accelerator = threading.BoundedSemaphore(ACCELERATOR_CALLS)


@functools.cache
def _is_known(option: str, value: Any, device: jax.Device) -> bool:
    """To this version of XLA."""
    try:
        jax.jit(lambda x: x, in_shardings=SingleDeviceSharding(device)).lower(np.int32(0)).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Kernel:
    """Like `jax.jit`, for given devices, with compiler options, and compiled once however many threads call it first.

    Several devices share out the first axis of the last argument, and of the results. Results stay on an
    accelerator; a CPU's are NumPy arrays. `identity` names a function of this package and its static settings,
    and lets the store keep it. `quick` suits a kernel of many small loops.
    """

    def __init__(
        self, function: Callable[..., Any], execution: Execution, identity: str | None = None, quick: bool = False
    ) -> None:
        self.function, self.execution, self.identity, self.quick = function, execution, identity, quick
        self.whole: Sharding = SingleDeviceSharding(execution.devices[0])
        self.split: Sharding = self.whole
        if len(execution.devices) > 1:
            mesh, members = Mesh(np.array(execution.devices), ("members",)), PartitionSpec("members")
            self.whole, self.split = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, members)
            self.function = jax.shard_map(
                function, mesh=mesh, in_specs=(PartitionSpec(), members), out_specs=members, check_vma=False
            )
        self._compiled: dict[Hashable, Compiled] = {}
        self._lock = threading.Lock()
        _all_kernels.append(weakref.ref(self))

    def __call__(self, *args: Any) -> Any:
        stop_if_abandoned()
        compiled, leaves = self.compiled(*args), jax.tree.leaves(args)
        if not self.execution.wide:
            leaves = [np.asarray(leaf) if _is_on_a_device(leaf) else leaf for leaf in leaves]
            return jax.tree.map(np.asarray, compiled(*leaves))
        # Waiting here keeps within the memory budget, and lets the caller see the device run out.
        with _room_on_the_accelerator:
            return jax.block_until_ready(compiled(*map(_placed, leaves, self._shardings(args))))

    def compiled(self, *args: Any) -> Compiled:
        leaves, structure = jax.tree.flatten(args)
        signature = (structure, *((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves))
        if (found := self._compiled.get(signature)) is None:
            with self._lock:
                if (found := self._compiled.get(signature)) is None:
                    if mappings.crowded():
                        forget_compiled()
                    found = self._compiled[signature] = self._obtain(args, f"{self.identity} {signature}")
        return found

    def options(self) -> dict[str, Any]:
        if self.execution.devices[0].platform != "cpu":
            return {}
        return _CPU_OPTIONS | (_QUICK_CPU_OPTIONS if self.quick else _LONG_LOOP_CPU_OPTIONS)

    def _shardings(self, args: tuple[Any, ...]) -> list[Sharding]:
        return [self.whole] * len(jax.tree.leaves(args[:-1])) + [self.split] * len(jax.tree.leaves(args[-1]))

    def _obtain(self, args: tuple[Any, ...], identity: str) -> Compiled:
        """It takes bare leaves, because the structure of an Equinox module does not survive being stored."""
        identity += f" {self.execution.devices} {self.options()}"
        if self.identity and (stored := store.fetch(identity, list(self.execution.devices))):
            return stored
        leaves, structure = jax.tree.flatten(args)
        flat = jax.jit(
            lambda *leaves: self.function(*jax.tree.unflatten(structure, leaves)),
            in_shardings=self._shardings(args),
            out_shardings=self.split,
        )
        shapes = (jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if _is_on_a_device(leaf) else leaf for leaf in leaves)
        options = dict(option for option in self.options().items() if _is_known(*option, self.execution.devices[0]))
        compiled = flat.lower(*shapes).compile(options)
        if self.identity:
            store.keep(identity, compiled)
        return compiled


def forget_compiled() -> None:
    """Free the code of every kernel. Each is loaded or compiled again when it is next called."""
    for reference in tuple(_all_kernels):
        if one := reference():
            one._compiled.clear()
    memory_needed.cache_clear()
    gc.collect()


def _is_on_a_device(leaf: Any) -> bool:
    return hasattr(leaf, "sharding")


def _placed(leaf: Any, sharding: Sharding) -> Any:
    return jax.device_put(leaf, sharding) if _is_on_a_device(leaf) and leaf.sharding != sharding else leaf


@functools.lru_cache(maxsize=256)  # It takes milliseconds.
def memory_needed(compiled: Compiled) -> int:
    """The compiler's figure for one call, in bytes on each device. 0 where it gives none."""
    sizes = compiled.memory_analysis()
    return sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes if sizes else 0


def identity_of(function: Callable[..., Any], *settings: Hashable) -> str:
    return f"{function.__module__}.{function.__qualname__} {settings}"


@functools.cache
def kernel(function: Callable[..., Any], static: Hashable, execution: Execution, quick: bool = True) -> Kernel:
    """`function(static, *arrays)` on the first of the devices."""
    alone = execution._replace(devices=execution.devices[:1])
    return Kernel(functools.partial(function, static), alone, identity_of(function, static), quick)


def on_same_device(function: Callable[..., T], static: Hashable, *arrays: Any) -> T:
    """Apply `function(static, *arrays)` to the results of kernels without bringing them to the host.

    The function is written for `namespace`, and runs in NumPy if they are there already.
    """
    if any(map(_is_on_a_device, jax.tree.leaves(arrays))):
        return kernel(function, static, execution_for())(*arrays)
    with np.errstate(all="ignore"):
        return function(static, *arrays)
