"""Running a study's work on a Dask cluster. Results come back over the network, so no shared disk is needed.

Nothing here starts JAX, which would take most of a GPU's memory from a worker on the same machine.
"""

import contextlib
import functools
import itertools
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any, TypeVar

import jaxgrp
from jaxgrp.errors import InputError
from jaxgrp.numerics.store import source_digest

if TYPE_CHECKING:
    from jaxgrp.study.code.source import Source

T = TypeVar("T")
R = TypeVar("R")

_IN_FLIGHT_PER_THREAD = 2
_POLL_SECONDS = 1.0
_RETRIES = 2  # An error may be the worker's own, such as a GPU that was briefly out of memory.
_SAFE = "Finished chunks are safe, and the same command resumes."


class Cluster:
    def __init__(self, client: Any, worker_timeout: float, code: "Source | None") -> None:
        self.client, self.worker_timeout, self.code = client, worker_timeout, code
        self._alone_since: float | None = None
        self.version = f"{jaxgrp.__version__} (source {source_digest()[:8]})"

    def once(self, work: Callable[[], R]) -> R:
        """On any one worker. Work that waits is also what makes an adaptive cluster start its first."""
        return self._result(self._submit(work))

    def on_each(self, work: Callable[[], R]) -> list[R]:
        """On each worker that is connected now, or on another in its place if it dies."""
        futures = [self._submit(work, workers=[one], allow_other_workers=True) for one in self.client.nthreads()]
        return [self._result(future) for future in futures or [self._submit(work)]]

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> Iterator[tuple[T, R]]:
        """Results as they finish. Dask reruns the work of a worker that dies, and retries work that fails."""
        waiting, running = iter(items), dict[Any, T]()
        try:
            while True:
                room = _IN_FLIGHT_PER_THREAD * max(1, sum(self.client.nthreads().values())) - len(running)
                for item in itertools.islice(waiting, max(0, room)):
                    running[self._submit(functools.partial(work, item))] = item
                if not running:
                    return
                for future in self._next_finished(list(running)):
                    yield running.pop(future), self._result(future)
        finally:
            for future in running:
                future.release()

    def _submit(self, work: Callable[[], Any], **where: Any) -> Any:
        from jaxgrp.study.code.packing import pack

        # A local function travels by value, so a worker runs it whatever jaxgrp it has, if any.
        def if_same_version(expected: str, payload: bytes) -> tuple[str, Any]:
            import importlib

            try:
                version = importlib.import_module("jaxgrp").__version__
            except ImportError:
                return "none", None
            with contextlib.suppress(ImportError, AttributeError):
                version += f" (source {importlib.import_module('jaxgrp.numerics.store').source_digest()[:8]})"
            return version, pickle.loads(payload)() if version == expected else None

        payload = pack(work, self.code)
        return self.client.submit(if_same_version, self.version, payload, pure=False, retries=_RETRIES, **where)

    def _result(self, future: Any) -> Any:
        version, result = self._fetch(future)
        if version != self.version:
            raise InputError(
                f"A worker's jaxgrp is {version}, and this one is {self.version}, so their results could "
                f"differ. Install the same jaxgrp everywhere and restart the workers. {_SAFE}"
            )
        return result

    def _fetch(self, future: Any) -> Any:
        """A finished result is lost if its worker dies, so even this must not wait for ever."""
        patience = _POLL_SECONDS
        while True:
            self._next_finished([future])
            with contextlib.suppress(TimeoutError):
                return future.result(timeout=patience)
            if future.status == "error":  # The work itself timed out.
                return future.result()
            self._require_workers()
            patience *= 2  # It may only be large.

    def _next_finished(self, futures: list[Any]) -> list[Any]:
        from distributed import wait

        while not (finished := [future for future in futures if future.done()]):
            self._require_workers()
            with contextlib.suppress(TimeoutError):
                wait(futures, _POLL_SECONDS, "FIRST_COMPLETED")
        return finished

    def _require_workers(self) -> None:
        if self.client.nthreads():
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = time.monotonic()
            warnings.warn(f"The cluster has no workers. Waiting {self.worker_timeout:g} s for one.", stacklevel=2)
        elif time.monotonic() - self._alone_since >= self.worker_timeout:
            raise InputError(
                f"The cluster had no workers for {self.worker_timeout:g} s. Start one with `dask worker "
                f"{self.client.scheduler.address}`, or wait longer with --worker-timeout. {_SAFE}"
            )


@contextlib.contextmanager
def connected(scheduler: Any, worker_timeout: float, code: "Source | None" = None) -> Iterator[Cluster]:
    """`scheduler` is an address, or a client, which is left open. `code` is the user's, to be sent whole."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("Running on a cluster needs Dask. Install the extra: pip install '.[dask]'.") from None
    with contextlib.ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(Client(scheduler, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {scheduler}: {error}.") from None
        try:
            with client.as_current():
                yield Cluster(client, worker_timeout, code)
        except (KilledWorker, OSError, CancelledError) as error:
            raise InputError(f"The cluster failed: {error}. {_SAFE}") from error
