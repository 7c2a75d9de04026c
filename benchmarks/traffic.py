"""Kernel calls, and the bytes copied back from them, on an accelerator's code paths. It runs on any device."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from timing import duration, header, row, timed

import jaxgrp
from jaxgrp.inference.bootstrap import bootstrap
from jaxgrp.numerics.execution import ASSUMED_MEMORY
from jaxgrp.numerics.kernel import Kernel

MOST_CALLS, MOST_COPIED = 10, 2.0
MODEL = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.KijimaI(0.3))
FITS, MOST_HOST_SECONDS = 131_072, 1e-6


@dataclasses.dataclass
class Traffic:
    calls: int = 0
    copied: int = 0


class OnDevice:
    """Stands for a kernel's result. The host can do nothing with it but pass it on or copy it, which is counted."""

    def __init__(self, array: jax.Array, traffic: Traffic) -> None:
        self.array, self.traffic, self.was_copied = array, traffic, False
        self.shape, self.dtype, self.ndim, self.sharding = array.shape, array.dtype, array.ndim, array.sharding

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        self.traffic.copied += 0 if self.was_copied else self.array.nbytes  # JAX keeps its first copy.
        self.was_copied = True
        return np.asarray(self.array, dtype)

    def __len__(self) -> int:
        return self.shape[0]


@contextlib.contextmanager
def counted(gibibytes: int = 16) -> Iterator[Traffic]:
    traffic, call = Traffic(), Kernel.__call__

    def counting(kernel: Kernel, *arguments: Any) -> Any:
        traffic.calls += 1
        plain = jax.tree.map(lambda leaf: leaf.array if isinstance(leaf, OnDevice) else leaf, arguments)
        return jax.tree.map(lambda array: OnDevice(array, traffic), call(kernel, *plain))

    with mock.patch.dict(os.environ, {ASSUMED_MEMORY: str(gibibytes)}), mock.patch.object(Kernel, "__call__", counting):
        yield traffic


def workloads() -> dict[str, Callable[[], np.ndarray]]:
    fit = jaxgrp.fit(jaxgrp.example("angiograph"))
    grid = {"shape": np.linspace(0.5, 3, 30), "repair": np.linspace(0, 1, 30)}

    def paths() -> np.ndarray:
        drawn = jaxgrp.simulate(MODEL, events=50, paths=1000)
        return np.maximum(drawn.times, drawn.gaps)  # One array's worth: the times are summed from the gaps.

    def refits() -> np.ndarray:
        with jax.enable_x64(True):
            return bootstrap(fit, 1000, 0)[0]

    return {
        "1,000 paths of 50 events": paths,
        "A bootstrap of 1,000 refits": refits,
        "A profile of 900 points": lambda: jaxgrp.profile(fit, grid),
    }


def host_seconds() -> float:
    """What the host spends on each fit of a batch. Kernels run once, and then give the same results at once."""
    gaps, call, results = jaxgrp.simulate(MODEL, events=50, paths=FITS).gaps, Kernel.__call__, dict[Kernel, Any]()

    def remembered(kernel: Kernel, *arguments: Any) -> Any:
        if kernel not in results:
            results[kernel] = call(kernel, *arguments)
        return results[kernel]

    with mock.patch.dict(os.environ, {ASSUMED_MEMORY: "60"}), mock.patch.object(Kernel, "__call__", remembered):
        return timed(lambda: jaxgrp.fit_batch(gaps), 9).seconds / FITS


def report() -> bool:
    header("On a device of 16 GiB", "Work", "Kernel calls", "Copied back", "Result")
    passed = True
    for name, work in workloads().items():
        with counted() as traffic:
            size = work().nbytes
        row(name, traffic.calls, f"{traffic.copied / 1000:,.1f} kB", f"{size / 1000:,.1f} kB")
        passed &= traffic.calls <= MOST_CALLS and traffic.copied <= MOST_COPIED * size
    seconds = host_seconds()
    print(f"\nThe host spends {duration(seconds)} on each of {FITS:,} Weibull fits of 50 gaps.")
    return passed and seconds < MOST_HOST_SECONDS
