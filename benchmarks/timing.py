"""Timing and printing."""

import contextlib
import os
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple


class Timed(NamedTuple):
    seconds: float
    """The median of the warm calls."""
    compiling: float
    """How much longer the first call took."""
    result: Any


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def timed(work: Callable[[], Any], repeats: int = 5) -> Timed:
    return alternately([work], repeats)[0]


def alternately(works: Sequence[Callable[[], Any]], repeats: int) -> list[Timed]:
    """The calls take turns, so that a noisy machine slows them all alike."""
    firsts = [once(work) for work in works]
    rounds = [[once(work)[0] for work in works] for _ in range(repeats)]
    medians = map(statistics.median, zip(*rounds, strict=True))
    return [Timed(warm, max(0.0, first - warm), result) for (first, result), warm in zip(firsts, medians, strict=True)]


def each(work: Callable[[Any], Any], items: Sequence[Any]) -> Timed:
    """The median time of one item, after a call to warm up."""
    work(items[0])
    seconds, results = zip(*(once(lambda item=item: work(item)) for item in items), strict=True)
    return Timed(statistics.median(seconds), 0.0, list(results))


def duration(seconds: float) -> str:
    unit, size = next((pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= pair[1]), ("ns", 1e-9))
    return f"{seconds / size:.3g} {unit}"


def header(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


@contextlib.contextmanager
def one_core() -> Iterator[bool]:
    """Confine every thread of this process to one core. Gives whether that can be done here, as on Linux."""
    if not hasattr(os, "sched_setaffinity"):
        yield False
        return

    def confine(cores: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    allowed = os.sched_getaffinity(0)
    confine({min(allowed)})
    try:
        yield True
    finally:
        confine(allowed)


def batch_ratios(work: Callable[[], Any], ours: Timed, theirs: float) -> tuple[str, str]:
    """What a batch's lead comes to on one core, and with its compilation counted. `theirs` is for the whole batch."""
    with one_core() as confined:
        alone = ratio(theirs / timed(work, 1).seconds) if confined else ""
    return alone, ratio(theirs / (ours.seconds + ours.compiling))


def ratio(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 3 else f"{value:.2f}"


def verdict(target: float | str, met: bool) -> str:
    return f"{target}, {'met' if met else 'MISSED'}"
