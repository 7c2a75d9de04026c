"""Where work runs, and every choice that follows from that. Nothing else asks what the hardware is."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import lax

from jaxgrp.errors import InputError
from jaxgrp.numerics.pool import cores

ASSUMED_MEMORY = "JAXGRP_ASSUME_DEVICE_GIB"
"""Set this to treat JAX's default device as an accelerator of that size, and to send it even small work."""
ACCELERATOR_CALLS = 2
"""So that the host prepares one call while the device runs the other."""

_SMALL_WORK_BYTES = 2**27
"""A CPU gets through this much in a fraction of a second, and compiles for it several times sooner than a GPU."""
_UNKNOWN_MEMORY_BYTES = 2**33
_CACHED_ROWS = 2**17
"""Two arrays of this many numbers fit a core's cache."""
_BYTES_OF_A_ROW_WITH_DERIVATIVES = 512


class Execution(NamedTuple):
    devices: tuple[jax.Device, ...]
    memory: int
    """The bytes of each device that all the calls in flight may hold. The rest is for results that stay there."""
    calls: int
    """How many are in flight at once."""
    wide: bool
    """Whether a call takes one wide group of members, as on an accelerator. A CPU takes narrow groups in turn."""

    @property
    def call_bytes(self) -> int:
        return self.memory // self.calls

    def block(self, on_a_cpu: int) -> int:
        """The steps of an event loop between two checks. An accelerator waits for the host at each check."""
        return max(16, on_a_cpu) if self.wide else on_a_cpu

    def widest(self, count: int, rows: int, fewest_groups: int = 1) -> int:
        """The largest divisor of `count` that a kernel should vectorise, if each item has arrays of `rows`."""
        room = self.call_bytes // _BYTES_OF_A_ROW_WITH_DERIVATIVES if self.wide else _CACHED_ROWS
        most = max(1, min(room // rows, count // fewest_groups))
        return max(width for width in range(1, most + 1) if count % width == 0)

    def map(self, function: Callable[[Any], Any], items: jax.Array, rows: int) -> Any:
        """Inside a kernel: `vmap`, or a loop over narrower groups when the history is long."""
        width = self.widest(len(items), rows)
        if width == len(items):
            return jax.vmap(function)(items)
        return lax.map(function, items, batch_size=width if width > 1 else None)

    def map_in_turn(self, function: Callable[..., Any], *items: Any) -> Any:
        """Inside a kernel, for items that each fill a core: a CPU takes them in turn, and an accelerator together."""
        if len(jax.tree.leaves(items)[0]) == 1:
            return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], items)))
        return jax.vmap(function)(*items) if self.wide else lax.map(lambda one: function(*one), items)


def accelerator() -> Execution | None:
    devices = tuple(jax.local_devices())
    if assumed := os.environ.get(ASSUMED_MEMORY):
        if not assumed.isdecimal() or not int(assumed):
            raise InputError(f"{ASSUMED_MEMORY} must be a whole number of GiB, not {assumed!r}.")
        memory = int(assumed) * 2**30
    elif devices[0].platform == "cpu":
        return None
    else:
        memory = (devices[0].memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY_BYTES)
    return of_accelerator(devices, memory)


def of_accelerator(devices: tuple[jax.Device, ...], memory: int) -> Execution:
    return Execution(devices, memory // 2, ACCELERATOR_CALLS, wide=True)


def cpu() -> Execution | None:
    """None if JAX_PLATFORMS leaves the CPU out."""
    try:
        devices = tuple(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return None
    known = hasattr(os, "sysconf")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if known else _UNKNOWN_MEMORY_BYTES
    return Execution(devices, memory // 2, 2 * cores(), wide=False)


def execution_for(work_bytes: float = float("inf")) -> Execution:
    """The accelerator if there is one, unless the work is small."""
    small = work_bytes < _SMALL_WORK_BYTES and not os.environ.get(ASSUMED_MEMORY)
    chosen = (cpu() or accelerator()) if small else (accelerator() or cpu())
    assert chosen is not None
    return chosen
