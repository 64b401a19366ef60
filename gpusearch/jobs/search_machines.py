"""The back ends and workers that a search runs on."""

from contextlib import ExitStack
from dataclasses import dataclass

from gpusearch.backends import Backend, open_backend
from gpusearch.backends.ahead import compiling_ahead
from gpusearch.compiled import available_cores
from gpusearch.database.sequences import Database
from gpusearch.execution.checkpoints import Checkpoint
from gpusearch.execution.cluster import ClusterWorkers, connected
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.passes import Runner
from gpusearch.execution.workers import LocalWorkers, Workers
from gpusearch.jobs.search_settings import SearchSettings

# By depth: the kernels that a search comes to last, in the order in which it needs them.
_LATER_KERNELS = {
    "exact": ("digest", "exact", "score", "retention"),
    "shift": ("digest", "exact", "score", "shift_scan", "shift", "retention"),
    "homology": ("score", "extend", "align", "shift_scan", "shift", "retention"),
}


@dataclass(frozen=True, eq=False)
class Machines:
    backends: list[Backend]  # on this machine; the first does the work between passes
    workers: Workers
    memory_bytes: int

    @classmethod
    def open(cls, settings: SearchSettings, stack: ExitStack) -> "Machines":
        memory_bytes, threads = parse_memory(settings.memory), settings.threads or available_cores()
        if settings.scheduler is not None:
            # The workers may have GPUs where this machine has none.
            backend = open_backend(
                "auto" if settings.backend == "cuda" else settings.backend, threads, memory_bytes
            )
            choice = settings.backend if isinstance(settings.backend, str) else backend.name
            client = stack.enter_context(connected(settings.scheduler, threads))
            return cls([backend], ClusterWorkers(client, choice, memory_bytes), memory_bytes)
        share = max(threads // max(len(settings.devices), 1), 1)
        backends = [
            open_backend("cuda", share, memory_bytes, device) if isinstance(device, int) else device
            for device in settings.devices
        ] or [open_backend(settings.backend, threads, memory_bytes)]
        if backends[0].name == "cpu" and backends[0].threads > 1:
            stack.enter_context(compiling_ahead(_LATER_KERNELS[settings.depth]))
        return cls(backends, LocalWorkers(backends), memory_bytes)

    def runner(self, database: Database, checkpoint: Checkpoint | None) -> Runner:
        return Runner(self.backends[0], database, self.memory_bytes, self.workers, checkpoint)

    def description(self) -> str:
        if isinstance(self.workers, ClusterWorkers):
            return self.workers.description()
        return f"{self.backends[0].name} ({'; '.join(backend.reason for backend in self.backends)})"
