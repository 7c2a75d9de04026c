"""Where a study's histories come from: a built-in model, a user's pure function, or a user's function on the host."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.limits import MOST_ROWS
from jaxgrp.models.family import ModelFamily, split_name
from jaxgrp.numerics.batching import Layout, batched, plan_layout, take
from jaxgrp.numerics.kernel import on_same_device
from jaxgrp.numerics.padding import bucket, take_padded
from jaxgrp.numerics.streams import Key, ReplicateStream, derive
from jaxgrp.pure.data import from_gaps
from jaxgrp.simulation.histories import Drawn, draw_histories
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.answers import OnHost, as_numbers, entries
from jaxgrp.study.code.fingerprint import FIRST_RELEASE, own_parts, program_of_models
from jaxgrp.study.code.own import Own
from jaxgrp.study.code.processes import in_turn
from jaxgrp.study.code.program import Program, kernel_of, shapes_of
from jaxgrp.study.code.source import Source
from jaxgrp.study.future import Continued, own_futures
from jaxgrp.study.grid import Cell, Truth
from jaxgrp.study.protocol import Generated, Generator, Group, Histories, Outline, Settings, Task
from jaxgrp.study.results import FAILURE_NEVER_CAME, INCOMPLETE, OK, PILED_UP
from jaxgrp.study.samples import Form, longest_system, room_for, sample_of, samples_of

_PILOTS, _PILOT_ROWS, _MOST_GROWTH = 32, 256, 64
_ROW_BYTES, _GROUPS = 128, 32
_FEWEST_ROWS = 16


def generator_for(function: Callable[..., Any] | None, cells: Sequence[Cell]) -> Generator:
    if function is None:
        names = dict.fromkeys(cell.values["model"] for cell in cells)
        return ModelGenerator(own_parts([ModelFamily.parse(name) for name in names]))
    if isinstance(function, OnHost):
        return HostGenerator(Own(function.function, "The generator"))
    return PureGenerator(Own(function, "The generator"))


def _whole(histories: Histories) -> Generated:
    return Generated([(np.arange(len(histories.replicates)), histories)], {})


def _truth_of(cell: Cell) -> Truth:
    assert cell.truth is not None
    return cell.truth


@dataclasses.dataclass(frozen=True)
class ModelGenerator:
    own_code: tuple[type, ...]
    name = "the cell's model"
    release = FIRST_RELEASE
    one_by_one = False

    def program(self, cell: Cell, outline: Outline) -> str | None:
        return program_of_models((ModelFamily.parse(cell.values["model"]),))

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> Layout:
        # Its kernel takes the batch as one group, so on a CPU this only bounds the memory.
        return plan_layout(members, _ROW_BYTES * outline.rows, _GROUPS)

    def outlines(self, cells: Sequence[Cell], settings: Settings) -> list[Outline]:
        """Cells that differ only in parameter values take the room of the largest, and so share kernels."""
        truths = list(map(_truth_of, cells))
        shapes = [(truth.model.name, truth.events, truth.horizon, truth.systems) for truth in truths]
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
            continued = Continued.of(model, truth.shares, truth.service, key)
            truths = jax.device_get(kernel(continued, (replicates.astype(np.uint32), drawn.spans)))
        groups = functools.cache(functools.partial(_groups, truth, drawn.spans, outcome == OK))
        return _whole(Histories(replicates, drawn, outcome, truth.types, tuple(truth.covariates), groups, truths))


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


def _form(truth: Truth, room: int) -> Form:
    return Form(truth.systems, room, truth.types, tuple(truth.covariates), truth.service is not None)


def _example(truth: Truth, rows: int) -> Sample:
    spans = Spans.of_gaps(np.ones((1, truth.systems)))
    spans = spans._replace(covariates=np.zeros((1, truth.systems, len(truth.covariates))))
    room = _set_room(truth) or int(room_for(rows / truth.systems / 2))
    return shapes_of(samples_of(_form(truth, room), spans), batched=True)  # type: ignore[no-any-return]


def _groups(truth: Truth, spans: Spans, sound: np.ndarray) -> list[Group]:
    if room := _set_room(truth):
        return [Group(np.arange(len(sound)), on_same_device(samples_of, _form(truth, room), spans))]
    rooms, groups = room_for(np.asarray(on_same_device(longest_system, truth.systems, spans))), []
    for room in np.unique(rooms[sound]).tolist():
        places = np.flatnonzero(sound & (rooms == room))
        own = take(spans, take_padded(places, 0, bucket(len(places), 1, 1)))
        groups.append(Group(places, on_same_device(samples_of, _form(truth, room), own)))
    return groups


class _CellValues(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise InputError(f"[truth] has no {name!r}. It has: {', '.join(self) or 'nothing'}.")


def _as_given(values: Mapping[str, Any]) -> _CellValues:
    """With inner tables as dicts again, and lists of numbers as arrays."""
    given = _CellValues()
    for name, value in values.items():
        stem, label = split_name(name)
        value = np.array(value) if _is_vector(value) else value
        if label is None:
            given[name] = value
        else:
            given.setdefault(stem, {})[label] = value
    return given


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(type(entry) in (int, float) for entry in value)


def _with_truths(returned: Any) -> tuple[Any, dict[str, Any]]:
    if not (isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping)):
        return returned, {}
    named = (entries(name, as_numbers(name, values)) for name, values in returned[1].items())
    return returned[0], {name: value for some in named for name, value in some.items()}


def _checked(sample: Any) -> Sample:
    if not isinstance(sample, Sample) or sample.spans.gap.ndim != 1:
        raise InputError(
            "It must return one sample, as from jaxgrp.pure.sample, from_gaps or from_events, or a pair of that and "
            f"a dict of true values. It returned {type(sample).__name__}."
        )
    return sample


def _is_gaps(given: Any) -> bool:
    return isinstance(given, np.ndarray | jax.Array) and given.ndim == 1 and len(given) > 0


def _counts(_: None, spans: Spans) -> tuple[Any, Any]:
    return spans.failed.sum(axis=-1, dtype=np.int32), spans.observed.sum(axis=-1, dtype=np.int32)


def _drawn(spans: Spans, complete: Any, counts: tuple[Any, Any], key: Key, replicates: np.ndarray) -> Drawn:
    never, keys = np.zeros(len(replicates), bool), derive(key, replicates, ReplicateStream.SEARCH.value)
    return Drawn(spans, complete, never, never, *counts, jax.device_get(keys))


class _Traced(NamedTuple):
    program: Program
    shared: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class _OwnGenerator:
    own: Own
    release = None

    @property
    def name(self) -> str:
        return self.own.name

    @property
    def own_code(self) -> list[Any]:
        return [self.own.function]


class PureGenerator(_OwnGenerator):
    one_by_one = False

    def _traced(self, cell: Cell) -> _Traced:
        """Cells that differ only in floats share one program, unless the function needs their values."""
        floats = {name: np.asarray(value) for name, value in cell.values.items() if isinstance(value, float)}
        floats |= {name: np.array(value, float) for name, value in cell.values.items() if _has_floats(value)}
        try:
            return _Traced(self._program(cell, floats), floats)
        except InputError:
            return _Traced(self._program(cell, {}), {})

    def _program(self, cell: Cell, floats: dict[str, Any]) -> Program:
        def one(key: jax.Array, given: tuple[dict[str, Any], None]) -> Any:
            sample, truths = _with_truths(self.own.function(key, _as_given(cell.values | given[0])))
            sample = _checked(from_gaps(sample) if _is_gaps(sample) else sample)
            return sample, truths, _counts(None, sample.spans)

        def trace() -> Program:
            program = Program(one, (shapes_of(floats), None))
            if not program.draws:
                raise InputError(
                    "It never uses its key, so every replicate would be the same. Draw with jax.random, or on the "
                    "host with numpy.random.default_rng(key)."
                )
            return program

        shapes = {name: np.shape(floats[name]) if name in floats else value for name, value in cell.values.items()}
        return self.own.traced(repr(shapes), trace)

    def program(self, cell: Cell, outline: Outline) -> str:
        program = self._traced(cell).program
        sample, truths, _ = program.result
        return Source(program.digest, sample.types, sample.covariates, sample.capacity, list(truths)).digest

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> Layout:
        return plan_layout(members, self._traced(cell).program.member_bytes, _GROUPS)

    def outlines(self, cells: Sequence[Cell], settings: Settings) -> list[Outline]:
        examples = [self._traced(cell).program.result[0] for cell in cells]
        return [Outline(example.spans.gap.shape[0], example, False) for example in examples]

    def draw(self, task: Task, replicates: np.ndarray) -> Generated:
        (program, shared), key, numbers = self._traced(task.cell), task.settings.key, replicates.astype(np.uint32)
        layout = task.layout.narrowed(program.member_bytes)
        samples, truths, counts = kernel_of(program, ReplicateStream.HISTORY, layout)((key, shared), (numbers, None))
        drawn = _drawn(samples.spans, samples.complete, counts, key, numbers)
        outcome, groups = (
            np.where(np.asarray(samples.complete), OK, INCOMPLETE),
            [Group(np.arange(len(numbers)), samples)],
        )
        labels = samples.types, samples.covariates
        return _whole(Histories(replicates, drawn, outcome, *labels, lambda: groups, jax.device_get(truths)))


def _has_floats(value: Any) -> bool:
    return _is_vector(value) and any(isinstance(entry, float) for entry in value)


class _Made(NamedTuple):
    """One replicate, from the host."""

    sample: Sample
    truths: dict[str, Any]
    history: History | None


def _make(function: Callable[..., Any], values: Mapping[str, Any], key: np.ndarray) -> _Made:
    made, truths = _with_truths(function(key, _as_given(values)))
    if _is_gaps(made):
        made = History.from_gaps(made, ties="error")
    history = made if isinstance(made, History) else None
    return _Made(jax.device_get(sample_of(history) if history else _checked(made)), jax.device_get(truths), history)


class HostGenerator(_OwnGenerator):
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
            [made] = in_turn(functools.partial(_make, self.own.function, cell.values), [key])
            if not isinstance(made, str):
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
        drawn=_drawn(spans, complete, _counts(None, spans), key, replicates.astype(np.uint32)),
        outcome=np.where(complete, OK, INCOMPLETE),
        types=samples[0].types,
        covariates=samples[0].covariates,
        groups=functools.cache(groups),
        truths=truths,
        originals={place: one.history for place, one in enumerate(made) if one.history},
    )
