"""A pass runs one task on every chunk of the database, and merges the results."""

import time
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial

from gpusearch.backends import Backend
from gpusearch.database.sequences import MARGIN, Database
from gpusearch.execution.checkpoints import Checkpoint
from gpusearch.execution.contents import checksum
from gpusearch.execution.memory import release_freed_memory
from gpusearch.execution.progress import stage
from gpusearch.execution.workers import Capacity, LocalWorkers, ResidueRange, Result, Task, Workers

# Part of every pass's hash. Change it only when a task that hashes as before gives a different result,
# since users' checkpoints are then searched again.
_RESULTS_VERSION = "0.1.0"

_SMALLEST_CHUNK_RESIDUES = 50_000
_MOST_CHUNK_BYTES = 256 << 20  # This keeps a chunk's positions within a packed peptidoform's range.


@dataclass
class Runner:
    """`backend` serves the work between passes, and the passes too unless there are other `workers`."""

    backend: Backend
    database: Database
    memory_bytes: int
    workers: Workers | None = None
    checkpoint: Checkpoint | None = None

    def run(self, name: str, task: Task[Result], decoys_per_target: int) -> Result:
        """Run the task on the whole database and return the merged result. `name` labels the progress bar."""
        release_freed_memory()
        checkpoint, workers = self.checkpoint, self.workers or LocalWorkers([self.backend])
        key = cache(lambda: checksum(_RESULTS_VERSION, self.database.checksum, decoys_per_target, task))
        done, merged = checkpoint.load(key()) if checkpoint and checkpoint.is_resuming else ([], None)
        ranges = self._remaining(done, self._chunk_size(task, decoys_per_target, workers.capacity()))
        results = workers.run_chunks(
            task, ranges, partial(self.database.chunk, decoys_per_target=decoys_per_target)
        )
        saved_at, saved = time.monotonic(), done

        def save(is_last: bool) -> None:
            nonlocal saved_at, saved
            if checkpoint and done is not saved and checkpoint.is_due(time.monotonic() - saved_at, is_last):
                checkpoint.save(key(), done, merged)
                saved_at, saved = time.monotonic(), done

        with (
            stage(name + " (genome)" * self.database.is_genome, self.database.size) as advance,
            closing(results),
        ):
            advance(sum(end - start for start, end in done))
            try:
                for (start, end), result in results:
                    result = result if merged is None else task.merge(merged, result)
                    # Both are assigned in one statement, so that Ctrl-C cannot leave them out of step.
                    done, merged = [*done, (start, end)], result
                    advance(end - start)
                    save(is_last=False)
            finally:
                save(is_last=True)
        assert merged is not None
        release_freed_memory()
        return merged

    def _chunk_size(self, task: Task[Result], decoys_per_target: int, capacity: Capacity) -> int:
        """Return a size at which the chunks in flight fit a quarter of the budget, and no worker idles."""
        copies = 1 if self.database.own_decoys else decoys_per_target + 1
        budget = min(self.memory_bytes // (4 * capacity.chunks_per_budget), _MOST_CHUNK_BYTES)
        largest = max(budget // task.bytes_per_residue // copies - 2 * MARGIN, 1000)
        rounds = max(-(-self.database.size // (largest * capacity.concurrent_chunks)), capacity.fewest_rounds)
        even = -(-self.database.size // (rounds * capacity.concurrent_chunks))
        return min(largest, max(even, _SMALLEST_CHUNK_RESIDUES))

    def _remaining(self, done: list[ResidueRange], size: int) -> list[ResidueRange]:
        """Cut the unfinished ranges into chunks. The finished chunks may have had any size."""
        ranges, reached = [], 0
        for start, end in [*sorted(done), (self.database.size, self.database.size)]:
            if reached < start:
                ranges += self.database.bounds(size, reached, start)
            reached = end
        return ranges
