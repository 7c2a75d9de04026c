"""Running chunks on a Dask cluster. Results come back over the network, so no shared disk is needed."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.study.chunk import Job, compute

_IN_FLIGHT_PER_THREAD = 2


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, or the client that was given."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("Running on a cluster needs Dask. Install the extra: pip install '.[dask]'.") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}.") from None
    with client:
        yield client


def on_cluster(scheduler: Any, jobs: Iterable[Job]) -> Iterator[tuple[Job, Any]]:
    """Results as they finish. Dask reruns the work of a worker that dies."""
    with connected(scheduler) as client:
        from distributed import KilledWorker, as_completed

        waiting, finished = iter(jobs), as_completed(loop=client.loop)
        running: dict[Any, Job] = {}

        def top_up() -> None:
            room = _IN_FLIGHT_PER_THREAD * max(1, sum(client.nthreads().values())) - len(running)
            for job in itertools.islice(waiting, max(0, room)):
                future = client.submit(compute, job, pure=False)
                running[future] = job
                finished.add(future)

        try:
            top_up()
            for future in finished:
                yield running.pop(future), future.result()
                top_up()
        except (KilledWorker, OSError, CancelledError) as error:
            raise InputError(
                f"The cluster failed: {error}. Finished chunks are safe; the same command resumes."
            ) from error
        finally:
            for future in running:
                future.release()
