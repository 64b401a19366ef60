"""The databases that a search looks in: known proteins, and what a genome spells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.decoy_count import MOST_SPLICED_DECOYS, decoys_for_splicing, decoys_for_windows
from gpusearch.confidence.fdr_groups import DecoyCounts
from gpusearch.database.annotation import Annotation
from gpusearch.database.genetic_codes import has_common_starts, parse_genetic_codes
from gpusearch.database.genome import Genome
from gpusearch.database.mapped import PeffVariants, SampleEntries
from gpusearch.database.peptide_origin import EntryKind
from gpusearch.database.sequences import Database
from gpusearch.database.start_sites import StartSites
from gpusearch.database.strands import Strands
from gpusearch.errors import InputError
from gpusearch.execution.checkpoints import Checkpoint
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_settings import QUANTIFY_OPTIONS, SearchSettings
from gpusearch.psms.schema import CLASS_OF_SOURCE, Loci, Origins, PeptideClass, Source
from gpusearch.results.summary import counted
from gpusearch.spectra.store import SpectrumStore
from gpusearch.tiers.context import Candidates, SearchContext
from gpusearch.tiers.loci import map_candidates

if TYPE_CHECKING:
    from gpusearch.database.sample_proteome import SampleProteome

# Settings that change no result, or for which a checksum of the content stands.
_NOT_OF_THE_JOB = {"backend", "threads", "memory", "devices", "fdr", "annotation"}
_NOT_OF_THE_JOB |= {"spectra", "db", "contaminants", "genome", "variants", "junctions"}
_NOT_OF_THE_JOB |= {"quantify", *QUANTIFY_OPTIONS}
_SOURCE_OF_KIND = {
    EntryKind.KNOWN: Source.ANNOTATION,
    EntryKind.VARIANT: Source.VCF,
    EntryKind.NONCODING: Source.TRANSCRIPTS,
    EntryKind.JUNCTION: Source.JUNCTIONS,
}


@dataclass(frozen=True, eq=False)
class Sources:
    databases: dict[Source, Database]  # in the order of `Source`, since the first of two equal PSMs wins
    annotation: Annotation | None
    proteome: "SampleProteome | None"
    has_known_proteins: bool  # beside a genome alone, a few contaminants do not count as such
    has_genome: bool  # whether or not its six frames are searched
    looks_for_variants: bool  # or for junctions
    strands: Strands | None = None  # for --splicing

    @classmethod
    def read(cls, settings: SearchSettings) -> "Sources":
        annotation = Annotation(settings.annotation) if settings.annotation else None
        databases, proteome = _read_proteins(settings), None
        if annotation or settings.junctions:
            with stage("splicing the transcripts"):
                proteome = _read_sample_proteome(settings, annotation)
                for kind, source in _SOURCE_OF_KIND.items():
                    databases[source] = SampleEntries(settings.enzyme, proteome, kind)
        if settings.genome and settings.six_frames:
            databases |= _read_six_frames(settings)
        databases = {source: databases[source] for source in sorted(databases) if databases[source].size}
        if not databases:
            raise InputError(
                "six_frames: without them there is nothing to search; no transcript or junction is usable"
            )
        return cls(
            databases,
            annotation,
            proteome,
            has_known_proteins=bool(settings.db) or Source.ANNOTATION in databases,
            has_genome=bool(settings.genome),
            looks_for_variants=bool(settings.variants or settings.junctions or settings.splicing)
            or Source.PEFF in databases,
            strands=_read_strands(settings) if settings.splicing else None,
        )

    @property
    def proteins(self) -> Database | None:
        return self.databases.get(Source.PROTEINS)

    @property
    def genome(self) -> Genome | None:
        """The six frames, if they are searched."""
        genome = self.databases.get(Source.GENOME)
        return genome if isinstance(genome, Genome) else None

    @property
    def size(self) -> int:
        return sum(one.size for source, one in self.databases.items() if source != Source.START_CODONS)

    @property
    def residues_by_class(self) -> Array:
        """For each `PeptideClass`, the size of the databases that can give such a peptide."""
        sizes = np.array([self.databases[one].size if one in self.databases else 0 for one in Source])
        residues = np.bincount(CLASS_OF_SOURCE, sizes)
        residues[residues == 0] = sizes.sum()  # such a class gets its peptides from the other databases
        if self.strands:  # a false spliced peptide is half right, so only its decoys can count it
            residues[PeptideClass.JUNCTION] = np.nan
        return residues

    def for_learning(self, settings: SearchSettings) -> Database:
        """Return the database for the calibration pass, which needs some true PSMs and not a whole genome."""
        if self.has_known_proteins:
            known = (self.databases.get(Source.PROTEINS), self.databases.get(Source.ANNOTATION))
            return max(filter(None, known), key=lambda one: one.size)
        if self.genome and settings.refit:
            return self.genome.likely_genes()
        return (
            max(self.databases.values(), key=lambda one: one.size)
            if self.proteome
            else next(iter(self.databases.values()))
        )

    @property
    def own_decoys(self) -> int:
        """The decoys for each target that the FASTA files bring themselves, or 0."""
        return self.proteins.own_decoys if self.proteins else 0

    def decoy_counts(self, usual: int) -> DecoyCounts:
        def afforded(wanted: PeptideClass) -> int:
            sizes = (one.size for source, one in self.databases.items() if CLASS_OF_SOURCE[source] == wanted)
            return decoys_for_windows(sum(sizes))

        junction = afforded(PeptideClass.JUNCTION)
        if self.strands:  # one FDR group has one number of decoys
            junction = min(
                junction or MOST_SPLICED_DECOYS, decoys_for_splicing(self.strands.bases_per_strand)
            )
        return DecoyCounts(usual, afforded(PeptideClass.VARIANT), junction)

    @property
    def locus_columns(self) -> list[str]:
        """The columns of `Loci` that have a meaning for these databases."""
        return ["locus", "locus_count", "novel"] * self.has_genome + ["novel_class"] * bool(self.annotation)

    @property
    def claim_columns(self) -> list[str]:
        """The later columns of `Loci` that have a meaning for these databases."""
        names = ["peptide_class"] * (self.has_genome or self.looks_for_variants) + [
            "blocks"
        ] * self.has_genome
        return names + ["variants", "flanking_ions"] * self.looks_for_variants

    def origins(
        self, searches: Sequence[SearchContext], candidates: Candidates, usual_decoys: int
    ) -> tuple[Origins, Loci]:
        """Map candidates to their proteins and loci. There is one of `searches` for each of `databases`."""
        runners = {search.source: search.runner for search in searches}
        ends = searches[0].space.rules.nonenzymatic_ends
        return map_candidates(runners, candidates, ends, self.annotation, usual_decoys)

    def protein_info(self) -> dict[str, tuple[str, int]]:
        """Return each entry's description and length. A window has those of its protein."""
        info: dict[str, tuple[str, int]] = {}
        for database in reversed(self.databases.values()):
            info |= database.entries.protein_info()
        return info

    def protein_sequence(self, name: str) -> str:
        """Return the sequence of the first entry or reading frame of this name, if there is one."""
        return next(filter(None, (one.sequence_of(name) for one in self.databases.values())), "")

    def notes(self, settings: SearchSettings, decoys: DecoyCounts) -> list[str]:
        notes = []
        if sequences := self.genome or self.proteome:
            codes = ", ".join(map(str, np.atleast_1d(settings.genetic_code)))
            notes.append(
                f"Genome: {counted(sum(sequences.lengths), 'base')} in "
                f"{counted(len(sequences.names), 'sequence')}, genetic code {codes}"
                f"{'' if self.has_known_proteins else '; with no --db, all its peptides count as novel'}."
            )
        notes += self.proteome.notes() if self.proteome else []
        for name, count in (("Variant", decoys.variant), ("Junction", decoys.junction)):
            notes += [f"{name} peptides have {count} decoys for each target."] * (count > decoys.usual)
        return notes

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
                **{
                    name: self.databases[source].checksum
                    for name, source in (("variants", Source.VCF), ("junctions", Source.JUNCTIONS))
                    if source in self.databases
                },
            }

        return None if settings.checkpoint is None else Checkpoint(settings.checkpoint, describe)


