"""The one pool of threads. Work may nest, and stops at its next kernel call once its caller has given up."""

import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

from jaxgrp.numerics.precision import in_float64

T = TypeVar("T")
R = TypeVar("R")


class _ThisThread(threading.local):
    stops: tuple[threading.Event, ...] = ()
    """One for each `in_parallel` that its present work is inside. None outside the pool."""


_thread = _ThisThread()
_one_core = threading.Event()


def keep_to_one_core() -> None:
    """For a process that is one of several, before it starts any work."""
    _one_core.set()


def cores() -> int:
    if _one_core.is_set():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "jaxgrp")


def stop_if_abandoned() -> None:
    if any(stop.is_set() for stop in _thread.stops):
        raise CancelledError


def in_parallel(work: Callable[[T], R], items: Iterable[T], at_once: int | None = None) -> Iterator[R]:
    """`map` on the pool, in order and in float64, with only `at_once` items begun and not yet handed over."""
    items, work = iter(items), in_float64(work)  # JAX's precision setting belongs to the thread.
    head = list(itertools.islice(items, 2))
    if len(head) < 2 or _one_core.is_set():
        yield from map(work, itertools.chain(head, items))
        return
    stops = (*_thread.stops, threading.Event())

    def attempt(item: T) -> R:
        outer, _thread.stops = _thread.stops, stops
        try:
            stop_if_abandoned()
            return work(item)
        finally:
            _thread.stops = outer

    begun: deque[tuple[T, Future[R]]] = deque()
    try:
        for item in itertools.chain(head, items):
            begun.append((item, _pool().submit(attempt, item)))
            if len(begun) >= (at_once or 2 * cores()):
                yield _first_result(begun, attempt)
        while begun:
            yield _first_result(begun, attempt)
    finally:
        stops[-1].set()  # Nothing is waited for, so that Ctrl-C is prompt.


def _first_result(begun: deque[tuple[T, Future[R]]], attempt: Callable[[T], R]) -> R:
    """A thread of the pool does any waiting item itself, since every other thread may be waiting too."""
    for place in range(len(begun) if _thread.stops else 0):
        if begun[0][1].done():
            break
        item, future = begun[place]
        if future.cancel():
            begun[place] = item, (own := Future[R]())
            try:
                own.set_result(attempt(item))
            except Exception as error:  # It is raised in its turn.
                own.set_exception(error)
    return begun.popleft()[1].result()
