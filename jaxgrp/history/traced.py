"""Spans from events whose numbers are traced. `assembly.py` does the same on the host, where faults are errors."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxgrp.history.log.events import EVENTS, NEW, START
from jaxgrp.history.spans import END, FAILURE, FILLER, PLANNED, Spans

UNUSED = len(EVENTS)


class Events(NamedTuple):
    time: Float[Array, "*batch rows"]
    kind: Int[Array, "*batch rows"]
    """Indices into EVENTS, or UNUSED."""
    system: Int[Array, "*batch rows"]
    type: Int[Array, "*batch rows"]
    covariates: Float[Array, "*batch rows covariates"]


def _in_order(events: Events) -> Events:
    """By system and time, with the unused rows last. At one instant a failure comes first, and a start last."""
    unused = events.kind == UNUSED
    time = jnp.where(unused, 0, events.time)
    kind = jnp.where((events.kind == NEW) & (time == 0), START, events.kind)  # Every system is new at time 0.
    rank = jnp.where(kind == NEW, PLANNED + 0.5, kind)
    order = jnp.lexsort((events.type, rank, lax.stop_gradient(time), events.system, unused))
    return jax.tree.map(lambda column: column[order], events._replace(time=time, kind=kind))


class _Rows:
    """Looking back and ahead along each system's rows."""

    def __init__(self, events: Events) -> None:
        self.used, self.index = events.kind != UNUSED, jnp.arange(len(events.time))
        self.first = (self.index == 0) | (events.system != jnp.roll(events.system, 1)) | ~self.used
        self.last = jnp.roll(self.first, -1)

    def latest(self, marked: Array, values: Array, otherwise: float) -> Array:
        """The value at the system's latest marked row before each."""
        after = lax.cummax(jnp.where(self.first | jnp.roll(marked, 1), self.index, 0))
        return jnp.where(self.first[after], otherwise, values[after - 1])

    def next(self, marked: Array, values: Array, otherwise: float) -> Array:
        """The value at its first marked row from each on."""
        at = lax.cummin(jnp.where(marked | self.last, self.index, len(self.index)), reverse=True)
        return jnp.where(marked[at], values[at], otherwise)


@functools.partial(jax.jit, static_argnums=1)
def spans_of_events(events: Events, types: int) -> tuple[Events, Spans, Bool[Array, ""]]:
    """The events in order, a span for each, and whether they make sense. A start ends a span that is not observed."""
    events = _in_order(events)
    rows, (time, kind, *_) = _Rows(events), events
    acts, edge, replaced = kind <= PLANNED, (kind == START) | (kind == END), kind == NEW
    previous, intervened, born = (rows.latest(marked, time, 0) for marked in (rows.used, acts | replaced, replaced))
    last_edge, next_edge = rows.latest(edge, kind, -1), rows.next(edge, kind, -1)
    seen = jnp.where(last_edge < 0, next_edge != START, last_edge == START)

    gap = time - intervened
    skip = jnp.where(seen, previous - intervened, gap)
    to_stop = rows.next(kind != FAILURE, time, jnp.inf) - jnp.where(seen, previous, time)
    spans = Spans(
        gap=gap,
        elapsed=intervened - born,
        skip=skip,
        left=jnp.where(kind == FAILURE, jnp.maximum(to_stop, gap - skip), gap - skip),
        kind=jnp.where(acts, kind, END),
        type=jnp.where(acts, events.type, 0),
        first=rows.first | jnp.roll(replaced, 1),
        ageless=jnp.zeros_like(rows.first),
        covariates=jnp.where(rows.first[:, None], events.covariates, jnp.roll(events.covariates, 1, axis=0)),
        period=events.covariates[:, :0],
        month=events.covariates[:, :0],
    )
    used = (rows.used.reshape(-1, *[1] * (column.ndim - 1)) for column in spans)
    spans = Spans(*map(jnp.where, used, spans, FILLER))

    faults = [
        ~((time >= 0) & (time < jnp.inf)),
        (kind < 0) | (kind > UNUSED),
        acts & ((events.type < 0) | (events.type >= types)),
        (kind == FAILURE) & (gap == 0),
        edge & (kind == last_edge),
        (kind == START) & rows.last,
        ~edge & (last_edge == END) & (next_edge != START),
        ~jnp.isfinite(events.covariates).all(axis=1),
    ]
    return events, spans, rows.used.any() & ~jnp.any(rows.used & jnp.stack(faults).any(axis=0))
