"""The built-in generator: each cell's model, through the event loop."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.spans import Spans
from jaxgrp.limits import MOST_ROWS
from jaxgrp.models.family import ModelFamily
from jaxgrp.numerics.batching import Layout, batched, plan_layout, take
from jaxgrp.numerics.kernel import on_same_device
from jaxgrp.numerics.padding import bucket, take_padded
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.calendar import Clock
from jaxgrp.simulation.histories import draw_histories
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.code.fingerprint import FIRST_RELEASE, own_parts, program_of_models
from jaxgrp.study.code.program import shapes_of
from jaxgrp.study.future import Continued, own_futures
from jaxgrp.study.grid import Cell, Truth
from jaxgrp.study.protocol import Generated, Group, Histories, Outline, Settings, Task
from jaxgrp.study.results import FAILURE_NEVER_CAME, OK, PILED_UP
from jaxgrp.study.samples import Shape, longest_system, room_for, samples_of

_PILOTS, _PILOT_ROWS, _MOST_GROWTH = 32, 256, 64
_ROW_BYTES, _GROUPS = 128, 32
_FEWEST_ROWS = 16


def _truth_of(cell: Cell) -> Truth:
    assert cell.truth is not None
    return cell.truth


@dataclasses.dataclass(frozen=True)
class ModelGenerator:
    own_code: tuple[type, ...]
    name = "the cell's model"
    release = FIRST_RELEASE
    one_by_one = False

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> "ModelGenerator":
        names = dict.fromkeys(cell.values["model"] for cell in cells)
        return cls(own_parts([ModelFamily.parse(name) for name in names]))

    def program(self, cell: Cell, outline: Outline) -> str | None:
        return program_of_models((ModelFamily.parse(cell.values["model"]),))

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> Layout:
        # Its kernel takes the batch as one group, so on a CPU this only bounds the memory.
        return plan_layout(members, _ROW_BYTES * outline.rows, _GROUPS)

    def outlines(self, cells: Sequence[Cell], settings: Settings) -> list[Outline]:
        """Cells that differ only in parameter values take the room of the largest, and so share kernels."""
        truths = list(map(_truth_of, cells))
        shapes = [(truth.model.name, truth.events, truth.horizon, truth.systems, truth.origin) for truth in truths]
        needed, shared = [_rows_needed(truth, settings.key) for truth in truths], dict[Any, int]()
        for shape, rows in zip(shapes, needed, strict=True):
            shared[shape] = max(shared.get(shape, 0), rows)
        return [
            Outline(shared[shape], _example(truth, rows), _set_room(truth) is None)
            for truth, shape, rows in zip(truths, shapes, needed, strict=True)
        ]

    def draw(self, task: Task, replicates: np.ndarray) -> Generated:
        truth, key, rows = _truth_of(task.cell), task.settings.key, task.outline.rows
        model, execution, dtype = truth.bound_model(), task.layout.execution, np.dtype(task.settings.precision).type
        drawn = draw_histories(
            model, truth.scheme(), key, replicates, rows, _MOST_GROWTH * rows, execution, dtype=dtype
        )
        faults = [np.asarray(drawn.endless), ~np.asarray(drawn.finished)]
        outcome = np.select(faults, [FAILURE_NEVER_CAME, PILED_UP], OK)
        truths = {}
        if task.settings.future:
            kernel = batched(own_futures, (task.settings.future, truth.systems), task.layout)
            continued = Continued.of(model, truth.shares, truth.service, key, Clock.of(truth.origin))
            truths = jax.device_get(kernel(continued, (replicates.astype(np.uint32), drawn.spans)))
        groups = functools.cache(functools.partial(_groups, truth, drawn.spans, outcome == OK))
        return Generated.whole(
            Histories(replicates, drawn, outcome, truth.types, tuple(truth.covariates), groups, truths)
        )


def _rows_needed(truth: Truth, key: Key) -> int:
    """Room for nearly every history of the cell. A rare longer one doubles it."""
    if truth.horizon is None:
        return bucket(truth.systems * (truth.events or 1), _FEWEST_ROWS, 4)
    pilots, small = np.arange(_PILOTS), plan_layout(_PILOTS, 1).execution
    drawn = draw_histories(truth.bound_model(), truth.scheme(), key, pilots, _PILOT_ROWS, MOST_ROWS // 2, small)
    if np.any(np.asarray(drawn.cut_short)):
        raise InputError(f"Histories of {truth.model!r} pass {MOST_ROWS // 2:,} events. Shorten the horizon.")
    longest = int(np.max(np.asarray(drawn.rows), where=np.asarray(drawn.finished), initial=0))
    return bucket(longest + int(3 * longest**0.5), _FEWEST_ROWS, 4)


def _set_room(truth: Truth) -> int | None:
    return None if truth.service else truth.events


def _shape(truth: Truth, room: int) -> Shape:
    return Shape(truth.systems, room, truth.types, tuple(truth.covariates), truth.service is not None, truth.origin)


def _example(truth: Truth, rows: int) -> Sample:
    spans = Spans.of_gaps(np.ones((1, truth.systems)))
    spans = spans._replace(covariates=np.zeros((1, truth.systems, len(truth.covariates))))
    spans = spans._replace(month=np.zeros((1, truth.systems, int(truth.origin is not None))))
    room = _set_room(truth) or int(room_for(rows / truth.systems / 2))
    return shapes_of(samples_of(_shape(truth, room), spans), batched=True)  # type: ignore[no-any-return]


def _groups(truth: Truth, spans: Spans, sound: np.ndarray) -> list[Group]:
    if room := _set_room(truth):
        return [Group(np.arange(len(sound)), on_same_device(samples_of, _shape(truth, room), spans))]
    rooms, groups = room_for(np.asarray(on_same_device(longest_system, truth.systems, spans))), []
    for room in np.unique(rooms[sound]).tolist():
        places = np.flatnonzero(sound & (rooms == room))
        own = take(spans, take_padded(places, 0, bucket(len(places), 1, 1)))
        groups.append(Group(places, on_same_device(samples_of, _shape(truth, room), own)))
    return groups
