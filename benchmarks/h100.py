"""An H100 that is only described. XLA compiles for it and says what each kernel needs, but nothing runs."""

import contextlib
import functools
import importlib.util
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

from jaxgrp.numerics import batching, execution
from jaxgrp.numerics.kernel import Kernel, memory_needed

_DESCRIPTION = """
gpu_device_info { threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_core: 233472 threads_per_core_limit: 2048 core_count: 132 fpus_per_core: 128
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98
  device_memory_size: 84942979072 shared_memory_per_block_optin: 232448
  cuda_compute_capability { major: 9 } registers_per_core_limit: 65536 registers_per_block_limit: 65536 }
platform_name: "CUDA" dnn_version_info { major: 9 minor: 19 } runtime_version { major: 13 minor: 0 }
device_description_str: "NVIDIA H100 80GB HBM3"
"""
_BYTES_LIMIT = 60 * 2**30
"""JAX takes three quarters of the card."""
_LAUNCH = re.compile(r" (fusion|custom-call|sort|copy)\(")
_CALLED = re.compile(r"(?:body|condition|to_apply|true_computation|false_computation)=%([\w.-]+)")


class Needs(NamedTuple):
    name: str
    members: int | None
    """Those of one call. None for a kernel that takes no batch."""
    bytes: int
    launches: int
    """With each loop of a known length counted in full, and any other loop once."""
    waits: int
    """Loops whose length depends on the data, and which therefore wait for the host at every turn."""
    float_scatter_adds: int
    """Their sums have no fixed order."""


class Program:
    """A compiled kernel's text."""

    def __init__(self, text: str) -> None:
        self.lines = text.splitlines()
        self.bodies = {name: body.splitlines() for name, body in re.findall(r"(?ms)^(?:ENTRY )?%(\S+) (.*?)^}", text)}
        self.entry = re.findall(r"(?m)^ENTRY %(\S+)", text)[0]

    def launches(self, name: str) -> int:
        total = 0
        for line in self.bodies[name]:
            if _LAUNCH.search(line):
                total += 1
            elif re.search(r" (while|call|conditional)\(", line):
                turns = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                branches = re.findall(r"%([\w.-]+)", "".join(re.findall(r"branch_computations=\{(.*?)\}", line)))
                total += int(turns[1] if turns else 1) * sum(map(self.launches, _CALLED.findall(line) + branches))
        return total

    def waits(self) -> int:
        return sum(" while(" in line and "known_trip_count" not in line for line in self.lines)

    def float_scatter_adds(self) -> int:
        scatters = (line for line in self.lines if re.search(r"= \(?f\d+\[.* scatter\(", line))
        return sum(any(" add(" in step for step in self.bodies[_CALLED.findall(line)[0]]) for line in scatters)


class StandIn:
    """For a result that was never computed: 1, or a flag that says that nothing is amiss."""

    def __init__(self, like: Any, flag: bool) -> None:
        self.shape, self.dtype, self.sharding = like.shape, like.dtype, like.sharding
        self.value = flag if like.dtype == bool else 1

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.full(self.shape, self.value, dtype or self.dtype)

    def __len__(self) -> int:
        return self.shape[0]


def _described() -> execution.Execution:
    nvidia = importlib.util.find_spec("nvidia")
    if nvidia is None or not importlib.util.find_spec("jax_cuda13_plugin"):
        raise SystemExit("This needs JAX's CUDA plugin and NVIDIA's compiler. Run scripts/benchmark gpu-compile.")
    folders = (Path(folder) / "cu13" for folder in nvidia.submodule_search_locations or ())
    os.environ["XLA_FLAGS"] = f"--xla_gpu_cuda_data_dir={next(folder for folder in folders if folder.is_dir())}"
    jax.config.update("jax_platforms", "cpu")
    jax.devices()  # This loads the plugin.
    devices = topologies.get_topology_desc("h100", "cuda", target_config=_DESCRIPTION, topology="1x1x1").devices
    return execution.of_accelerator(tuple(devices), _BYTES_LIMIT)


def _needs(kernel: Kernel, compiled: Any, members: Any) -> Needs:
    function, count = kernel.function, None
    if isinstance(function, functools.partial) and function.func is batching._over_groups:
        function, count = function.args[0], len(jax.tree.leaves(members)[0])
    name, program = getattr(function, "func", function).__name__.lstrip("_"), Program(compiled.as_text())
    launches = program.launches(program.entry)
    return Needs(name, count, memory_needed(compiled), launches, program.waits(), program.float_scatter_adds())


@contextlib.contextmanager
def attached() -> Iterator[tuple[execution.Execution, dict[Any, Needs]]]:
    """The host plans as it would with the card. Each kernel that it sends there is noted, and gives stand-ins."""
    card, noted, call, options = _described(), dict[Any, Needs](), Kernel.__call__, Kernel.options

    def compile_only(kernel: Kernel, *arguments: Any) -> Any:
        if not kernel.execution.wide:
            return call(kernel, *arguments)
        compiled = kernel.compiled(*arguments)
        if compiled not in noted:
            noted[compiled] = _needs(kernel, compiled, arguments[-1])
        sound = noted[compiled].name in ("usable", "replicates_of")  # So that the work which follows them is done.
        return jax.tree.map(lambda like: StandIn(like, flag=sound), compiled.out_info)

    def without_tuning(kernel: Kernel) -> dict[str, Any]:
        return {"xla_gpu_autotune_level": 0} if kernel.execution.wide else options(kernel)  # Tuning runs the kernel.

    with (
        mock.patch.object(execution, "accelerator", lambda: card),
        mock.patch.multiple(Kernel, __call__=compile_only, options=without_tuning),
    ):
        yield card, noted
