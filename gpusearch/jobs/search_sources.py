"""What a search looks in, and what does the work."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.backends.ahead import compiling_ahead
from gpusearch.compiled import available_cores
from gpusearch.database.annotation import Annotation
from gpusearch.database.genetic_codes import parse_genetic_codes
from gpusearch.database.genome import Genome
from gpusearch.database.sequences import Database
from gpusearch.execution.checkpoints import Checkpoint
from gpusearch.execution.cluster import ClusterWorkers, connected
from gpusearch.execution.contents import checksum
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.passes import Runner
from gpusearch.execution.progress import stage
from gpusearch.execution.workers import LocalWorkers, Workers
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.results.columns import FEATURE_PREFIX
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.loci import trace_with_genome
from gpusearch.tiers.neighbours import neighbour_feature
from gpusearch.tiers.origins import trace
from gpusearch.tiers.ranking import Columns

_LONGEST_BY_CHANCE = 300  # codons of an open frame

# Settings that change no result, or for which a checksum of the content stands.
_NOT_OF_THE_JOB = {"backend", "threads", "memory", "devices", "fdr", "annotation"}
_NOT_OF_THE_JOB |= {"spectra", "db", "contaminants", "genome"}

# By depth: the kernels that a search comes to last, in the order in which it needs them.
_LATER_KERNELS = {
    "exact": ("digest", "exact", "score"),
    "shift": ("digest", "exact", "score", "shift_scan", "shift"),
    "homology": ("score", "extend", "align", "shift_scan", "shift"),
}


@dataclass(frozen=True, eq=False)
class Sources:
    proteins: Database | None
    genome: Genome | None
    annotation: Annotation | None

    @classmethod
    def read(cls, settings: SearchSettings) -> "Sources":
        proteins = genome = None
        annotation = Annotation(settings.annotation) if settings.annotation else None
        if settings.db or settings.contaminants:
            with stage("reading the database"):
                keep_decoys = settings.decoys is None and bool(settings.db)
                proteins = Database.from_fasta(
                    settings.db, settings.enzyme, settings.contaminants, keep_decoys
                )
        if settings.genome:
            with stage("translating the genome"):
                codes = parse_genetic_codes(settings.genetic_code)
                genome = Genome(settings.genome, settings.enzyme, codes)
            if annotation:
                annotation.check_names(genome.names)
        return cls(proteins, genome, annotation)

    @property
    def databases(self) -> list[Database]:
        """The proteins first, since the first of equal matches wins."""
        return [database for database in (self.proteins, self.genome) if database]

    @property
    def size(self) -> int:
        return sum(database.size for database in self.databases)

    def for_learning(self, settings: SearchSettings) -> Database:
        """What is learned from the run needs some true matches, not the whole of a genome."""
        if self.genome and settings.refit and not settings.db:
            return self.genome.likely_genes()
        return self.databases[0]

    def origins(self, runners: list[Runner], matches: pd.DataFrame, nonenzymatic_ends: int) -> Columns:
        """`runners` are those of `databases`."""
        if not self.genome:
            return trace(runners[0], matches, nonenzymatic_ends)
        proteins = runners[0] if self.proteins else None
        return trace_with_genome(proteins, runners[-1], matches, nonenzymatic_ends, self.annotation)

    def place_features(self, matches: pd.DataFrame) -> Columns:
        """For rescoring. A decoy lies where its target does, so these cannot tell the two apart."""
        names = ["neighbours", "open_frame"] if self.genome else ["neighbours"]
        features = {name: np.zeros(len(matches)) for name in names}
        for database in self.databases:
            is_here = matches["in_genome"].to_numpy() == database.is_genome
            if not is_here.any():
                continue
            here = matches[["position", "score"]][is_here]
            if isinstance(database, Genome):
                database, lengths = database.parted_at(here["position"].to_numpy())
                features["open_frame"][is_here] = np.log(lengths.clip(1, _LONGEST_BY_CHANCE))
            features["neighbours"][is_here] = neighbour_feature(here, database)
        return {FEATURE_PREFIX + name: column for name, column in features.items()}

    def checkpoint(self, settings: SearchSettings, spectra: StoredSpectra) -> Checkpoint | None:
        def describe() -> dict[str, Any]:
            return {
                **{
                    name: value
                    for name, value in settings.as_written().items()
                    if name not in _NOT_OF_THE_JOB
                },
                "spectra": checksum(spectra.peaks, spectra.precursor_mz, spectra.charges),
                "db": self.proteins and self.proteins.checksum,
                "genome": self.genome and self.genome.checksum,
            }

        return None if settings.checkpoint is None else Checkpoint(settings.checkpoint, describe)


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
