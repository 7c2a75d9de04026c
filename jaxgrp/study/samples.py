"""Histories in the form that a user's estimator takes: samples with equal room for each system."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrp.history.history import History
from jaxgrp.history.months import Origin
from jaxgrp.history.spans import FILLER, PADDING, Spans
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.simulation.sample import Sample

_LEAST_ROOM = 32


class Shape(NamedTuple):
    systems: int
    room: int
    types: tuple[str, ...]
    covariates: tuple[str, ...]
    serviced: bool
    origin: Origin | None = None


def room_for(longest: Any) -> Any:
    """A power of two. It depends on the one history alone, so an estimator's result never depends on the chunk."""
    return np.maximum(_LEAST_ROOM, 2 ** np.ceil(np.log2(np.maximum(longest, 1)))).astype(int)


def _edges(systems: int, spans: Spans) -> AnyArray:
    """For each history, the first row of each system, and then the end of the last."""
    xp, used = namespace(spans), spans.kind != PADDING
    ends = used.sum(axis=1, keepdims=True)
    if systems == 1:
        return xp.concatenate([xp.zeros_like(ends), ends], axis=1)
    rows = xp.where(spans.first & used, np.arange(used.shape[1])[None], ends)
    return xp.concatenate([xp.sort(rows, axis=1)[:, :systems], ends], axis=1)


def longest_system(systems: int, spans: Spans) -> AnyArray:
    """In rows, for each history."""
    return namespace(spans).diff(_edges(systems, spans), axis=1).max(axis=1)


def samples_of(shape: Shape, spans: Spans) -> Sample:
    """From histories along a first axis, whose systems lie end to end."""
    xp, count, edges = namespace(spans), len(spans.gap), _edges(shape.systems, spans)
    rows = edges[:, :-1, None] + np.arange(shape.room)[None, None]
    held = (rows < edges[:, 1:, None]).reshape(count, -1)
    rows = xp.minimum(rows, spans.gap.shape[1] - 1).reshape(count, -1)

    def laid_out(column: AnyArray, filler: Any) -> AnyArray:
        extra = (..., *[None] * (column.ndim - 2))
        taken = xp.take_along_axis(column, rows[extra], axis=1)
        return xp.where(held[extra], taken, np.asarray(filler, column.dtype))

    systems = shape.systems if shape.systems > 1 else None
    complete = xp.ones(count, bool)
    return Sample(
        Spans(*map(laid_out, spans, FILLER)),
        complete,
        shape.room,
        shape.types,
        shape.covariates,
        shape.serviced,
        systems,
        origin=shape.origin,
    )


def sample_of(history: History) -> Sample:
    """A life counts as a system. If all have the same number of rows and only failures, there is no padding."""
    rows = history.rows
    lengths = np.diff(np.flatnonzero(rows.first), append=len(rows.gap))
    exact = rows.failed.all() and np.ptp(lengths) == 0
    room = int(lengths[0] if exact else room_for(lengths.max()))
    shape = Shape(len(lengths), room, history.types, history.covariates, not rows.failed.all())
    return jax.tree.map(lambda leaf: leaf[0], samples_of(shape, Spans(*(column[None] for column in rows))))  # type: ignore[no-any-return]


class Recorded(Sample):
    """A sample that was made from a history, and gives that very history back."""

    history: History | None = None

    @classmethod
    def of(cls, sample: Sample, history: History) -> "Recorded":
        return cls(**{field.name: getattr(sample, field.name) for field in dataclasses.fields(sample)}, history=history)

    def to_history(self) -> History:
        assert self.history is not None
        return self.history
