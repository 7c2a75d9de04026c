"""Samples from a user's own arrays, and their likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxgrp.errors import InputError, require_choice, require_count
from jaxgrp.history.history import History
from jaxgrp.history.log.events import EVENTS
from jaxgrp.history.months import Date, Origin, Pieces
from jaxgrp.history.spans import END, PLANNED, Spans
from jaxgrp.history.traced import UNUSED, Events, spans_of_events
from jaxgrp.limits import MOST_ROWS
from jaxgrp.models import likelihood
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import is_traced
from jaxgrp.numerics.precision import require_float64
from jaxgrp.simulation.sample import Sample

KINDS = (*EVENTS, "unused")
"""The names of the codes for `kind` in `from_events`: `failure`, `planned`, `end`, `start`, `new` and `unused`."""


def from_gaps(gaps: Float[ArrayLike, " capacity"], *, end: ArrayLike | None = None) -> Sample:
    """A sample from one system's times between failures, which may be traced.

    Args:
        gaps: The times, in order. Zeros after the last are padding.
        end: When observation stopped, counted from new. None for at the last failure.

    Returns:
        The sample. It is not `complete` if a gap is negative or not finite, if a 0 comes before a later gap, or if
        `end` comes before the last failure.
    """
    require_float64()
    values = jnp.asarray(gaps, float)
    if values.ndim != 1 or not values.size:
        raise InputError("from_gaps takes one system's gaps. For a batch, use jax.vmap(jaxgrp.pure.from_gaps).")
    complete = jnp.all((values >= 0) & (values < jnp.inf)) & ~jnp.any((values[:-1] == 0) & (values[1:] > 0))
    if end is None:
        return Sample(Spans.of_gaps(values), complete, len(values))
    spans, waited = Spans.of_gaps(jnp.append(values, 0)), jnp.asarray(end, float) - jnp.sum(values)
    last = jnp.arange(len(values) + 1) == jnp.sum(values > 0)
    spans = spans._replace(
        gap=jnp.where(last, jnp.maximum(waited, 0), spans.gap), kind=jnp.where(last, END, spans.kind)
    )
    in_time = (waited >= -1e-12 * jnp.sum(values)) & (waited < jnp.inf)
    return Sample(spans._replace(left=jnp.maximum(end - spans.elapsed, spans.gap)), complete & in_time, len(values))


def from_events(
    time: ArrayLike,
    kind: ArrayLike | str | Sequence[str] = "failure",
    *,
    system: ArrayLike | Sequence[Any] | None = None,
    type: ArrayLike | Sequence[str] | None = None,
    types: Sequence[str] | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    start: Date | None = None,
    unit: str = "days",
    months: int | None = None,
) -> Sample:
    """A sample from the events of a system or a fleet, in any order. All the numbers may be traced.

    A system is watched from time 0, or from its first `start`, up to its last event or an `end`. A later `start`
    resumes that. An intervention outside observation sets the age, but is not counted.

    Args:
        time: Of each event, on its system's clock. A (systems, events) array gives a row to each system.
        kind: Of each event, as a name in `KINDS` or its place there: 0 for a failure, 1 for a planned intervention,
            2 and 3 for an end and a start of observation, 4 for a replacement, and 5 for a row that is not in use.
        system: A whole number or a name for each event. None for one system.
        type: Of each intervention, as a name or as a place in `types`. The default is `failure` or `planned`.
        types: The names that the numbers in `type` stand for.
        covariates: By name: a value for each event, which holds from then on; or, if the systems are numbered from 0,
            one for each in order. A system's first value also holds before its first event.
        start: The date of every system's time 0, which a season, a change or months that differ need. It is not traced.
        unit: The unit of time on that calendar.
        months: With a `start`, room for the months under observation, summed over the systems.

    Returns:
        The sample. It is not `complete` if a time is negative or not finite, a code is unknown, a failure ties with an
        earlier intervention, starts and ends do not pair up, or `months` is too few.
    """
    require_float64()
    times = jnp.asarray(time, float)
    if times.ndim not in (1, 2) or not times.size or (times.ndim == 2 and system is not None):
        raise InputError("time must be a vector, or a (systems, events) array with no `system`. Map batches with vmap.")

    def column(values: Any, name: str) -> Any:
        if np.shape(values) not in ((), times.shape, times.shape[-1:]):
            raise InputError(f"{name} has shape {np.shape(values)}. Give it one value for each time: {times.shape}.")
        return (jnp if is_traced(values) else np).broadcast_to(values, times.shape).ravel()

    kinds = column(_codes("kind", kind, KINDS), "kind")
    serviced = is_traced(kinds) or bool(np.any(kinds == PLANNED))
    labels, type_codes = _types(type, types, kinds, serviced)
    if times.ndim == 2:
        systems = np.repeat(np.arange(len(times)), times.shape[1])
    else:
        systems = column(_system_numbers(0 if system is None else system), "system")
    table = [
        _covariate(name, values, times.shape, systems, _is_text(system)) for name, values in (covariates or {}).items()
    ]
    events = Events(
        time=times.ravel(),
        kind=jnp.asarray(kinds, jnp.int32),
        system=jnp.asarray(systems),
        type=jnp.asarray(type_codes if type is None else column(type_codes, "type"), jnp.int32),
        covariates=jnp.stack(table, axis=1) if table else jnp.zeros((times.size, 0)),
    )
    events, spans, complete = spans_of_events(events, len(labels))
    several = is_traced(systems) or bool(np.ptp(systems))
    if origin := Origin.of(start, unit):
        events, spans, enough = _in_months(events, spans, origin, months)
        complete &= enough
    return Sample(spans, complete, times.size, labels, tuple(covariates or ()), serviced, None, events, several, origin)


def _in_months(events: Events, spans: Spans, origin: Origin, months: int | None) -> tuple[Events, Spans, Array]:
    """Also says whether there was room. The end of a month is no event."""
    if months is None:
        raise InputError("Arrays have a fixed size, so a `start` needs `months`: how many the systems have in all.")
    require_count("months", months, MOST_ROWS)
    began = origin.moment + origin.pace * (events.time - (spans.gap - spans.skip))
    pieces = Pieces.of(spans, began, origin.pace, len(spans.gap) + months)
    events = Events(*(column[pieces.row] for column in events))
    events = events._replace(kind=jnp.where(pieces.last & pieces.used, events.kind, UNUSED))
    return events, pieces.cut(spans), pieces.needed <= len(pieces.row)


def _is_text(values: Any) -> bool:
    return values is not None and not is_traced(values) and np.asarray(values).dtype.kind in "OUS"


def _whole_numbers(name: str, values: Any) -> Any:
    array = jnp.asarray(values) if is_traced(values) else np.asarray(values)
    if array.dtype.kind not in "iu":
        raise InputError(f"{name} takes names or whole numbers, not values of type {array.dtype}.")
    return array


def _codes(name: str, values: Any, known: Sequence[str]) -> Any:
    if not _is_text(values):
        return _whole_numbers(name, values)
    words, places = np.unique(np.asarray(values, str), return_inverse=True)
    for word in words.tolist():
        require_choice(name, word, known)
    return np.array([known.index(word) for word in words.tolist()])[places].reshape(np.shape(values))


def _system_numbers(system: Any) -> Any:
    if _is_text(system):
        return np.unique(np.asarray(system, str), return_inverse=True)[1].reshape(np.shape(system))
    return _whole_numbers("system", system)


def _types(type: Any, types: Sequence[str] | None, kinds: Any, serviced: bool) -> tuple[tuple[str, ...], Any]:
    if type is None:
        if types is not None:
            raise InputError("`types` names the numbers in `type`, so give that too.")
        return EVENTS[: 1 + serviced], (kinds == PLANNED) * 1
    if not _is_text(type):
        if types is None:
            raise InputError('The numbers in `type` need names. Give them as types=("failure", "overhaul").')
        return tuple(types), _whole_numbers("type", type)
    words = np.asarray(type, str)
    labels = tuple(types or sorted(set(words.ravel().tolist()) - {""}, key=str.lower))
    return labels, _codes("type", words, ("", *labels)) - 1  # An edge of observation may have none.


def _covariate(name: str, given: ArrayLike, shape: tuple[int, ...], systems: Any, named: bool) -> Array:
    values = jnp.asarray(given, float)
    if values.shape in ((), shape):
        return jnp.broadcast_to(values, shape).ravel()
    if named:
        raise InputError(f"The systems have names and so no order. Give the covariate {name!r} a value for each event.")
    if values.ndim != 1 or (not is_traced(systems) and len(values) != np.max(systems) + 1):
        raise InputError(f"The covariate {name!r} needs a value for each event, or for each system numbered from 0.")
    return jnp.where(systems >= 0, values.at[systems].get(mode="fill", fill_value=np.nan), jnp.nan)


def log_likelihood(model: Model, data: Sample | History) -> Float[Array, ""]:
    """The log-likelihood of a model.

    Args:
        model: One model.
        data: One sample, or a history.

    Returns:
        Its value: -inf if the data are impossible under the model, and NaN for a sample that is not complete.
    """
    require_one(data)
    return likelihood.log_likelihood(model, data)  # type: ignore[arg-type]


def require_one(data: object) -> None:
    if not isinstance(data, Sample | History):
        raise InputError(f"Expected a sample or a History, not {type(data).__name__}. Use pure.from_gaps.")
    if data.spans.gap.ndim != 1:
        raise InputError("This takes one sample, and was given a batch. Apply it with jax.vmap.")


def is_complete(data: Sample | History) -> Array | bool:
    return data.complete if isinstance(data, Sample) else True
