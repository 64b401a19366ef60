"""What a pass needs of its task and its workers, and the workers of this machine: threads and GPUs."""

from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from queue import SimpleQueue
from typing import NamedTuple, Protocol, TypeVar

from gpusearch.backends import Backend
from gpusearch.compiled import thread_count
from gpusearch.database.sequences import Chunk

Result = TypeVar("Result")
ResidueRange = tuple[int, int]  # the start and end of a chunk in the database

_MOST_CHUNKS_PER_BACKEND = 4


class Task(Protocol[Result]):
    """The search of a batch of spectra against one chunk. Chunks' results merge alike in any order.

    A task and its result must be plain data, since they are sent to a cluster and go into checkpoints:
    arrays and numbers, in tuples, lists, or records that have a name from `records.stored_as`.
    """

    @property
    def bytes_per_residue(self) -> int:
        """The memory that each residue of a chunk needs while the chunk is searched."""

    def __call__(self, backend: Backend, chunk: Chunk) -> Result: ...

    def merge(self, one: Result, other: Result) -> Result: ...


class Capacity(NamedTuple):
    concurrent_chunks: int
    chunks_per_budget: int  # how many of those chunks share one memory budget
    fewest_rounds: int = 1  # unequal workers finish together only if each has several chunks


class Workers(Protocol):
    def capacity(self) -> Capacity: ...

    def run_chunks(
        self, task: Task[Result], ranges: Iterable[ResidueRange], read: Callable[[int, int], Chunk]
    ) -> Generator[tuple[ResidueRange, Result], None, None]:
        """Yield each range with its result, in any order. Closing the generator abandons the rest."""


class LocalWorkers:
    """Runs several chunks at once on each back end, so that the host's work on one chunk overlaps the
    kernels of another. Whichever back end is free takes the next chunk."""

    def __init__(self, backends: Sequence[Backend]) -> None:
        self._devices = len(backends)
        self._slots = [
            backend
            for turn in range(_MOST_CHUNKS_PER_BACKEND)
            for backend in backends
            if turn < max(backend.threads, 1 + (backend.name != "cpu"))
        ]

    def capacity(self) -> Capacity:
        return Capacity(len(self._slots), len(self._slots), 1 if self._devices == 1 else 2)

    def run_chunks(
        self, task: Task[Result], ranges: Iterable[ResidueRange], read: Callable[[int, int], Chunk]
    ) -> Generator[tuple[ResidueRange, Result], None, None]:
        free: SimpleQueue[Backend] = SimpleQueue()
        for backend in self._slots:
            free.put(backend)

        def work(residue_range: ResidueRange) -> tuple[ResidueRange, Result]:
            backend = free.get()
            try:
                with thread_count(1):
                    return residue_range, task(backend, read(*residue_range))
            finally:
                free.put(backend)

        waiting, pool = iter(ranges), ThreadPoolExecutor(len(self._slots))
        in_flight: set[Future[tuple[ResidueRange, Result]]] = set()
        try:
            while True:
                room = len(self._slots) + 1 - len(in_flight)
                in_flight |= {pool.submit(work, residue_range) for residue_range in islice(waiting, room)}
                if not in_flight:
                    return
                finished, in_flight = wait(in_flight, return_when=FIRST_COMPLETED)
                while finished:
                    yield finished.pop().result()
        finally:
            pool.shutdown(cancel_futures=True)
