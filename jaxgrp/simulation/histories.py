"""Whole histories under an observation scheme, written straight into the spans that fits take.

A lane walks through systems one after another, so a ragged fleet costs only its events. On an accelerator, a fleet
is cut into stretches of systems, each with a lane of its own.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxgrp.history.spans import PADDING, Spans
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.batching import Layout, batched
from jaxgrp.numerics.execution import Execution
from jaxgrp.numerics.padding import bucket
from jaxgrp.numerics.precision import cast
from jaxgrp.numerics.streams import Key, ReplicateStream, derive
from jaxgrp.simulation.loop import Walker, run, step
from jaxgrp.simulation.schedules.scheme import Scheme
from jaxgrp.simulation.tallies import JoinedSpans, Sum

_BLOCK = 16


class Drawn(NamedTuple):
    spans: Spans
    finished: Bool[AnyArray, " replicates"]
    """False for a replicate whose failures piled up, or that needs more rows than were allowed."""
    cut_short: Bool[AnyArray, " replicates"]
    """Whether it was the rows that ran out."""
    endless: Bool[AnyArray, " replicates"]
    """Whether it waited for a failure that never came."""
    failures: Int[AnyArray, " replicates"]
    rows: Int[AnyArray, " replicates"]
    search_keys: Key

    def enough_for(self, parameters: AnyArray) -> Bool[AnyArray, " replicates"]:
        return (self.failures > 0) & (self.rows >= parameters)


class _Shared(NamedTuple):
    model: Model
    scheme: Scheme
    key: Key
    edges: Int[AnyArray, " stretches+1"]


def draw_rows(static: tuple[int, str, bool], shared: _Shared, replicates: Int[Array, " replicates"]) -> Drawn:
    """The kernel."""
    (rows, dtype, apart), (_, _, key, edges) = static, shared
    model, scheme = cast((shared.model, shared.scheme), dtype)
    history, stretch = jnp.divmod(jnp.arange(len(replicates) * (len(edges) - 1)), len(edges) - 1)

    def new(replicate: Array, stretch: Array) -> Walker:
        stream = derive(key, replicate, ReplicateStream.HISTORY.value)
        return scheme.walker(model, stream, edges[stretch], edges[stretch + 1], apart)

    def by_history(lanes: Array) -> Array:
        return lanes.reshape(len(replicates), -1)

    walkers = jax.vmap(new)(replicates[history], stretch)
    follow = functools.partial(run, model, scheme, block=_BLOCK, most_steps=rows)
    if apart and len(edges) > 2:  # A first walk finds where each stretch begins.
        lengths = follow(walkers, Sum(lambda event: event.span.kind != PADDING), walkers.draws)[1]
        first_rows = jnp.cumsum(by_history(lengths), axis=1, dtype=jnp.int32).ravel() - lengths
    else:  # Any systems before it had a set number of failures, each with one row and one draw.
        first_rows = edges[stretch] * scheme.stops.quota[0]
        walkers = walkers._replace(draws=first_rows)
    row = jax.eval_shape(lambda: step(model, scheme, jax.tree.map(lambda leaf: leaf[0], walkers))[1].span)
    empty = JoinedSpans.empty(len(replicates), rows, row), first_rows
    walkers, (spans, next_rows) = follow(walkers, JoinedSpans(history), empty)
    cut_short = ~by_history(walkers.done).all(axis=1) | (by_history(next_rows).max(axis=1) > rows)
    return Drawn(
        spans=cast(spans, jnp.float64),
        finished=~cut_short & ~by_history(walkers.piled_up).any(axis=1),
        cut_short=cut_short,
        endless=jnp.any(spans.gap == jnp.inf, axis=1),
        failures=by_history(walkers.failures).sum(axis=1, dtype=jnp.int32),
        rows=by_history(next_rows).max(axis=1),
        search_keys=derive(key, replicates, ReplicateStream.SEARCH.value),
    )


def stretches_for(execution: Execution, rows: int, pieces: int) -> int:
    """How many lanes share one history of `rows`, which can be cut into `pieces`."""
    return bucket(min(rows // _BLOCK, pieces), 1, 1) if execution.wide else 1


def draw_histories(
    model: Model,
    scheme: Scheme,
    key: Key,
    replicates: np.ndarray,
    rows: int,
    most_rows: int,
    execution: Execution,
    *,
    apart: bool = False,
    dtype: Any = np.float64,
) -> Drawn:
    """The numbered replicates, left on the device. They are drawn again with twice the rows until all fit.

    Stored studies depend on a fleet's systems going on along one stream. Unless they draw `apart`, a fleet can
    therefore be cut only where each system has a set number of failures.
    """
    layout = Layout(execution, len(replicates) // len(execution.devices))
    divisible = apart or np.isinf(scheme.stops.time).all()
    edges = scheme.edges(stretches_for(execution, rows, int(scheme.size) if divisible else 1))
    while True:
        kernel = batched(draw_rows, (rows, np.dtype(dtype).name, apart), layout)
        drawn = kernel(_Shared(model, scheme, key, edges), replicates.astype(np.uint32))
        if rows >= most_rows or not np.asarray(drawn.cut_short).any():
            return drawn
        rows *= 2
