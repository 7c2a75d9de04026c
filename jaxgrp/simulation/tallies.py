"""What the event loop keeps. A count of failures needs no tally: every walker has one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxgrp.errors import PileUpError
from jaxgrp.history.spans import FILLER, PADDING, Spans
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.simulation.loop import STALLED, Count, Event, Walker


class AllSpans:
    """Every event of a single block, as spans with axes of lanes and rows."""

    def note(self, event: Event) -> Spans:
        return event.span

    def add(self, total: None, notes: Spans, step: Count) -> Spans:
        return jax.tree.map(lambda leaf: jnp.swapaxes(leaf, 0, 1), notes)


class JoinedSpans(NamedTuple):
    """Every event, in spans with axes of histories and rows. The total also has each lane's next row."""

    histories: Int[Array, " lanes"]

    def note(self, event: Event) -> Spans:
        return event.span

    def add(self, total: tuple[Spans, Array], notes: Spans, step: Count) -> tuple[Spans, Array]:
        (spans, next_rows), used = total, notes.kind != PADDING
        rows = next_rows[None] + jnp.arange(len(used), dtype=jnp.int32)[:, None]
        at = self.histories[None], jnp.where(used, rows, spans.gap.shape[1])
        spans = Spans(*(old.at[at].set(new, mode="drop") for old, new in zip(spans, notes, strict=True)))
        return spans, next_rows + used.sum(axis=0, dtype=jnp.int32)

    @staticmethod
    def empty(histories: int, rows: int, like: Spans) -> Spans:
        """`like` has the shapes and dtypes of one row."""
        columns = zip(like, FILLER, strict=True)
        return Spans(*(jnp.full((histories, rows, *one.shape), filler, one.dtype) for one, filler in columns))


class FailureTimes:
    """The time of each lane's first failures, with axes of lanes and failures. Later ones are dropped."""

    def note(self, event: Event) -> tuple[Array, Array]:
        return jnp.where(event.failed, event.number, -1), event.time

    def add(self, total: Float[Array, "lanes failures"], notes: tuple[Array, Array], step: Count) -> Array:
        for number, time in zip(*notes, strict=True):
            total = jnp.where(number[:, None] == jnp.arange(total.shape[1])[None], time[:, None], total)
        return total


class StepsSoFar(NamedTuple):
    earlier: Any
    """With axes of steps and lanes."""
    latest: Any
    """Written one block late, as a plain copy: XLA would not vectorise the step's arithmetic inside the write."""
    step: Count
    """Where `latest` belongs."""


class EachStep(NamedTuple):
    """What `keep` takes from every event. Faster than `FailureTimes` for many failures."""

    keep: Callable[[Event], Any]

    def note(self, event: Event) -> Any:
        return self.keep(event)

    def add(self, total: StepsSoFar, notes: Any, step: Count) -> StepsSoFar:
        def write(old: Array, new: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(old, new, total.step, 0)

        return StepsSoFar(jax.tree.map(write, total.earlier, total.latest), notes, step)

    @staticmethod
    def empty(steps: int, block: int, lanes: int, fillers: Any) -> StepsSoFar:
        def filled(rows: int) -> Any:
            return jax.tree.map(lambda filler: jnp.full((rows, lanes), filler), fillers)

        return StepsSoFar(filled(steps), filled(block), jnp.zeros((), jnp.int32))


class Sum(NamedTuple):
    """What `keep` takes from each event, summed for each lane."""

    keep: Callable[[Event], Array]

    def note(self, event: Event) -> Array:
        return self.keep(event)

    def add(self, total: Array, notes: Array, step: Count) -> Array:
        return total + jnp.sum(notes, axis=0, dtype=total.dtype)


HAZARD = Sum(lambda event: event.hazard)


class CountsBetween(NamedTuple):
    """Failures up to each of some times, since the one before. Later ones are dropped."""

    times: Float[Array, " times"]
    """In order, padded with inf."""
    rows: Int[Array, " lanes"]
    """The row of the total that each lane adds to. Whole numbers give one sum in any order."""

    def note(self, event: Event) -> Array:
        return jnp.where(event.failed, event.time, jnp.inf)

    def add(self, total: Int[Array, "rows times"], notes: Float[Array, "steps lanes"], step: Count) -> Array:
        places = jnp.searchsorted(self.times, notes, method="scan_unrolled")
        return total.at[self.rows[None], places].add((notes < jnp.inf).astype(total.dtype), mode="drop")


class Misses(NamedTuple):
    """Each failure's distance from its observed time, in each replication."""

    observed: Float[Array, " failures"]
    replications: Int[Array, " lanes"]

    def note(self, event: Event) -> tuple[Array, Array]:
        return jnp.where(event.failed, event.number, len(self.observed)), event.time - self.observed[event.number]

    def add(self, total: Float[Array, "replications failures"], notes: tuple[Array, Array], step: Count) -> Array:
        number, miss = notes
        return total.at[self.replications[None], number].set(miss, mode="drop")


class Trouble(NamedTuple):
    """What went wrong in each group of lanes. Kernels report it, and the host raises."""

    stalled: Bool[AnyArray, " groups"]
    overflowed: Bool[AnyArray, " groups"]
    unfinished: Bool[AnyArray, " groups"]
    earliest: Float[AnyArray, " groups"]
    """The time that the slowest such lane had reached."""

    @classmethod
    def of(cls, walkers: Walker) -> "Trouble":
        stalled, unfinished = walkers.idle >= STALLED, ~walkers.done
        earliest = jnp.min(walkers.clock, where=stalled | unfinished, initial=jnp.inf)
        return cls(stalled.any()[None], jnp.isnan(walkers.clock).any()[None], unfinished.any()[None], earliest[None])

    def check(self, most_events: int) -> None:
        stalled, overflowed, unfinished, earliest = map(np.asarray, self)
        if overflowed.any():
            raise PileUpError("The virtual age overflowed or became negative. Use fewer events or a smaller repair.")
        if stalled.any():
            raise pile_up(f" (one path does by time {earliest.min():.6g})")
        if unfinished.any():
            raise PileUpError(
                f"A path passed {most_events:,} failures and had only reached time {earliest.min():.6g}. "
                "Failures may pile up without limit. Shorten the horizon, or raise max_events if that many are meant."
            )


def pile_up(detail: str = "") -> PileUpError:
    return PileUpError(
        f"Failures pile up without limit{detail}: the gaps shrink to nothing, so there is no finite count. "
        "This happens with a speedup above 1, when repairs add age to a system that wears out, or when the age nears "
        "the end of a bounded support. Use a shorter horizon, fewer events, or a smaller repair or speedup."
    )
