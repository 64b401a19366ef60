"""What is known of a stretch of an entry that a genome and its annotation spell."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple


class EntryKind(Enum):
    KNOWN = "known"  # an annotated protein, whole
    VARIANT = "variant"  # a window of an annotated protein with the sample's variants
    JUNCTION = "junction"  # a window across an intron that the annotation lacks
    NONCODING = "noncoding"  # the open reading frames of a transcript's UTRs, or of one with no CDS


class ProteinChange(NamedTuple):
    """What one variant does to the reference protein, or several that share a codon or a shifted frame."""

    name: str  # such as I105V, Q20*, K7del, K7_L8insA, E25fs, *300Qext, M1? or M1ext-12
    consequence: str  # such as missense, frameshift, stop_gained or inframe_deletion
    variants: tuple[str, ...]  # name:position:REF>ALT
    position: int  # of the first changed residue in the reference protein, from 1
    # The changed residues in the peptide, from 0; for a deletion, the two that it joins. There are none if
    # the change lies beside the peptide and only makes its cleavage site or its terminus.
    residues: tuple[int, ...]


@dataclass(frozen=True)
class PeptideOrigin:
    chromosome: str  # as the genome names it
    strand: str
    blocks: tuple[tuple[int, int], ...]  # ascending; bases are counted from 1 and inclusive
    gene: str
    transcript: str
    protein: str  # the name of the annotated protein, or "" outside one
    start: int  # the first residue's position in that protein as the sample has it, from 1, or 0
    # The rest is empty for a stretch of a window that the reference spells as well.
    changes: tuple[ProteinChange, ...] = ()
    junctions: tuple[str, ...] = ()  # name:start-end:strand, the intron's first and last base
    reference_peptide: str = ""  # the same stretch of the reference protein, out to its cleavage sites
    reference_protein: str = ""  # its whole sequence

    @property
    def variants(self) -> tuple[str, ...]:
        """The variants that the stretch shows or needs, as name:position:REF>ALT."""
        return tuple(dict.fromkeys(variant for change in self.changes for variant in change.variants))

    @property
    def blocks_text(self) -> str:
        return f"{self.chromosome}:{','.join(f'{start}-{end}' for start, end in self.blocks)}:{self.strand}"


class Blocks(NamedTuple):
    """One place in the column `blocks`: ascending stretches of bases, counted from 1 and inclusive."""

    chromosome: str
    spans: tuple[tuple[int, int], ...]
    strand: str

    @classmethod
    def parse(cls, text: str) -> "Blocks":
        chromosome, listed, strand = text.rsplit(":", 2)
        pairs = (span.split("-") for span in listed.split(","))
        return cls(chromosome, tuple((int(start), int(end)) for start, end in pairs), strand)

    @property
    def start(self) -> int:
        return self.spans[0][0]

    @property
    def end(self) -> int:
        return self.spans[-1][1]
