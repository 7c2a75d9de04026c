"""Estimators that are functions of a key and a sample: pure ones in batches, and others one by one on the host."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrp.numerics.batching import Layout, map_members, plan_layout, take
from jaxgrp.numerics.streams import ReplicateStream
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.answers import Answers, OnHost
from jaxgrp.study.code.own import Own, OwnPart
from jaxgrp.study.code.program import Program, kernel_of, shapes_of
from jaxgrp.study.code.source import Source
from jaxgrp.study.grid import Cell
from jaxgrp.study.protocol import Group, Histories, Method, Outline, Settings, Task
from jaxgrp.study.results import OK, Results

_GROUPS = 32
_GROUPS_IF_RAGGED = 2
"""A batch then falls into parts of several shapes, and each is filled up to a whole call."""


def method_for(name: str, function: Callable[..., Any], level: float) -> Method:
    role, usage = f"The estimator {name!r}", "An estimator is called with (key, sample)."
    if isinstance(function, OnHost):
        return HostMethod(Own(function.function, role, usage), level)
    return PureMethod(Own(function, role, usage), level)


class _Traced(NamedTuple):
    program: Program
    kinds: dict[str, str]


@dataclasses.dataclass(frozen=True)
class _OwnMethod(OwnPart):
    level: float

    def true_value(self, cell: Cell, name: str) -> float:
        return cell.true_value(name)


class PureMethod(_OwnMethod):
    one_by_one = False

    def _traced(self, example: Sample) -> _Traced:
        kinds: dict[str, str] = {}

        def one(key: jax.Array, given: tuple[None, Sample]) -> dict[str, Any]:
            answers = Answers.of(self.own.function(key, given[1]), self.level)
            kinds.update(answers.kinds)
            return answers.columns

        leaves, structure = jax.tree.flatten(example)
        shapes = structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
        return self.own.traced(shapes, lambda: _Traced(Program(one, (None, example)), kinds))

    def program(self, cell: Cell, outline: Outline) -> str:
        program, kinds = self._traced(outline.example)
        return Source(program.digest, list(program.result), sorted(kinds.items())).digest

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> Layout:
        return plan_layout(members, self._traced(outline.example).program.member_bytes, _GROUPS)

    def apply(self, task: Task, histories: Histories) -> Results:
        wanted = histories.wanted
        groups = [group for group in histories.groups() if wanted[group.places].any()]
        return Results.gathered(histories.outcome, (self._of_group(task, histories, group) for group in groups))

    def _of_group(self, task: Task, histories: Histories, group: Group) -> tuple[np.ndarray, Results]:
        program, kinds = self._traced(shapes_of(group.samples, batched=True))
        if task.outline.ragged:
            layout = plan_layout(task.layout.size, program.member_bytes, _GROUPS_IF_RAGGED)
        else:
            layout = task.layout.narrowed(program.member_bytes)
        kernel = kernel_of(program, ReplicateStream.ESTIMATOR, layout)
        replicates = histories.replicates[group.places].astype(np.uint32)

        def work(chosen: np.ndarray) -> Any:
            return kernel((task.settings.key, None), (replicates[chosen], take(group.samples, chosen)))

        chosen = np.flatnonzero(histories.wanted[group.places])
        results = Results(np.full(len(chosen), OK, np.int8), kinds, map_members(work, chosen, layout), {})
        return group.places[chosen], results.judged()


class HostMethod(_OwnMethod):
    one_by_one = True

    def program(self, cell: Cell, outline: Outline) -> None:
        return None

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> None:
        return None

    def apply(self, task: Task, histories: Histories) -> Results:
        return one_by_one(self.own.function, task, histories, histories.wanted)


def _answer(function: Callable[..., Any], level: float, given: tuple[np.ndarray, Sample]) -> Answers:
    kinds, columns = Answers.of(function(*given), level)
    return Answers(kinds, {name: float(value) for name, value in columns.items()})


def one_by_one(function: Callable[..., Any], task: Task, histories: Histories, chosen: np.ndarray) -> Results:
    """`function(key, sample)` on the host, for each of the `chosen` histories."""
    samples = histories.each(chosen)
    keys = task.settings.host_keys(histories.replicates, ReplicateStream.ESTIMATOR)
    answer = functools.partial(_answer, function, task.settings.level)
    rows = task.on_host(answer, [(keys[place], sample) for place, sample in samples.items()])
    results = Results.of_rows(rows).judged()
    return Results.gathered(histories.outcome, [(np.array(list(samples), int), results)])
