"""Plain Python functions over many replicates, with a process for each core."""

import functools
import importlib.util
import pickle
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from jaxgrp.errors import InputError
from jaxgrp.numerics.pool import cores, keep_to_one_core
from jaxgrp.numerics.precision import in_float64
from jaxgrp.study.code.loading import describe_error
from jaxgrp.study.code.source import Source

T = TypeVar("T")
R = TypeVar("R")

_ENVIRONMENT = {"JAX_PLATFORMS": "cpu", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
"""Each has one core, and leaves the GPU's memory alone."""
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
"""Loky would take compiled kernels for a leak, and restart the process."""
_IDLE_SECONDS = 60
"""After this a process ends, so that none outlives a study that was killed."""


@in_float64
def in_turn(function: Callable[[T], R], items: Sequence[T]) -> list[R | str]:
    """Each item's result, or the words of its exception."""
    results: list[R | str] = []
    for item in items:
        try:
            results.append(function(item))
        except Exception as error:  # It belongs to this replicate, and is kept with it.
            results.append(describe_error(error))
    return results


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The study's own process stops it.
    keep_to_one_core()


_unpacked = functools.lru_cache(maxsize=16)(pickle.loads)


def _in_a_process(function: bytes, items: Sequence[Any]) -> list[Any]:
    return in_turn(_unpacked(function), items)


class Processes:
    """Started when they are first needed."""

    def __init__(self, code: Source) -> None:
        self.code, self._executor, self._lock = code, None, threading.Lock()
        self._closed = False

    def _started(self) -> Any:
        from loky import ProcessPoolExecutor

        with self._lock:
            if self._executor is None and not self._closed:
                self._executor = ProcessPoolExecutor(
                    cores(), timeout=_IDLE_SECONDS, env=_ENVIRONMENT | _NO_RESTARTS, initializer=_prepare
                )
            return self._executor

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R | str]:
        """As `in_turn`."""
        if not all(map(importlib.util.find_spec, ("loky", "cloudpickle"))):  # As in a borrowed interpreter.
            return in_turn(function, items)
        from jaxgrp.study.code.packing import pack

        packed, size = pack(function, self.code), max(1, -(-len(items) // cores()))
        try:
            pieces = [items[start : start + size] for start in range(0, len(items), size)]
            futures = [self._started().submit(_in_a_process, packed, piece) for piece in pieces]
            return [result for future in futures for result in future.result()]
        except BrokenExecutor as error:
            raise InputError(
                "A process died while it ran a function on the host: it crashed, or ran out of memory. "
                "Finished chunks are safe, and the same command resumes."
            ) from error

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._executor is not None:
                self._executor.shutdown(kill_workers=True)
