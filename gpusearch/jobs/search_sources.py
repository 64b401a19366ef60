"""The databases that a search looks in: known proteins, a genome, or both."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusearch.database.annotation import Annotation
from gpusearch.database.genetic_codes import parse_genetic_codes
from gpusearch.database.genome import Genome
from gpusearch.database.sequences import Database
from gpusearch.execution.checkpoints import Checkpoint
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.psms.schema import Loci, Origins, Source
from gpusearch.results.summary import counted
from gpusearch.spectra.store import SpectrumStore
from gpusearch.tiers.context import Candidates, SearchContext
from gpusearch.tiers.loci import map_to_genome, without_loci
from gpusearch.tiers.origins import allowed_nonenzymatic_ends, map_to_proteins

# Settings that change no result, or for which a checksum of the content stands.
_NOT_OF_THE_JOB = {"backend", "threads", "memory", "devices", "fdr", "annotation"}
_NOT_OF_THE_JOB |= {"spectra", "db", "contaminants", "genome"}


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
    def databases(self) -> dict[Source, Database]:
        """They are in the order of `Source`, since the first of two equal PSMs wins."""
        every = {Source.PROTEINS: self.proteins, Source.GENOME: self.genome}
        return {source: database for source, database in every.items() if database}

    @property
    def size(self) -> int:
        return sum(database.size for database in self.databases.values())

    def for_learning(self, settings: SearchSettings) -> Database:
        """Return the database for the calibration pass, which needs some true PSMs and not a whole genome."""
        if self.genome and settings.refit and not settings.db:
            return self.genome.likely_genes()
        return next(iter(self.databases.values()))

    @property
    def own_decoys(self) -> int:
        """The decoys for each target that the FASTA files bring themselves, or 0."""
        return self.proteins.own_decoys if self.proteins else 0

    @property
    def locus_columns(self) -> list[str]:
        """The columns of `Loci` that have a meaning for these databases."""
        return ["locus", "locus_count", "novel"] * bool(self.genome) + ["novel_class"] * bool(self.annotation)

    @property
    def claim_columns(self) -> list[str]:
        """The later columns of `Loci` that have a meaning for these databases."""
        return ["peptide_class", "blocks"] * bool(self.genome)

    def origins(self, searches: Sequence[SearchContext], candidates: Candidates) -> tuple[Origins, Loci]:
        """Map candidates to their proteins and loci. There is one of `searches` for each of `databases`."""
        ends, first = searches[0].space.rules.nonenzymatic_ends, searches[0].runner
        if self.genome:
            proteins = first if self.proteins else None
            return map_to_genome(proteins, searches[-1].runner, candidates, ends, self.annotation)
        allowed = allowed_nonenzymatic_ends(candidates.tier, ends)
        return map_to_proteins(first, candidates.db_peptide, candidates, allowed), without_loci(
            len(candidates)
        )

    def genome_note(self, settings: SearchSettings) -> str:
        assert self.genome
        codes = ", ".join(map(str, np.atleast_1d(settings.genetic_code)))
        return (
            f"Genome: {counted(sum(self.genome.lengths), 'base')} in "
            f"{counted(len(self.genome.names), 'sequence')}, genetic code {codes}"
            f"{'' if settings.db else '; with no --db, all its peptides count as novel'}."
        )

    def checkpoint(self, settings: SearchSettings, spectra: SpectrumStore) -> Checkpoint | None:
        def describe() -> dict[str, Any]:
            return {
                **{
                    name: value
                    for name, value in settings.as_written().items()
                    if name not in _NOT_OF_THE_JOB
                },
                "spectra": spectra.checksum,
                "db": self.proteins and self.proteins.checksum,
                "genome": self.genome and self.genome.checksum,
            }

        return None if settings.checkpoint is None else Checkpoint(settings.checkpoint, describe)
