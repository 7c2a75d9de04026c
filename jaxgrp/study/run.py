"""Run, resume or extend a study."""

import contextlib
import dataclasses
import functools
from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxgrp.errors import require_count, require_positive
from jaxgrp.estimation.objectives import CALENDAR_WARNING
from jaxgrp.files import PathLike, write_csv
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.execution import execution_for
from jaxgrp.numerics.padding import bucket
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.study.chunk import Computed, Job, compute, plan_batches, rows_needed
from jaxgrp.study.cluster import connected
from jaxgrp.study.design import Design
from jaxgrp.study.folder import Folder
from jaxgrp.study.summary import Study, summarise

_BATCHES_PER_CHUNK = 16
"""On a CPU. An accelerator's one batch is a chunk's worth of work."""
_MOST_CHUNK = 10_000_000


def run_study(
    design: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    scheduler: Any = None,
    chunk_size: int | None = None,
    progress: Progress | None = None,
    worker_timeout: float = 60,
) -> Study:
    """Run a replication study: simulate histories from known models, fit them and summarise the errors.

    The same call resumes an interrupted study, and extends one whose `replications` were raised.

    Args:
        design: A TOML file, or a dict of the same shape.
        out: The folder that holds the replicates and their summary.
        scheduler: The address of a Dask scheduler, or a Dask client. None runs the study in this process.
        chunk_size: The number of replicates in one file. It changes no result. None suits it to the devices.
        progress: Called with the number of replicates done and the total.
        worker_timeout: The seconds for which a cluster may have no workers before that is an error.

    Returns:
        The finished study, with its table of results.
    """
    import pandas as pd

    plan = Design.of(design)
    require_positive("The worker timeout", worker_timeout)
    if chunk_size is not None:
        require_count("The chunk size", chunk_size, _MOST_CHUNK)
    with Folder(Path(out), plan).claimed() as folder:
        total = len(plan.cells) * plan["replications"]
        done = kept = total - sum(len(gap) for cell in range(len(plan.cells)) for gap in folder.missing(cell))
        if scheduler:
            results = _on_cluster(plan, folder, chunk_size, scheduler, worker_timeout)
        else:
            results = _here(plan, folder, chunk_size)
        with contextlib.closing(results):
            for job, computed in results if done < total else ():
                folder.store(job.index, job.replicates, computed.parquet, computed.environment)
                done += len(job.replicates)
                if progress:
                    progress(done, total)
        table = summarise(plan, folder)
        write_csv(folder.path / "cells.csv", pd.DataFrame(map(plan.describe, range(len(plan.cells)))))
        write_csv(folder.path / "summary.csv", table)
    notes = [f"{kept:,} replicates were already done."] if kept else []
    if folder.damaged:
        notes.append(f"{folder.damaged:,} damaged chunk(s) were redone.")
    if any(estimator["method"] == "kls-calendar" for estimator in plan["estimator"]):
        notes.append(CALENDAR_WARNING)
    return Study(folder.path, table, tuple(notes))


def _rows(design: Design) -> list[int]:
    """For each cell. Those that differ only in parameter values take the room of the largest, and so share kernels."""
    shapes = [(cell.model.name, cell.events, cell.horizon, cell.systems) for cell in design.cells]
    rows: dict[Any, int] = {}
    for shape, cell in zip(shapes, design.cells, strict=True):
        rows[shape] = max(rows.get(shape, 0), rows_needed(cell, design["seed"]))
    return [rows[shape] for shape in shapes]


def _chunk_sizes(design: Design, rows: list[int]) -> list[int]:
    """For each cell, what suits the devices of the process that calls this."""
    most, sizes = bucket(design["replications"], 1, 1), []
    for cell, room in zip(design.cells, rows, strict=True):
        layout = plan_batches(design.estimators(cell), design.document, most, room)
        sizes.append(min(most, layout.size * (1 if layout.execution.wide else _BATCHES_PER_CHUNK)))
    return sizes


def _jobs(design: Design, folder: Folder, rows: list[int], sizes: list[int]) -> Iterator[Job]:
    names = design.parameter_names()
    settings = {key: value for key, value in design.document.items() if key not in ("truth", "estimator")}
    for index, (cell, room, size) in enumerate(zip(design.cells, rows, sizes, strict=True)):
        job = Job(index, cell, design.estimators(cell), settings, names, room, size, range(0))
        for gap in folder.missing(index):
            for start in gap[::size]:
                yield dataclasses.replace(job, replicates=range(start, min(start + size, gap.stop)))


def _here(design: Design, folder: Folder, chunk_size: int | None) -> Generator[tuple[Job, Computed]]:
    rows = _rows(design)
    sizes = [chunk_size] * len(rows) if chunk_size else _chunk_sizes(design, rows)
    yield from in_parallel(lambda job: (job, compute(job)), _jobs(design, folder, rows, sizes), execution_for().calls)


def _on_cluster(
    design: Design, folder: Folder, chunk_size: int | None, scheduler: Any, worker_timeout: float
) -> Generator[tuple[Job, Computed]]:
    """A chunk suits the largest worker. A smaller one takes it in batches of its own size."""
    with connected(scheduler, worker_timeout) as cluster:
        rows = cluster.once(functools.partial(_rows, design))
        wanted = cluster.on_each(functools.partial(_chunk_sizes, design, rows))
        sizes = [chunk_size or max(column) for column in zip(*wanted, strict=True)]
        yield from cluster.map(compute, _jobs(design, folder, rows, sizes))
