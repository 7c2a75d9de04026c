"""One function over many members: compiled once, in bounded memory, on every device and core."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax

from jaxgrp.numerics.arrays import namespace
from jaxgrp.numerics.execution import Execution, cpu, execution_for
from jaxgrp.numerics.kernel import Kernel, identity_of, memory_needed, on_same_device
from jaxgrp.numerics.padding import bucket, take_padded
from jaxgrp.numerics.pool import cores, in_parallel

T = TypeVar("T")
R = TypeVar("R")

Progress = Callable[[int, int], None]
"""Called with the amount of work done and the total."""

_CORE_CACHE_BYTES = 2**21
_ACCELERATOR_WORK_BYTES = 2**34
"""The most work in one call, which keeps it short. Memory is another matter, which the compiler settles."""


class Layout(NamedTuple):
    """How a batch is spread: a call takes `groups` of `width` vectorised members on each device."""

    execution: Execution
    width: int = 1
    groups: int = 1
    narrowest: int = 1
    """The width stays a multiple of this if memory makes it smaller."""

    @property
    def size(self) -> int:
        """The members of one call."""
        return self.width * self.groups * len(self.execution.devices)

    @staticmethod
    def tightest(layouts: Iterable["Layout"]) -> "Layout":
        """The smallest, of those on an accelerator if there are any."""
        return min(layouts, key=lambda layout: (not layout.execution.wide, layout.size))

    def narrowed(self, member_bytes: int) -> "Layout":
        """Of the same size and devices, in groups that suit other work."""
        share = self.width * self.groups
        width = math.gcd(share, _power_of_two_within(_work_bytes(self.execution) // member_bytes))
        return Layout(self.execution, width, share // width)


def _work_bytes(execution: Execution) -> int:
    return _ACCELERATOR_WORK_BYTES if execution.wide else _CORE_CACHE_BYTES


def plan_layout(members: int, member_bytes: int, groups: int = 1, narrowest: int = 1, steady: bool = False) -> Layout:
    """As wide as the members need, within a core's cache or one call's work. A CPU's call takes up to `groups`,
    or fewer if a core would be left idle.

    `member_bytes` is a rough measure of one member's work. A `steady` layout is the same on a CPU for any number of
    members, so that it compiles once.
    """
    execution = execution_for(members * member_bytes)
    if steady and not execution.wide:
        members = 2**24
    devices = execution.devices[: max(1, members // narrowest)]
    share = bucket(-(-members // len(devices)), narrowest, 1)
    fitting = max(narrowest, _work_bytes(execution) // member_bytes)
    width = min(share, _power_of_two_within(fitting))
    groups = 1 if execution.wide else min(groups, _power_of_two_within(share // width // cores()))
    return Layout(execution._replace(devices=devices), width, groups, narrowest)


def one_at_a_time(layout: Layout) -> Layout:
    """On a CPU, for members that would hold each other up, or that are too few to repay a kernel of their own."""
    return layout if layout.execution.wide else Layout(layout.execution._replace(devices=layout.execution.devices[:1]))


def _power_of_two_within(number: float) -> int:
    return 1 << (max(1, int(number)).bit_length() - 1)


def each(function: Callable[..., Any], *members: Any) -> Any:
    """`vmap`, except that a group of one is not vectorised, which keeps its loops and branches cheap."""
    if len(jax.tree.leaves(members)[0]) > 1:
        return jax.vmap(function)(*members)
    return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], members)))


def _over_groups(function: Callable[..., Any], static: Hashable, width: int, shared: Any, members: Any) -> Any:
    count = len(jax.tree.leaves(members)[0])
    if count <= width:
        return function(static, shared, members)
    groups = jax.tree.map(lambda leaf: leaf.reshape(count // width, width, *leaf.shape[1:]), members)
    results = lax.map(functools.partial(function, static, shared), groups)
    return jax.tree.map(lambda leaf: leaf.reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:]), results)


class Batched:
    """`function(static, shared, group)` over one call's members, with the groups' results joined on their first axis.

    The call is cut into narrower ones if the compiler says that it would pass its share of memory, or if the device
    runs out all the same. The narrowest that still fails goes to the CPU.
    """

    def __init__(
        self, function: Callable[..., Any], static: Hashable, layout: Layout, quick: bool, stored: bool = True
    ) -> None:
        def kernel_for(execution: Execution, width: int) -> Kernel:
            identity = identity_of(function, static, width) if stored else None
            return Kernel(functools.partial(_over_groups, function, static, width), execution, identity, quick)

        self._kernel_for, self._planned = functools.cache(kernel_for), layout
        self._kernel_for(layout.execution, layout.width)  # Now, so that threads share it.
        self._narrowed: dict[Hashable, Layout] = {}

    def __call__(self, shared: Any, members: Any) -> Any:
        shapes = tuple(map(np.shape, jax.tree.leaves((shared, members))))
        while True:
            layout = self._narrowed.get(shapes, self._planned)
            kernel, count = self._kernel_for(layout.execution, layout.width), self._planned.size
            try:
                parts = []
                for start in range(0, count, layout.size):
                    piece = members if layout.size == count else take(members, np.arange(start, start + layout.size))
                    excess = memory_needed(kernel.compiled(shared, piece)) / layout.execution.call_bytes
                    if excess > 1 and (narrower := _narrower(layout, excess)):
                        break
                    parts.append(kernel(shared, piece))
                else:
                    return parts[0] if len(parts) == 1 else on_same_device(_concatenated, None, parts)
            except jax.errors.JaxRuntimeError as error:
                narrower = _narrower(layout, 2) or _on_the_cpu(layout)
                if "RESOURCE_EXHAUSTED" not in str(error) or narrower is None:
                    raise
            self._narrowed[shapes] = narrower


def _narrower(layout: Layout, excess: float) -> Layout | None:
    """One whose size divides this one's, with `excess` times fewer members if it can be had."""
    if layout.groups > 1:
        return layout._replace(groups=1)
    steps = layout.width // layout.narrowest
    fitting = [width for width in range(1, int(steps / excess) + 1) if steps % width == 0]
    return layout._replace(width=layout.narrowest * max(fitting, default=1)) if steps > 1 else None


