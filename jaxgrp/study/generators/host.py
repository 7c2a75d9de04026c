"""A user's generator that is plain Python, for one replicate at a time."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.history import History
from jaxgrp.numerics.padding import bucket
from jaxgrp.numerics.streams import Key, ReplicateStream
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.code.own import OwnPart
from jaxgrp.study.code.processes import in_turn
from jaxgrp.study.code.program import shapes_of
from jaxgrp.study.generators.given import (
    as_drawn,
    as_given,
    checked,
    counts_of,
    is_gaps,
    with_truths,
)
from jaxgrp.study.grid import Cell
from jaxgrp.study.protocol import Generated, Group, Histories, Outline, Settings, Task
from jaxgrp.study.results import INCOMPLETE, OK
from jaxgrp.study.samples import sample_of

_PILOTS = 32
_FEWEST_ROWS = 16


class _Made(NamedTuple):
    """One replicate, from the host."""

    sample: Sample
    truths: dict[str, Any]
    history: History | None


def _make(function: Callable[..., Any], values: Mapping[str, Any], key: np.ndarray) -> _Made:
    made, truths = with_truths(function(key, as_given(values)))
    if is_gaps(made):
        made = History.from_gaps(made, ties="error")
    history = made if isinstance(made, History) else None
    return _Made(jax.device_get(sample_of(history) if history else checked(made)), jax.device_get(truths), history)


class HostGenerator(OwnPart):
    one_by_one = True

    def program(self, cell: Cell, outline: Outline) -> None:
        return None

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> None:
        return None

    def outlines(self, cells: Sequence[Cell], settings: Settings) -> list[Outline]:
        keys = settings.host_keys(np.arange(_PILOTS), ReplicateStream.HISTORY)
        return [self._outline(cell, keys) for cell in cells]

    def _outline(self, cell: Cell, keys: np.ndarray) -> Outline:
        for key in keys:
            made, again = in_turn(functools.partial(_make, self.own.function, cell.values), [key, key])
            if not isinstance(made, str):
                if isinstance(again, str) or not np.array_equal(made.sample.spans.gap, again.sample.spans.gap, True):
                    raise InputError(
                        "The generator gave two histories for one key, so a replicate could not be drawn again. "
                        "Take all its random numbers from numpy.random.default_rng(key)."
                    )
                return Outline(len(made.sample.spans.gap), shapes_of(made.sample), True)
        raise InputError(f"The generator failed on each of its first {len(keys)} replicates of {cell.values}. {made}")

    def draw(self, task: Task, replicates: np.ndarray) -> Generated:
        replicates = np.unique(replicates)
        keys = task.settings.host_keys(replicates, ReplicateStream.HISTORY)
        made = task.on_host(functools.partial(_make, self.own.function, task.cell.values), list(keys))
        errors = {place: f"The generator: {one}" for place, one in enumerate(made) if isinstance(one, str)}
        labels = {
            place: (one.sample.types, one.sample.covariates, one.sample.spans.grouped)
            for place, one in enumerate(made)
            if place not in errors
        }
        parts = [
            (places, _joined([made[place] for place in places], replicates[places], task.settings.key))
            for places in _places_by(labels)
        ]
        return Generated(parts, errors)


def _places_by(labels: Mapping[int, Any]) -> list[np.ndarray]:
    places: dict[Any, list[int]] = {}
    for place, label in labels.items():
        places.setdefault(label, []).append(place)
    return list(map(np.array, places.values()))


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _joined(made: list[_Made], replicates: np.ndarray, key: Key) -> Histories:
    samples = [one.sample for one in made]
    rows = bucket(max(len(sample.spans.gap) for sample in samples), _FEWEST_ROWS)
    spans, complete = _stacked([(sample.spans.padded(rows), sample.complete) for sample in samples])
    names = dict.fromkeys(name for one in made for name in one.truths)
    truths = {name: np.array([one.truths.get(name, np.nan) for one in made]) for name in names}

    def groups() -> list[Group]:
        forms = {place: (jax.tree.structure(one), len(one.spans.gap)) for place, one in enumerate(samples)}
        return [Group(places, _stacked([samples[place] for place in places])) for places in _places_by(forms)]

    return Histories(
        replicates=replicates,
        drawn=as_drawn(spans, complete, counts_of(spans), key, replicates.astype(np.uint32)),
        outcome=np.where(complete, OK, INCOMPLETE),
        types=samples[0].types,
        covariates=samples[0].covariates,
        groups=functools.cache(groups),
        truths=truths,
        originals={place: one.history for place, one in enumerate(made) if one.history},
    )
