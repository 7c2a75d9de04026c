"""What the event loop keeps. A count of failures needs no tally: every walker has one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxgrp.errors import PileUpError
from jaxgrp.history.spans import FILLER, Spans
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.simulation.loop import STALLED, Count, Event, Walker


class AllSpans:
    """Every event, as spans with axes of lanes and rows. The total is None for a single block."""

    def note(self, event: Event) -> Spans:
        return event.span

    def add(self, total: Spans | None, notes: Spans, step: Count) -> Spans:
        block = jax.tree.map(lambda leaf: jnp.swapaxes(leaf, 0, 1), notes)
        if total is None:
            return block
        return jax.tree.map(lambda old, new: lax.dynamic_update_slice_in_dim(old, new, step, 1), total, block)

    @staticmethod
    def empty(lanes: int, rows: int, like: Spans) -> Spans:
        """`like` has the shapes and dtypes of one row."""
        return Spans(*(jnp.full((lanes, rows, *one.shape), x, one.dtype) for one, x in zip(like, FILLER, strict=True)))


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
    """Written one step late, as a plain copy: XLA would not vectorise the step's arithmetic inside the write."""
    step: Count
    """Where `latest` belongs."""


class EachStep(NamedTuple):
    """What `keep` takes from every event, one step at a time. Faster than `FailureTimes` for many failures."""

    keep: Callable[[Event], Any]

    def note(self, event: Event) -> Any:
        return self.keep(event)

    def add(self, total: StepsSoFar, notes: Any, step: Count) -> StepsSoFar:
        def write(old: Array, new: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(old, new, total.step, 0)

        return StepsSoFar(jax.tree.map(write, total.earlier, total.latest), notes, step)

    @staticmethod
    def empty(steps: int, lanes: int, fillers: Any) -> StepsSoFar:
        def filled(rows: int) -> Any:
            return jax.tree.map(lambda filler: jnp.full((rows, lanes), filler), fillers)

        return StepsSoFar(filled(steps), filled(1), jnp.zeros((), jnp.int32))


class Hazard:
    """The hazard that each lane accumulates."""

    def note(self, event: Event) -> Array:
        return event.hazard

    def add(self, total: Float[Array, " lanes"], notes: Float[Array, "steps lanes"], step: Count) -> Array:
        return total + jnp.sum(notes, axis=0)


class CountsBetween(NamedTuple):
    """Each lane's failures up to each of some times, since the one before. Later ones are dropped."""

    times: Float[Array, " times"]
    """In order, padded with inf."""

    def note(self, event: Event) -> Array:
        return jnp.where(event.failed, event.time, jnp.inf)

    def add(self, total: Int[Array, "lanes times"], notes: Float[Array, "steps lanes"], step: Count) -> Array:
        places = jnp.searchsorted(self.times, notes, method="scan_unrolled")
        lanes = jnp.broadcast_to(jnp.arange(len(total))[None], notes.shape)
        return total.at[lanes, places].add((notes < jnp.inf).astype(total.dtype), mode="drop")


class Misses(NamedTuple):
    """Each failure's distance from its observed time, summed for each batch. Lanes take the batches in turn."""

    observed: Float[Array, " failures"]

    def note(self, event: Event) -> tuple[Array, Array]:
        return event.number, jnp.where(event.failed, event.time - self.observed[event.number], 0)

    def add(self, total: Float[Array, "batches failures"], notes: tuple[Array, Array], step: Count) -> Array:
        number, miss = notes
        batch = jnp.broadcast_to(jnp.arange(number.shape[1])[None] % len(total), number.shape)
        return total.at[batch, number].add(miss, mode="drop")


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
