"""Where a study's work runs: in this process and its helpers, or on a Dask cluster."""

import contextlib
import functools
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from jaxgrp.numerics.execution import execution_for
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.study.chunk import Computed, Job, compute
from jaxgrp.study.cluster import Cluster, connected
from jaxgrp.study.code.processes import Processes
from jaxgrp.study.code.source import Source

R = TypeVar("R")


class Workers(contextlib.ExitStack):
    """Nothing is started or connected to until there is work for it."""

    def __init__(self, scheduler: Any, worker_timeout: float, code: Source) -> None:
        super().__init__()
        self.scheduler, self.worker_timeout, self.code = scheduler, worker_timeout, code

    @functools.cached_property
    def _cluster(self) -> Cluster:
        return self.enter_context(connected(self.scheduler, self.worker_timeout, self.code))

    @functools.cached_property
    def _processes(self) -> Processes:
        return self.enter_context(contextlib.closing(Processes(self.code)))

    def once(self, work: Callable[[], R]) -> R:
        return self._cluster.once(work) if self.scheduler else work()

    def on_each(self, work: Callable[[], R]) -> list[R]:
        return self._cluster.on_each(work) if self.scheduler else [work()]

    def compute(self, jobs: Iterable[Job]) -> Generator[tuple[Job, Computed]]:
        if self.scheduler:  # A worker is a process of its own already.
            yield from self._cluster.map(compute, jobs)
        else:
            on_host = self._processes.map
            yield from in_parallel(lambda job: (job, compute(job, on_host)), jobs, execution_for().calls)