def _read_proteins(settings: SearchSettings) -> dict[Source, Database]:
    if not (settings.db or settings.contaminants):
        return {}
    with stage("reading the database"):
        keep_decoys = settings.decoys is None and bool(settings.db)
        proteins = Database.from_fasta(settings.db, settings.enzyme, settings.contaminants, keep_decoys)
        if not any("\\Variant" in description for description in proteins.entries.descriptions):
            return {Source.PROTEINS: proteins}
        return {
            Source.PROTEINS: proteins,
            Source.PEFF: PeffVariants(settings.enzyme, settings.db, settings.contaminants),
        }


def _read_sample_proteome(settings: SearchSettings, annotation: Annotation | None) -> "SampleProteome":
    from gpusearch.database.sample_proteome import SampleProteome

    return SampleProteome(
        settings.genome,
        annotation=annotation,
        variants=settings.variants,
        sample=settings.sample,
        junctions=settings.junctions,
        genetic_codes=parse_genetic_codes(settings.genetic_code),
        enzyme=settings.enzyme,
        max_length=settings.max_length,
    )


def _read_strands(settings: SearchSettings) -> Strands:
    with stage("reading both strands"):
        return Strands(settings.genome, settings.enzyme, parse_genetic_codes(settings.genetic_code))


def _read_six_frames(settings: SearchSettings) -> dict[Source, Database]:
    codes = parse_genetic_codes(settings.genetic_code)
    with stage("translating the genome"):
        if not any(map(has_common_starts, codes.values())):
            return {Source.GENOME: Genome(settings.genome, settings.enzyme, codes)}
        start_sites = StartSites(settings.enzyme, settings.peptide_space().rules)
        genome = Genome(settings.genome, settings.enzyme, codes, start_sites)
        return {Source.GENOME: genome, Source.START_CODONS: start_sites}
