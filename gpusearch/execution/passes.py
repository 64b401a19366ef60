"""A pass runs one task on every chunk of the database, and merges what comes back."""

import time
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial

from gpusearch import __version__
from gpusearch.backends import Backend
from gpusearch.database.sequences import MARGIN, Database
from gpusearch.execution.checkpoints import Checkpoint
from gpusearch.execution.contents import checksum
from gpusearch.execution.progress import stage
from gpusearch.execution.workers import Capacity, LocalWorkers, Part, Stretch, Task, Workers

_SMALLEST_CHUNK = 50_000
_MOST_CHUNK_BYTES = 256 << 20  # which keeps a digest within the residues that a form can point at


@dataclass
class Runner:
    """`backend` serves the work between passes, and the passes too unless there are other `workers`."""

    backend: Backend
    database: Database
    memory_bytes: int
    workers: Workers | None = None
    checkpoint: Checkpoint | None = None

    def run(self, name: str, task: Task[Part], decoys_per_target: int) -> Part:
        checkpoint, workers = self.checkpoint, self.workers or LocalWorkers([self.backend])
        key = cache(lambda: checksum(__version__, self.database.checksum, decoys_per_target, task))
        done, merged = checkpoint.load(key()) if checkpoint and checkpoint.is_resuming else ([], None)
        stretches = self._remaining(done, self._chunk_size(task, decoys_per_target, workers.capacity()))
        parts = workers.parts(
            task, stretches, partial(self.database.chunk, decoys_per_target=decoys_per_target)
        )
        saved_at, saved = time.monotonic(), done

        def save(is_last: bool) -> None:
            nonlocal saved_at, saved
            if checkpoint and done is not saved and checkpoint.is_due(time.monotonic() - saved_at, is_last):
                checkpoint.save(key(), done, merged)
                saved_at, saved = time.monotonic(), done

        with (
            stage(name + " (genome)" * self.database.is_genome, self.database.size) as advance,
            closing(parts),
        ):
            advance(sum(end - start for start, end in done))
            try:
                for stretch, part in parts:
                    # In one step, so that Ctrl-C cannot come between the two.
                    done, merged = [*done, stretch], part if merged is None else task.merge(merged, part)
                    advance(stretch[1] - stretch[0])
                    save(is_last=False)
            finally:
                save(is_last=True)
        assert merged is not None
        return merged

    def _chunk_size(self, task: Task[Part], decoys_per_target: int, capacity: Capacity) -> int:
        """Chunks under way take a quarter of the budget, and there are enough for all to be busy."""
        copies = 1 if self.database.own_decoys else decoys_per_target + 1
        budget = min(self.memory_bytes // (4 * capacity.sharing_memory), _MOST_CHUNK_BYTES)
        largest = max(budget // task.bytes_per_residue // copies - 2 * MARGIN, 1000)
        rounds = max(-(-self.database.size // (largest * capacity.at_once)), capacity.fewest_rounds)
        return min(largest, max(-(-self.database.size // (rounds * capacity.at_once)), _SMALLEST_CHUNK))

    def _remaining(self, done: list[Stretch], size: int) -> list[Stretch]:
        """What is not done, in chunks. The finished ones may have had any size."""
        stretches, reached = [], 0
        for start, end in [*sorted(done), (self.database.size, self.database.size)]:
            if reached < start:
                stretches += self.database.bounds(size, reached, start)
            reached = end
        return stretches
