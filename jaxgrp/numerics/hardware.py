"""Every choice that depends on whether the work runs on a CPU or on an accelerator."""

import os
from typing import Any, NamedTuple

import jax

from jaxgrp.errors import InputError

ASSUMED_MEMORY = "JAXGRP_ASSUME_DEVICE_GIB"
"""Set this to take an accelerator's code paths on a CPU, as the tests do."""

_CORE_CACHE_BYTES = 2**21
_UNKNOWN_DEVICE_BYTES = 2**32
# Kernels here are many small loops. They are threaded by call, so XLA's own threading and its
# splitting of short sums only add overhead.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# These halve the compilation of a search at no cost in speed, but can leave one long loop unvectorised.
_QUICK_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}
# The first spares a loop most copies of its state.
_LONG_LOOP_CPU_OPTIONS = {"xla_cpu_copy_insertion_use_region_analysis": True, "xla_backend_optimization_level": 3}


class Hardware(NamedTuple):
    devices: int
    working_bytes: int
    """How much the members that are vectorised together may use: a core's cache, or a quarter of a device."""
    threads: int
    """Calls in flight: one for each core, or two, so that the host prepares one while the device runs the other."""
    in_turn: bool
    """Whether a call takes many narrow groups in turn, where an accelerator takes one wide group.

    Members that need very different work, such as policies, or that would cost a compilation, such as the points
    of a short profile, then go one at a time.
    """
    shares_memory: bool
    """Whether results are host memory already. Then NumPy does the steps between kernels, with nothing to compile."""
    serial_loops: bool
    """Whether a loop over rows is cheap. Then rows go in tiles, and padding is skipped. Otherwise they go all at
    once, with an associative scan for the ages: each step of a loop would be a round trip to the host."""


def hardware() -> Hardware:
    devices = jax.local_devices()
    if assumed := os.environ.get(ASSUMED_MEMORY):
        if not assumed.isdecimal() or not int(assumed):
            raise InputError(f"{ASSUMED_MEMORY} must be a whole number of GiB, not {assumed!r}.")
        memory = int(assumed) * 2**30
    elif jax.default_backend() == "cpu":
        return Hardware(len(devices), _CORE_CACHE_BYTES, _cores(), in_turn=True, shares_memory=True, serial_loops=True)
    else:
        memory = (devices[0].memory_stats() or {}).get("bytes_limit", _UNKNOWN_DEVICE_BYTES)
    return Hardware(len(devices), memory // 4, 2, in_turn=False, shares_memory=False, serial_loops=False)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compiler_options(quick: bool) -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    # Splitting a kernel for parallel compilation adds work, and several kernels often compile at once.
    options = _CPU_OPTIONS | {"xla_cpu_parallel_codegen_split_count": min(32, max(1, _cores() // 2))}
    return options | (_QUICK_CPU_OPTIONS if quick else _LONG_LOOP_CPU_OPTIONS)
