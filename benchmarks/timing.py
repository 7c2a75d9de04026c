"""Timing and printing."""

import statistics
import time
from collections.abc import Callable, Sequence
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
    first, result = once(work)
    warm = statistics.median(once(work)[0] for _ in range(repeats))
    return Timed(warm, max(0.0, first - warm), result)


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
