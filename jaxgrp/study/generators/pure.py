"""A user's generator that is a pure function, in batches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.numerics.batching import Layout, plan_layout
from jaxgrp.numerics.streams import ReplicateStream
from jaxgrp.pure.data import from_gaps
from jaxgrp.study.code.own import OwnPart
from jaxgrp.study.code.program import Program, kernel_of, shapes_of
from jaxgrp.study.code.source import Source
from jaxgrp.study.generators.given import (
    as_drawn,
    as_given,
    checked,
    counts_of,
    is_gaps,
    is_vector,
    with_truths,
)
from jaxgrp.study.grid import Cell
from jaxgrp.study.protocol import Generated, Group, Histories, Outline, Settings, Task
from jaxgrp.study.results import INCOMPLETE, OK

_GROUPS = 32


class _Traced(NamedTuple):
    program: Program
    shared: dict[str, Any]


class PureGenerator(OwnPart):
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
            sample, truths = with_truths(self.own.function(key, as_given(cell.values | given[0])))
            sample = checked(from_gaps(sample) if is_gaps(sample) else sample)
            return sample, truths, counts_of(sample.spans)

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
        drawn = as_drawn(samples.spans, samples.complete, counts, key, numbers)
        outcome, groups = (
            np.where(np.asarray(samples.complete), OK, INCOMPLETE),
            [Group(np.arange(len(numbers)), samples)],
        )
        labels = samples.types, samples.covariates
        return Generated.whole(Histories(replicates, drawn, outcome, *labels, lambda: groups, jax.device_get(truths)))


def _has_floats(value: Any) -> bool:
    return is_vector(value) and any(isinstance(entry, float) for entry in value)