def _on_the_cpu(layout: Layout) -> Layout | None:
    host = cpu() if layout.execution.wide else None
    return host and layout._replace(execution=host._replace(devices=host.devices[:1]))


@functools.cache
def batched(function: Callable[..., Any], static: Hashable, layout: Layout, quick: bool = True) -> Batched:
    return Batched(function, static, layout, quick)


def _concatenated(_: None, parts: list[T]) -> T:
    return jax.tree.map(lambda *leaves: namespace(leaves).concatenate(leaves), *parts)


def _taken(_: None, members: T, numbers: np.ndarray) -> T:
    return jax.tree.map(lambda leaf: leaf[numbers], members)


def take(members: T, numbers: np.ndarray) -> T:
    """The numbered members, which stay on the host or the device."""
    everyone = np.array_equal(numbers, np.arange(len(jax.tree.leaves(members)[0]))) if not numbers[0] else False
    return members if everyone else on_same_device(_taken, None, members, numbers)


def in_calls(work: Callable[[int], R], members: int, layout: Layout, progress: Progress | None = None) -> list[R]:
    """`work(start)` for each call's first member."""
    parts = []
    for part in in_parallel(work, range(0, members, layout.size), layout.execution.calls):
        parts.append(part)
        if progress:
            progress(min(members, len(parts) * layout.size), members)
    return parts


def join(parts: Iterable[T], size: int) -> T:
    """Concatenate pytrees along their first axis on the host, and drop the filler."""
    return jax.tree.map(lambda *leaves: np.concatenate([np.asarray(leaf) for leaf in leaves])[:size], *parts)


def map_members(work: Callable[[T], R], members: T, layout: Layout, progress: Progress | None = None) -> R:
    """`work` on the members of each call, which are on the host. It gives arrays with an entry for each."""
    count = len(jax.tree.leaves(members)[0])

    def call(start: int) -> R:
        return jax.tree.map(np.asarray, work(take_padded(members, start, layout.size)))

    return join(in_calls(call, count, layout, progress), count)
