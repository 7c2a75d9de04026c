"""Run, resume or extend a study."""

from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxgrp.errors import require_count, require_positive
from jaxgrp.estimation.objectives import CALENDAR_WARNING
from jaxgrp.files import PathLike, write_csv
from jaxgrp.numerics.batching import Progress
from jaxgrp.study.design import Design
from jaxgrp.study.folder import Folder
from jaxgrp.study.result import Study, as_table
from jaxgrp.study.runner import Options, Runner
from jaxgrp.text import listed

_MOST_CHUNK = 10_000_000


def run_study(
    design: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    generator: Callable[..., Any] | None = None,
    estimators: Mapping[str, Callable[..., Any]] | None = None,
    discard: Collection[str] = (),
    scheduler: Any = None,
    chunk_size: int | None = None,
    progress: Progress | None = None,
    worker_timeout: float = 60,
) -> Study:
    """Run a replication study: simulate histories from known truths, apply each estimator, and measure how they do.

    The same call resumes an interrupted study, or opens a finished one. With more replications, cells or estimators,
    only the new work runs. Changed code is refused.

    Args:
        design: A TOML file, or a dict of the same shape. A function that it names is loaded by running its file.
        out: The folder that holds the replicates and their summary.
        generator: A function of `(key, cell)` that returns a sample, or a sample and a dict of true values. `cell` maps
            the names in `[truth]` to one cell's values. None simulates the cell's `model`.
        estimators: By name, functions of `(key, sample)`. Each returns a dict of numbers, `Estimate`s, `Test`s or
            booleans. They run beside any `[[estimator]]` tables.
        discard: The estimators whose stored replicates are first thrown away, as after a change to their code.
        scheduler: The address of a Dask scheduler, or a Dask client. None runs the study on this machine.
        chunk_size: The number of replicates in one file. It changes no result. None suits it to the devices.
        progress: Called with the number of replicates done and the total.
        worker_timeout: The seconds for which a cluster may have no workers before that is an error.

    Returns:
        The finished study, with its table of results.
    """
    import pandas as pd

    plan = Design.of(design, generator, estimators)
    require_positive("The worker timeout", worker_timeout)
    if chunk_size is not None:
        require_count("The chunk size", chunk_size, _MOST_CHUNK)
    options = Options(scheduler, chunk_size, progress, worker_timeout)
    with options.workers(plan) as workers:
        runner = Runner(plan, workers, options)
        with runner.folder(Path(out)).claimed([discard] if isinstance(discard, str) else discard) as folder:
            runner.fill(folder)
            table = as_table([row for rows in runner.rows for row in rows])
            write_csv(folder.path / "cells.csv", pd.DataFrame(map(plan.describe, range(len(plan.cells)))))
            write_csv(folder.path / "summary.csv", table)
    return Study(folder.path, table, tuple(_notes(runner, folder)), folder, options)


def _notes(runner: Runner, folder: Folder) -> Iterator[str]:
    design = runner.design
    if kept := sum(runner.counts) - runner.computed:
        yield f"{kept:,} replicates were already done."
    if folder.damaged:
        yield f"{folder.damaged:,} damaged chunk(s) were redone."
    if any(table.get("method") == "kls-calendar" for table in design.document["estimator"]):
        yield CALENDAR_WARNING
    yield from folder.manifest.remarks
    if until := design.until:
        short = [
            str(cell)
            for cell, rows in enumerate(runner.rows)
            if not max(until.errors(rows), default=1e300) <= until.mcse
        ]
        if short:
            yield (
                f"The Monte Carlo error of {until.measure} is still not under {until.mcse:g} at the cap of "
                f"{design.replications:,} replications, in cell {listed(short)}."
            )
