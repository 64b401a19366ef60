"""Whoever works on the chunks of a pass: here, this machine's threads and GPUs."""

from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from queue import SimpleQueue
from typing import NamedTuple, Protocol, TypeVar

from gpusearch.backends import Backend
from gpusearch.compiled import thread_count
from gpusearch.database.sequences import Chunk

Part = TypeVar("Part")
Stretch = tuple[int, int]

_MOST_ON_A_BACKEND = 4


class Task(Protocol[Part]):
    """A batch of spectra and what to ask of it. Parts merge to the same result in any order.

    A task is plain data, since it is sent to a cluster and its content names its checkpoint. So is a part:
    arrays and numbers, in tuples, lists, named tuples or dataclasses.
    """

    @property
    def bytes_per_residue(self) -> int:
        """What a chunk costs while it is worked on."""

    def __call__(self, backend: Backend, chunk: Chunk) -> Part: ...

    def merge(self, one: Part, other: Part) -> Part: ...


class Capacity(NamedTuple):
    at_once: int  # chunks under way
    sharing_memory: int  # how many of them one budget has to hold
    fewest_rounds: int = 1  # unequal workers finish together only if each has several chunks


class Workers(Protocol):
    def capacity(self) -> Capacity: ...

    def parts(
        self, task: Task[Part], stretches: Iterable[Stretch], read: Callable[[int, int], Chunk]
    ) -> Generator[tuple[Stretch, Part], None, None]:
        """Each stretch with its part, in any order. Closing the generator abandons the rest."""


class LocalWorkers:
    """Several chunks are under way on a back end, so that the host's work on one overlaps the kernels of
    another. A free back end takes the next chunk."""

    def __init__(self, backends: Sequence[Backend]) -> None:
        self._devices = len(backends)
        self._slots = [
            backend
            for turn in range(_MOST_ON_A_BACKEND)
            for backend in backends
            if turn < max(backend.threads, 1 + (backend.name != "cpu"))
        ]

    def capacity(self) -> Capacity:
        return Capacity(len(self._slots), len(self._slots), 1 if self._devices == 1 else 2)

    def parts(
        self, task: Task[Part], stretches: Iterable[Stretch], read: Callable[[int, int], Chunk]
    ) -> Generator[tuple[Stretch, Part], None, None]:
        free: SimpleQueue[Backend] = SimpleQueue()
        for backend in self._slots:
            free.put(backend)

        def work(stretch: Stretch) -> tuple[Stretch, Part]:
            backend = free.get()
            try:
                with thread_count(1):
                    return stretch, task(backend, read(*stretch))
            finally:
                free.put(backend)

        waiting, pool = iter(stretches), ThreadPoolExecutor(len(self._slots))
        under_way: set[Future[tuple[Stretch, Part]]] = set()
        try:
            while True:
                room = len(self._slots) + 1 - len(under_way)
                under_way |= {pool.submit(work, stretch) for stretch in islice(waiting, room)}
                if not under_way:
                    return
                finished, under_way = wait(under_way, return_when=FIRST_COMPLETED)
                while finished:
                    yield finished.pop().result()
        finally:
            pool.shutdown(cancel_futures=True)
