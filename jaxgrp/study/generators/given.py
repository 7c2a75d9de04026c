"""What a user's generator is given and may return, wherever it runs."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import split_name
from jaxgrp.numerics.streams import Key, ReplicateStream, derive
from jaxgrp.simulation.histories import Drawn
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.answers import as_numbers, entries


class _CellValues(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise InputError(f"[truth] has no {name!r}. It has: {', '.join(self) or 'nothing'}.")


def as_given(values: Mapping[str, Any]) -> _CellValues:
    """With inner tables as dicts again, and lists of numbers as arrays."""
    given = _CellValues()
    for name, value in values.items():
        stem, label = split_name(name)
        value = np.array(value) if is_vector(value) else value
        if label is None:
            given[name] = value
        else:
            given.setdefault(stem, {})[label] = value
    return given


def is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(type(entry) in (int, float) for entry in value)


def with_truths(returned: Any) -> tuple[Any, dict[str, Any]]:
    if not (isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping)):
        return returned, {}
    named = (entries(name, as_numbers(name, values)) for name, values in returned[1].items())
    return returned[0], {name: value for some in named for name, value in some.items()}


def checked(sample: Any) -> Sample:
    if not isinstance(sample, Sample) or sample.spans.gap.ndim != 1:
        raise InputError(
            "It must return one sample, as from jaxgrp.pure.sample, from_gaps or from_events, or a pair of that and "
            f"a dict of true values. It returned {type(sample).__name__}."
        )
    return sample


def is_gaps(given: Any) -> bool:
    return isinstance(given, np.ndarray | jax.Array) and given.ndim == 1 and len(given) > 0


def counts_of(spans: Spans) -> tuple[Any, Any]:
    return spans.failed.sum(axis=-1, dtype=np.int32), spans.observed.sum(axis=-1, dtype=np.int32)


def as_drawn(spans: Spans, complete: Any, counts: tuple[Any, Any], key: Key, replicates: np.ndarray) -> Drawn:
    never, keys = np.zeros(len(replicates), bool), derive(key, replicates, ReplicateStream.SEARCH.value)
    return Drawn(spans, complete, never, never, *counts, jax.device_get(keys))
