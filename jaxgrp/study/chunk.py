"""One unit of work: draw some replicates of a cell, and apply the estimators that lack them. It touches no disk."""

import dataclasses
import functools
import importlib.metadata
import platform
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxgrp
from jaxgrp.errors import InputError
from jaxgrp.numerics.batching import Layout, plan_layout
from jaxgrp.numerics.padding import take_padded
from jaxgrp.numerics.precision import in_float64
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.code.processes import in_turn
from jaxgrp.study.grid import Cell
from jaxgrp.study.protocol import Generator, Histories, Method, Outline, Part, Settings, Task
from jaxgrp.study.results import ERROR, OK, OUTCOMES, Results
from jaxgrp.study.storage import Encoder, Holds, Rows, read_rows


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    index: int
    cell: Cell
    outline: Outline
    settings: Settings
    generator: Generator
    methods: Mapping[str, Method]
    encoder: Encoder
    size: int
    """The usual number of replicates; a shorter last chunk keeps its shapes."""
    replicates: range
    earlier: tuple[bytes, Holds] | None = None
    """The chunk that holds these replicates of the other estimators."""


class Computed(NamedTuple):
    parquet: bytes
    environment: dict[str, Any]
    """What it was computed on."""


@functools.cache
def environment() -> dict[str, Any]:
    libraries = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy", "pyarrow")
    versions = {name: importlib.metadata.version(name) for name in libraries}
    versions |= {"jaxgrp": jaxgrp.__version__, "python": platform.python_version()}
    return {"versions": versions, "devices": [device.device_kind for device in jax.local_devices()]}


def plan_batches(parts: Iterable[Part], cell: Cell, outline: Outline, settings: Settings, members: int) -> Layout:
    """How many replicates are on the devices at once: what the most demanding work allows."""
    layouts = [layout for part in parts if (layout := part.layout(cell, outline, settings, members))]
    return Layout.tightest(layouts or [plan_layout(members, 1)])


@in_float64
def compute(job: Job, on_host: Callable[..., list[Any]] = in_turn) -> Computed:
    layout = plan_batches([job.generator, *job.methods.values()], job.cell, job.outline, job.settings, job.size)
    task, count = Task(job.cell, job.outline, job.settings, layout, on_host), len(job.replicates)
    replicates = np.arange(job.replicates.start, job.replicates.stop)
    failures, errors = np.zeros(count, np.int32), dict[int, str]()
    parts: dict[str, list[tuple[np.ndarray, Results]]] = {label: [] for label in job.methods}
    for first in range(0, count, layout.size):
        generated = job.generator.draw(task, take_padded(replicates, first, layout.size))
        errors |= {first + place: error for place, error in generated.errors.items()}
        for places, histories in generated.parts:
            places = first + places[first + places < count]
            failures[places] = np.asarray(histories.drawn.failures)[: len(places)]
            for label, method in job.methods.items():
                parts[label].append(
                    (places, _with_truths(method.apply(task, histories), histories).at(np.arange(len(places))))
                )

    rows = {label: read_rows(*job.earlier, label) for label in job.earlier[1]} if job.earlier else {}
    for label, method in job.methods.items():
        results = Results.gathered(np.full(count, ERROR), parts.pop(label))
        results.errors.update(errors)
        can_raise = method.one_by_one or job.generator.one_by_one or method.release is None
        rows[label] = Rows.of(results, failures, can_raise)
    return Computed(job.encoder.encode(job.index, job.replicates, rows), environment())


def draw_one(generator: Generator, cell: Cell, settings: Settings, replicate: int) -> Sample:
    [outline] = generator.outlines([cell], settings)
    generated = generator.draw(Task(cell, outline, settings, plan_layout(1, 1), in_turn), np.array([replicate]))
    if generated.errors:
        raise InputError(f"Replicate {replicate} has no history. {generated.errors[0]}")
    [(_, histories)] = generated.parts
    if (outcome := histories.outcome[0]) != OK:
        raise InputError(f"Replicate {replicate} has no usable history: its status is {OUTCOMES[outcome]}.")
    return histories.each(np.ones(1, bool))[0]


def _with_truths(results: Results, histories: Histories) -> Results:
    truths = {f"{name}_truth": values for name, values in histories.truths.items() if name in results.kinds}
    return results._replace(columns=results.columns | truths)
