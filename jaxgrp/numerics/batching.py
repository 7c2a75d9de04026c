"""One function over many members: compiled once, in bounded memory, on every device and core."""

import functools
import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxgrp.numerics.kernel import Kernel, on_cpu
from jaxgrp.numerics.precision import in_float64

T = TypeVar("T")
R = TypeVar("R")

Progress = Callable[[int, int], None]
"""Called with the amount of work done and the total."""

_CPU_CACHE_BYTES = 2**21
_ASSUMED_DEVICE_BYTES = 2**32


class Layout(NamedTuple):
    """How a batch is spread: `width` members are vectorised at a time on each of `devices` devices."""

    width: int = 1
    devices: int = 1

    def round_up(self, members: int) -> int:
        unit = self.width * self.devices
        return -(-members // unit) * unit


ALONE = Layout()


def plan_layout(members: int, member_bytes: int) -> Layout:
    """Vectorise as many members as fit the cache of a CPU core, or a quarter of a device's memory."""
    devices = jax.local_devices()[: max(1, members)]
    if on_cpu():
        budget = _CPU_CACHE_BYTES
    else:
        budget = (devices[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_DEVICE_BYTES) // 4
    width = max(1, min(budget // member_bytes, -(-members // len(devices))))
    return Layout(1 << (width.bit_length() - 1), len(devices))


def bucket(size: int, least: int, per_doubling: int = 2) -> int:
    """Round a size up to one of a few, so that new data seldom means a new compilation."""
    if size <= least:
        return least
    step = max(1, (1 << ((size - 1).bit_length() - 1)) // per_doubling)
    return -(-size // step) * step


def over_members(function: Callable[..., Any], static: Hashable, layout: Layout) -> Callable[..., Any]:
    """Turn `function(static, shared, member)` into a pure function of `(shared, members)`."""

    def on_device(shared: Any, members: Any) -> Any:
        one = functools.partial(function, static, shared)
        count = len(jax.tree.leaves(members)[0])
        if layout.width == 1:
            return lax.map(one, members)
        if count == layout.width:
            return jax.vmap(one)(members)
        return lax.map(one, members, batch_size=math.gcd(count, layout.width))

    if layout.devices == 1:
        return on_device
    mesh = Mesh(np.array(jax.local_devices()[: layout.devices]), ("members",))
    split = PartitionSpec("members")
    return jax.shard_map(on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)


@functools.cache
def batched(function: Callable[..., Any], static: Hashable, layout: Layout = ALONE) -> Kernel:
    """The compiled form of `over_members`."""
    identity = f"{function.__module__}.{function.__qualname__} {static} {layout}"
    return Kernel(over_members(function, static, layout), identity, layout.devices, quick=True)


def take_padded(members: T, start: int, size: int) -> T:
    """Members `start` onwards, the last one repeated to make `size`: a harmless filler."""

    def take(leaf: np.ndarray) -> np.ndarray:
        if start + size <= len(leaf):
            return leaf[start : start + size]
        return leaf[np.minimum(np.arange(start, start + size), len(leaf) - 1)]

    return jax.tree.map(take, members)


def join(parts: Iterable[T], size: int) -> T:
    """Concatenate pytrees along their first axis and drop the filler."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:size], *parts)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map` on threads, in order, holding only a few results. XLA alone leaves most cores idle."""
    items = iter(items)
    head = list(itertools.islice(items, cores() if on_cpu() else 1))
    workers, items = len(head), itertools.chain(head, items)
    work = in_float64(work)  # JAX's precision setting belongs to the thread.
    if workers <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers)
    running: deque[Future[R]] = deque()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
