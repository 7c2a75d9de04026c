"""Fill a folder with the replicates that a design lacks."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxgrp.errors import InputError
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.memory import Trimmer
from jaxgrp.numerics.padding import bucket
from jaxgrp.numerics.precision import in_float64
from jaxgrp.study.chunk import Job, plan_batches
from jaxgrp.study.code.fingerprint import Fingerprint, require_repeatable, setting
from jaxgrp.study.design import Design
from jaxgrp.study.folder import Folder
from jaxgrp.study.protocol import Outline
from jaxgrp.study.summary import Row, summarise
from jaxgrp.study.workers import Workers

_BATCHES_PER_CHUNK, _MOST_ON_A_CPU = 16, 2**17
"""On a CPU. An accelerator's one batch is a chunk's worth of work."""
_CHUNKS_ON_THE_HOST, _FEWEST_ON_THE_HOST, _MOST_ON_THE_HOST = 32, 16, 2048
"""Nothing says how long a host function takes, so its cell is saved in this many steps, within these sizes."""


class Options(NamedTuple):
    scheduler: Any = None
    chunk_size: int | None = None
    progress: Progress | None = None
    worker_timeout: float = 60

    def workers(self, design: Design) -> Workers:
        require_repeatable(code := design.source())
        return Workers(self.scheduler, self.worker_timeout, code)


class Survey(NamedTuple):
    """What takes JAX to find out, and so is asked of a worker."""

    outlines: list[Outline]
    programs: dict[str, dict[str, dict[str, str]]]
    """By part, setting and cell."""


@in_float64
def survey(design: Design) -> Survey:
    outlines, programs = design.generator.outlines(design.cells, design.settings), {}
    for name, part in design.parts.items():
        digests = {cell.key: part.program(cell, one) for cell, one in zip(design.cells, outlines, strict=True)}
        if traced := {key: digest for key, digest in digests.items() if digest}:
            programs[name] = {setting(): traced}
    return Survey(outlines, programs)


@in_float64
def _chunk_sizes(design: Design, outlines: list[Outline]) -> list[int]:
    """For each cell, what suits the devices of the process that calls this."""
    parts, every, sizes = design.parts.values(), bucket(design.replications, 1, 1), []
    on_the_host = max(_FEWEST_ON_THE_HOST, min(_MOST_ON_THE_HOST, every // _CHUNKS_ON_THE_HOST))
    for cell, outline in zip(design.cells, outlines, strict=True):
        slow = any(part.one_by_one or not part.layout(cell, outline, design.settings, every) for part in parts)
        most = min(every, on_the_host) if slow else every
        layout = plan_batches(parts, cell, outline, design.settings, most)
        size = layout.size if layout.execution.wide else min(layout.size * _BATCHES_PER_CHUNK, _MOST_ON_A_CPU)
        sizes.append(min(most, size))
    return sizes


class Runner:
    def __init__(self, design: Design, workers: Workers, options: Options) -> None:
        self.design, self.workers, self.options = design, workers, options
        first = min(design.replications, design.until.least) if design.until else design.replications
        self.counts = [first] * len(design.cells)
        """The replicates that each cell is to have."""
        self.rows: list[list[Row]] = [[] for _ in design.cells]
        self.computed = 0

    @functools.cached_property
    def survey(self) -> Survey:
        return self.workers.once(functools.partial(survey, self.design))

    @functools.cached_property
    def _sizes(self) -> list[int]:
        """A chunk suits the largest worker. A smaller one takes it in batches of its own size."""
        if self.options.chunk_size:
            return [self.options.chunk_size] * len(self.design.cells)
        wanted = self.workers.on_each(functools.partial(_chunk_sizes, self.design, self.survey.outlines))
        return [max(column) for column in zip(*wanted, strict=True)]

    def folder(self, path: Path) -> Folder:
        """A fault in the user's code is found here, before the folder is touched."""
        code = {
            name: Fingerprint.of(part.name, part.release, part.own_code) for name, part in self.design.parts.items()
        }
        programs = self.survey.programs if self.design.own_code else {}
        code = {name: one._replace(programs=programs.get(name, {})) for name, one in code.items()}
        return Folder(path, self.design, code)

    def fill(self, folder: Folder) -> None:
        """In rounds: one, unless cells stop on their precision."""
        design, unfinished = self.design, list(range(len(self.design.cells)))
        while unfinished:
            self._round(folder, unfinished)
            for cell in unfinished:
                self.rows[cell] = summarise(folder, cell, self.counts[cell])
            if design.until is None:
                break
            if not any(map(design.until.errors, self.rows)):
                raise InputError(self._nothing_to_watch())
            wanted = {
                cell: design.until.next_count(self.rows[cell], self.counts[cell], design.replications)
                for cell in unfinished
            }
            unfinished = [cell for cell, count in wanted.items() if count > self.counts[cell]]
            self.counts = [wanted.get(cell, count) for cell, count in enumerate(self.counts)]
        folder.tidy()

    def _nothing_to_watch(self) -> str:
        names = dict.fromkeys(row["parameter"] for rows in self.rows for row in rows)
        return (
            f"No result has the measure that [until] names: {self.design.document['until']}. "
            f"The results are: {', '.join(names)}. Change [until], and the same command resumes."
        )

    def _round(self, folder: Folder, cells: list[int]) -> None:
        counts = {cell: self.counts[cell] for cell in cells}
        left = sum(len(gap) for cell, count in counts.items() for gap in folder.missing(cell, count))
        for cell, count in counts.items():
            left += sum(_within(chunk.replicates, count) for chunk in folder.lacking(cell, count))
        if not left:
            return
        total, trimmer = sum(self.counts), Trimmer()
        with contextlib.closing(self.workers.compute(self._jobs(folder, counts))) as results:
            for job, computed in results:
                folder.store(job.index, job.replicates, computed.parquet, computed.environment)
                trimmer.now_and_then()
                added = _within(job.replicates, counts[job.index])
                left, self.computed = left - added, self.computed + added
                if self.options.progress:
                    self.options.progress(total - left, total)

    def _jobs(self, folder: Folder, counts: Mapping[int, int]) -> Iterator[Job]:
        design = self.design
        for cell, count in counts.items():
            size = self._sizes[cell] if design.until is None else min(self._sizes[cell], bucket(count, 1, 1))
            job = Job(
                index=cell,
                cell=design.cells[cell],
                outline=self.survey.outlines[cell],
                settings=design.settings,
                generator=design.generator,
                methods=design.methods,
                encoder=folder.encoder,
                size=size,
                replicates=range(0),
            )
            yield from _completing(job, folder, count)
            for gap in folder.missing(cell, count):
                for start in gap[::size]:
                    yield dataclasses.replace(job, replicates=range(start, min(start + size, gap.stop)))


def _completing(job: Job, folder: Folder, count: int) -> Iterator[Job]:
    """For the chunks that lack an estimator. One that is longer than the job's size is first split, on the disk."""
    lacking = folder.lacking(job.index, count)
    size = min(job.size, bucket(max((len(chunk.replicates) for chunk in lacking), default=1), 1, 1))
    for whole in lacking:
        methods = {label: method for label, method in job.methods.items() if label not in whole.contents.holds}
        for chunk in folder.split(whole, size):
            if chunk.replicates.start < count:
                earlier = chunk.path.read_bytes(), chunk.contents.holds
                yield dataclasses.replace(job, methods=methods, size=size, replicates=chunk.replicates, earlier=earlier)


def _within(replicates: range, count: int) -> int:
    return min(replicates.stop, count) - replicates.start
