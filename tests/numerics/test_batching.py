import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrp
from jaxgrp.numerics import execution
from jaxgrp.numerics.batching import Batched, Layout
from jaxgrp.numerics.kernel import Kernel, memory_needed

MEMBERS = np.linspace(1, 2, 64, dtype=np.float32)


def median_multiple(count, _, members):
    """It holds `count` numbers for each member."""
    return jnp.sort(members[:, None] * jnp.arange(count, 0, -1)[None], axis=1)[:, count // 2]


def wide(memory):
    return Layout(execution.of_accelerator(tuple(jax.devices()[:1]), memory), len(MEMBERS))


@pytest.fixture
def device(monkeypatch):
    """Notes the width and memory of each call, and runs out when there are more members than its `room`."""

    class Device:
        room, calls = np.inf, []

    call = Kernel.__call__

    def limited(kernel, *arguments):
        if kernel.execution.wide and "_over_groups" in repr(kernel.function):
            width = len(jax.tree.leaves(arguments[-1])[0])
            if width > Device.room:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate.")
            Device.calls.append((width, memory_needed(kernel.compiled(*arguments))))
        return call(kernel, *arguments)

    monkeypatch.setattr(Kernel, "__call__", limited)
    return Device


def test_the_compilers_figure_narrows_a_call_only_as_far_as_it_must(device):
    layout = wide(2**21)
    found = Batched(median_multiple, 9999, layout, quick=True, stored=False)(None, MEMBERS)
    np.testing.assert_allclose(found, 5000 * MEMBERS, rtol=1e-6)
    widths, sizes = zip(*device.calls, strict=True)
    assert sum(widths) == len(MEMBERS) > widths[0]
    assert layout.execution.call_bytes / 4 < max(sizes) <= layout.execution.call_bytes


@pytest.mark.parametrize(("room", "widths"), [(20, [16] * 4), (0, [])])
def test_a_device_that_runs_out_gets_narrower_calls_and_at_last_none(device, room, widths):
    device.room = room
    found = Batched(median_multiple, 9, wide(2**34), quick=True, stored=False)(None, MEMBERS)
    np.testing.assert_allclose(found, 5 * MEMBERS, rtol=1e-6)
    assert [width for width, _ in device.calls] == widths


def test_another_failure_is_not_taken_for_lack_of_memory(monkeypatch):
    def broken(*_):
        monkeypatch.undo()
        raise jax.errors.JaxRuntimeError("INTERNAL: the driver failed")

    monkeypatch.setattr(Kernel, "__call__", broken)
    with pytest.raises(jax.errors.JaxRuntimeError, match="driver"):
        Batched(median_multiple, 9, wide(2**34), quick=True, stored=False)(None, MEMBERS)


@pytest.mark.slow
def test_narrowed_paths_and_fits_lose_nothing(device, monkeypatch):
    def work():
        paths = jaxgrp.simulate(jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.KijimaI(0.3)), horizon=900, paths=100)
        return paths.times, jaxgrp.fit_batch(paths, "weibull/minimal").log_likelihood

    usual = work()
    monkeypatch.setenv(execution.ASSUMED_MEMORY, "15")
    device.room = 64
    for narrowed, expected in zip(work(), usual, strict=True):
        np.testing.assert_allclose(narrowed, expected, rtol=1e-9)
    assert max(width for width, _ in device.calls) == 64
