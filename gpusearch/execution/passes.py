"""A pass runs one task on every chunk of the database, and merges what comes back."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

from gpusearch.backends import Backend
from gpusearch.compiled import thread_count
from gpusearch.database.digestion import LARGEST_CHUNK
from gpusearch.database.sequences import MARGIN, Chunk, Database
from gpusearch.execution.progress import stage

Part = TypeVar("Part")

_MOST_AT_ONCE = 4
_SMALLEST_CHUNK = 50_000


class Task(Protocol[Part]):
    """A batch of spectra and what to ask of it. Parts merge to the same result in any order."""

    @property
    def bytes_per_residue(self) -> int:
        """What a chunk costs while it is worked on."""

    def __call__(self, backend: Backend, chunk: Chunk) -> Part: ...

    def merge(self, one: Part, other: Part) -> Part: ...


@dataclass
class Runner:
    """Runs passes on this machine. Several chunks are under way at once, so that the host's work on one
    overlaps the kernels of another."""

    backend: Backend
    database: Database
    memory_bytes: int

    def run(self, name: str, task: Task[Part], decoys: int) -> Part:
        at_once = min(max(self.backend.threads, 1 + (self.backend.name != "cpu")), _MOST_AT_ONCE)
        bounds = self._bounds(task, decoys, at_once)
        under_way: deque[Future[Part]] = deque()
        merged = None
        pool = ThreadPoolExecutor(at_once)
        try:
            with stage(name, len(bounds)) as advance:
                for submitted, (start, end) in enumerate(bounds, 1):
                    under_way.append(pool.submit(self._work, task, start, end, decoys))
                    while under_way and (len(under_way) > at_once or submitted == len(bounds)):
                        part = under_way.popleft().result()
                        merged = part if merged is None else task.merge(merged, part)
                        advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
        assert merged is not None
        return merged

    def _work(self, task: Task[Part], start: int, end: int, decoys: int) -> Part:
        with thread_count(1):
            return task(self.backend, self.database.chunk(start, end, decoys))

    def _bounds(self, task: Task[Part], decoys: int, at_once: int) -> list[tuple[int, int]]:
        """Chunks under way take a quarter of the budget, and there are enough for all to be busy."""
        copies = 1 if self.database.own_decoys else decoys + 1
        affordable = min(self.memory_bytes // (4 * at_once * task.bytes_per_residue), LARGEST_CHUNK)
        largest = max(affordable // copies - 2 * MARGIN, 1000)
        rounds = -(-self.database.size // (largest * at_once))
        return self.database.bounds(
            min(largest, max(-(-self.database.size // (rounds * at_once)), _SMALLEST_CHUNK))
        )
