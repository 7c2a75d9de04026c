"""Run, resume or extend a study."""

from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxgrp.errors import require_count, require_positive
from jaxgrp.estimation.objectives import CALENDAR_WARNING
from jaxgrp.files import PathLike, write_csv
from jaxgrp.numerics.batching import Progress
from jaxgrp.study.answers import ESTIMATE
from jaxgrp.study.design import Design
from jaxgrp.study.finished import Study, as_table
from jaxgrp.study.folder import Folder
from jaxgrp.study.runner import Options, Runner
from jaxgrp.text import listed

if TYPE_CHECKING:
    import pandas as pd

_MOST_CHUNK = 10_000_000
_TROUBLES = {
    "error": "with an error",
    "not_finite": "with a NaN or infinity",
    "incomplete": "whose sample the generator left incomplete",
}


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
        discard: The estimators whose stored replicates are first thrown away, as after a change to their code. Leave
            it out of the call that resumes.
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
    notes = [f"{kept:,} replicates were already done."] if (kept := sum(runner.counts) - runner.computed) else []
    notes += [*folder.notes, *_on_missing_truths(table)]
    cautions = (
        *_on_the_design(runner),
        *(remark.words for remark in folder.manifest.remarks),
        *_on_failures(table, folder),
    )
    return Study(folder.path, table, (*notes, *cautions), cautions, folder, options, plan.source().digest)


def _on_the_design(runner: Runner) -> Iterator[str]:
    design = runner.design
    if any(table.get("method") == "kls-calendar" for table in design.document["estimator"]):
        yield CALENDAR_WARNING
    if (until := design.until) and (
        short := [str(cell) for cell, rows in enumerate(runner.rows) if not until.is_met(rows)]
    ):
        yield (
            f"The Monte Carlo error of {until.measure} is still not under {until.mcse:g} at the cap of "
            f"{design.replications:,} replications, in cell {listed(short)}."
        )


def _on_missing_truths(table: "pd.DataFrame") -> Iterator[str]:
    for label, rows in table.groupby("estimator", sort=False):
        if rows.intervals.any() and rows.truth.isna().all() and (rows.kind == ESTIMATE).all():
            yield (
                f"No estimate of {label!r} has a true value of the same name, so none has a bias or a coverage. "
                f"It gives {listed(list(rows.parameter.unique()))}."
            )


def _on_failures(table: "pd.DataFrame", folder: Folder) -> Iterator[str]:
    """A fit's statuses are routine. An exception, a NaN or a sample that was cut short is more likely a mistake."""
    runs = table.drop_duplicates(["cell", "estimator"])
    for label, own in runs.groupby("estimator", sort=False):
        errors = (error for cell in own.cell for error in folder.errors(cell, label, own.replications.max()))
        first = next(errors, None)
        counts = [f"{own[status].sum():,} {words}" for status, words in _TROUBLES.items() if own[status].any()]
        if counts or first:
            found = listed(counts) or "some with an error"
            example = f" The first error is {first.rstrip('.')}." if first else ""
            yield (
                f"Of {own.replications.sum():,} replicates, {label!r} has {found}. The measures leave out what is "
                f"missing, which can bias them.{example} See study.failed()."
            )
