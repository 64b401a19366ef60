"""Runs the chunks of a pass on Dask's workers. They need gpusearch, and none of the job's files."""

import logging
import os
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from gpusearch import __version__
from gpusearch.backends import Backend, open_backend
from gpusearch.compiled import thread_count
from gpusearch.database.sequences import Chunk
from gpusearch.errors import BackendError, InputError, InputWarning
from gpusearch.execution.workers import Capacity, ResidueRange, Result, Task

_CONNECT_SECONDS = 10
_FEWEST_ROUNDS = 4
_opening = threading.Lock()


@contextmanager
def connected(scheduler: Any, local_workers: int) -> Iterator[Any]:
    """Yield a client for an address, a scheduler file or `local`. A caller's own client stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'scheduler: needs Dask; in a clone of gpusearch, run: pip install ".[cluster]"'
        ) from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError(f"scheduler: the client is {scheduler.status}")
        yield scheduler
        return
    if not isinstance(scheduler, str | os.PathLike) or not os.fsdecode(scheduler).strip():
        raise InputError(f"scheduler: {scheduler!r} is not an address, `local`, or a distributed.Client")
    address = os.fsdecode(scheduler).strip()
    with ExitStack() as stack:
        if address == "local":
            target = {"address": stack.enter_context(local_cluster(local_workers))}
        else:
            target = {"scheduler_file" if os.path.isfile(address) else "address": address}
        try:
            client = Client(**target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise InputError(f"scheduler: cannot connect to {address}: {error}") from None
        stack.callback(client.close)
        yield client


def local_cluster(workers: int) -> Any:
    """Start worker processes of one thread each, which only this machine can reach."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # Dask's health routes listen here even with no dashboard
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


class ClusterWorkers:
    """Each worker opens its own back end. Dask reruns the tasks of a worker that is lost."""

    def __init__(self, client: Any, backend: str, memory_bytes: int) -> None:
        self._client = client
        self._opening = backend, memory_bytes, __version__
        self._backends: dict[str, str] = {}  # the name of each worker's back end

    def description(self) -> str:
        names, count = sorted(set(self._backends.values())), len(self._backends)
        return f"{' and '.join(names) or 'none'} ({count} Dask worker{'s' * (count != 1)})"

    def capacity(self) -> Capacity:
        with _as_backend_errors():
            if not self._client.nthreads():
                warnings.warn("scheduler: has no worker yet; waiting for one", InputWarning, stacklevel=2)
                self._client.wait_for_workers(1)
            threads = list(self._client.nthreads().values()) or [1]
        return Capacity(sum(threads), max(threads), _FEWEST_ROUNDS)

    def run_chunks(
        self, task: Task[Result], ranges: Iterable[ResidueRange], read: Callable[[int, int], Chunk]
    ) -> Generator[tuple[ResidueRange, Result], None, None]:
        from distributed import as_completed

        waiting = iter(ranges)
        in_flight: dict[Any, tuple[ResidueRange, str | None]] = {}
        with _as_backend_errors():
            # Unlike scattered data, a result that the scheduler can remake outlives any worker.
            spectra = self._submit(_unwrap, _Opaque(task))
            finished = as_completed(loop=self._client.loop)
            try:
                while True:
                    # Left alone, Dask would queue every task on the worker that has the spectra.
                    slots = self._free_slots([worker for _, worker in in_flight.values()])
                    for worker, residue_range in zip(slots, waiting, strict=False):
                        chunk = _Opaque(read(*residue_range))
                        future = self._submit(_work, spectra, chunk, *self._opening, worker=worker)
                        in_flight[future] = residue_range, worker
                        finished.add(future)
                    if not in_flight:
                        return
                    future = next(finished)
                    worker, self._backends[worker], result = future.result().content
                    yield in_flight.pop(future)[0], result
                    future.release()
            finally:
                with suppress(Exception):  # the scheduler itself may be what failed
                    for future in [*in_flight, spectra]:
                        future.release()

    def _free_slots(self, taken: list[str | None]) -> list[str | None]:
        """List a worker for each free slot, least busy first. A thread has one task running, one queued."""
        busy = Counter(taken)
        slots = [
            (turn / threads, worker)
            for worker, threads in self._client.nthreads().items()
            for turn in range(busy[worker], 2 * threads)
        ]
        return [worker for _, worker in sorted(slots)] or [None] * (not taken)

    def _submit(self, function: Callable[..., Any], *arguments: Any, worker: str | None = None) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                function, *arguments, pure=False, workers=worker, allow_other_workers=bool(worker)
            )


class _Opaque:
    """Hides a value from Dask, which would otherwise traverse its tuples and dataclasses."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unwrap(wrapped: _Opaque) -> Any:
    return wrapped.content


def _work(task: Task[Any], chunk: _Opaque, choice: str, memory_bytes: int, version: str) -> _Opaque:
    from distributed import get_worker

    worker = get_worker().address
    if version != __version__:
        raise BackendError(f"the worker at {worker} has gpusearch {__version__}, and this is {version}")
    with _opening:
        backend = _backend(choice, memory_bytes)
    with thread_count(1):
        return _Opaque((worker, backend.name, task(backend, chunk.content)))


@cache
def _backend(choice: str, memory_bytes: int) -> Backend:
    return open_backend(choice, 1, memory_bytes)


@contextmanager
def _as_backend_errors() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
    except KilledWorker:
        raise BackendError(
            "scheduler: workers keep dying on one chunk; lower --memory, and see their logs"
        ) from None
    except ImportError as error:
        raise BackendError(f"scheduler: a worker lacks a package: {error}") from None
    except (CancelledError, ClosedClientError, OSError) as error:
        raise BackendError(f"scheduler: the cluster was lost: {' '.join(str(error).split())}") from None
