"""Writes the proteins of a genome and a sample as FASTA, for other search engines."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.annotation import Annotation
from gpusearch.database.fasta import Entry
from gpusearch.database.peptide_origin import EntryKind
from gpusearch.database.sample_proteome import SampleProteome
from gpusearch.errors import InputError
from gpusearch.execution.progress import stage
from gpusearch.results.fasta_files import fasta_record

_SHORTEST_PART = 5  # residues
_SUFFIXES = {EntryKind.VARIANT: "var", EntryKind.JUNCTION: "junction", EntryKind.NONCODING: "orf"}


@dataclass(frozen=True)
class ProteinsJob:
    genome: list[str]
    annotation: str
    variants: str | None
    sample: str | None
    junctions: list[str]
    genetic_codes: dict[str, int]
    enzyme: Enzyme
    max_length: int
    noncoding: bool

    def write(self, folder: Path) -> str:
        with stage("translating the transcripts"):
            proteome = SampleProteome(
                self.genome,
                annotation=Annotation(self.annotation),
                variants=self.variants,
                sample=self.sample,
                junctions=self.junctions,
                genetic_codes=self.genetic_codes,
                enzyme=self.enzyme,
                max_length=self.max_length,
                noncoding=self.noncoding,
                whole_proteins=True,
            )
        counts: Counter[str] = Counter()
        with (folder / "proteins.fasta").open("wb") as file, stage("writing"):
            for kind in EntryKind:
                for name, description, residues in _records(proteome, kind):
                    file.write(fasta_record(f"{name} {description}".rstrip(), residues))
                    counts[kind.value] += 1
        if not counts:
            raise InputError(
                f"{self.annotation}: holds no CDS that can be translated; --noncoding translates transcripts "
                "in three frames"
            )
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
        return "\n".join([f"Entries: {kinds}", *proteome.notes()])


def _records(proteome: SampleProteome, kind: EntryKind) -> Iterator[tuple[str, str, bytes]]:
    """Yield the name, description and residues of each FASTA entry of a kind."""
    uses: Counter[str] = Counter()
    for number, entry in enumerate(proteome.entries(kind)):
        if kind is EntryKind.KNOWN:
            yield entry.name, entry.description, entry.sequence
            continue
        description, parts = entry.description, [entry.sequence]
        if kind is EntryKind.NONCODING:
            parts = [frame.strip(b"X") for frame in entry.sequence.split(b"*")]
        elif kind is EntryKind.JUNCTION or not proteome.is_whole_protein(number):
            first, last = _between_sites(proteome, entry)
            parts = [entry.sequence[first:last]]
            if kind is EntryKind.VARIANT:
                description += f" residues={entry.offset + first + 1}-{entry.offset + last}"
        if kind is EntryKind.VARIANT:
            changes = proteome.changes(number)
            description += f" changes={';'.join(change.name for change in changes)}"
            description += f" variants={';'.join(label for change in changes for label in change.variants)}"
        for part in parts:
            if len(part) >= _SHORTEST_PART or (kind is EntryKind.VARIANT and part):
                uses[entry.name] += 1
                yield f"{entry.name}_{_SUFFIXES[kind]}{uses[entry.name]}", description.strip(), part


def _between_sites(proteome: SampleProteome, entry: Entry) -> tuple[int, int]:
    """Other engines take an entry's ends for termini, so a window loses the residue beyond each last site."""
    first, last = 0, len(entry.sequence)
    if entry.open_start and proteome.cutter.sites(entry.sequence, 1, 1):
        first += 1
    if entry.open_end and proteome.cutter.sites(entry.sequence, last - 1, last - 1):
        last -= 1
    return first, last
