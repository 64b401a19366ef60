"""A transcript's spliced bases, their translation, and the way back from them to the genome.

Bases are coded as in `genetic_codes.BASE_SETS`. A position in a transcript counts from 0 at its 5' end.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import decode
from gpusearch.compiled import Array
from gpusearch.database.genetic_codes import BASE_SETS, codon_table, is_genetic_code, start_codons
from gpusearch.database.gff import Part, Span, TranscriptModel
from gpusearch.database.sequence_names import MITOCHONDRION, name_key

ATG = b"ATG".translate(BASE_SETS)

_TGA = b"TGA".translate(BASE_SETS)
_COMPLEMENT = bytes(int(f"{code & 15:04b}"[::-1], 2) for code in range(256))
_READ_THROUGH_BASES = 1500  # read from the genome after a lost stop, where no 3' UTR is annotated
_VERTEBRATE_MITOCHONDRIAL = 2
_MOST_SELENOCYSTEINES = 10  # as in human selenoprotein P


class Chromosome(NamedTuple):
    """One sequence of the genome."""

    name: str
    bases: bytes
    genetic_code: int
    is_circular: bool = False

    def spliced(self, exons: Sequence[Span], strand: str) -> bytes:
        """Return the bases of ascending exons, as the strand reads them."""
        bases, size = self.bases, len(self.bases)
        joined = b"".join(
            bases[start:end] if end <= size else bases[start:] + bases[max(start - size, 0) : end - size]
            for start, end in exons
        )
        return reverse_complement(joined) if strand == "-" else joined


class CodingSequence(NamedTuple):
    start: int  # the first whole codon
    end: int  # after the last residue's codon
    has_start: bool  # it begins with a start codon, which is read as Met
    has_stop: bool  # a stop codon follows
    is_cut_short: bool  # the protein goes on beyond what is annotated
    recoded: tuple[tuple[int, int], ...]  # the stop codons inside it, and the letter that each is read as


@dataclass(frozen=True, slots=True)
class Transcript:
    name: str
    protein_name: str
    gene: str
    chromosome: str
    strand: str
    exons: tuple[Span, ...]  # ascending
    bases: bytes
    length: int  # as annotated; any further bases are only read after a lost stop or a frameshift
    genetic_code: int
    cds: CodingSequence | None = None

    @property
    def coding(self) -> CodingSequence:
        """The CDS of a transcript that is known to have one."""
        assert self.cds
        return self.cds

    def protein(self) -> bytes:
        assert self.cds
        residues = bytearray(translate(self.bases[self.cds.start : self.cds.end], self.genetic_code))
        for position, letter in self.cds.recoded:
            residues[(position - self.cds.start) // 3] = letter
        if self.cds.has_start:
            residues[0] = ord("M")
        return bytes(residues)

    def placed_exons(self) -> Iterator[tuple[int, int, int]]:
        """Yield each exon's position in the transcript, and its start and end on the genome."""
        position = 0
        for start, end in self.exons[:: -1 if self.strand == "-" else 1]:
            yield position, start, end
            position += end - start

    def position_of(self, base: int) -> int | None:
        """Return the position in the transcript of a base of the genome, or None if no exon holds it."""
        for position, start, end in self.placed_exons():
            if start <= base < end:
                return position + (end - 1 - base if self.strand == "-" else base - start)
        return None

    def spans(self, first: int, last: int) -> list[Span]:
        """Return the ascending stretches of the genome that spell the positions first:last."""
        found = []
        for position, start, end in self.placed_exons():
            low, high = max(first - position, 0), min(last - position, end - start)
            if low < high:
                found.append((end - high, end - low) if self.strand == "-" else (start + low, start + high))
        return sorted(found)


class UnusableTranscriptError(Exception):
    """The message is the cause under which the transcript is counted."""


def reverse_complement(bases: bytes) -> bytes:
    return bases[::-1].translate(_COMPLEMENT)


def translate(bases: bytes, genetic_code: int) -> bytes:
    """Return the letters of all whole codons, with `*` for a stop."""
    codes = np.frombuffer(bases, np.uint8, len(bases) // 3 * 3)
    codons = codes[::3].astype(np.uint16) << 8 | (codes[1::3] << 4 | codes[2::3])
    return _letter_table(genetic_code).take(codons).tobytes()


@cache
def _letter_table(genetic_code: int) -> Array:
    return np.frombuffer(decode(codon_table(genetic_code)).encode(), np.uint8)


def genetic_code_of(models: Sequence[TranscriptModel], chromosome: Chromosome) -> int:
    """Return the code for a sequence that the user gave none of its own.

    The annotation's `transl_table` decides. Otherwise a mitochondrion gets the vertebrate code, unless that
    puts a stop codon into one of its genes.
    """
    stated = Counter(model.genetic_code for model in models if is_genetic_code(model.genetic_code))
    if stated:
        return stated.most_common(1)[0][0]
    if chromosome.genetic_code != 1 or name_key(chromosome.name) != MITOCHONDRION:
        return chromosome.genetic_code
    genes = [
        chromosome.spliced(coding, model.strand)[model.phase :]
        for model in models
        if (coding := model.spans(Part.CDS))
    ]
    fits = genes and not any(b"*" in translate(gene, _VERTEBRATE_MITOCHONDRIAL)[:-1] for gene in genes)
    return _VERTEBRATE_MITOCHONDRIAL if fits else 1


def merged(spans: Sequence[Span]) -> list[Span]:
    """Join ascending spans that touch. Those that overlap stay apart: they mark a ribosomal frameshift."""
    joined: list[Span] = []
    for start, end in spans:
        if joined and joined[-1][1] == start:
            start = joined.pop()[0]
        joined.append((start, end))
    return joined


def transcripts_of(model: TranscriptModel, chromosome: Chromosome) -> list[Transcript]:
    """Return the model's transcript, or one for each strand if its strand is unknown."""
    if model.strand == "?":
        raise UnusableTranscriptError("have parts on both strands")
    start, end = model.extent
    if start < 0 or end > len(chromosome.bases) * (1 + chromosome.is_circular):
        raise UnusableTranscriptError("reach beyond the end of their sequence")
    coding = model.spans(Part.CDS)
    exons = model.spans(Part.EXON) or model.spans(Part.UTR, Part.STOP_CODON)
    if coding and not model.is_pseudogene:
        return [_coding_transcript(model, chromosome, coding, exons)]
    if not (exons := merged(model.spans(Part.EXON) or coding)):
        raise UnusableTranscriptError("have neither an exon nor a CDS")
    strands = "+-" if model.strand == "." else model.strand
    return [_transcript(model, chromosome, exons, strand) for strand in strands]


def _transcript(model: TranscriptModel, chromosome: Chromosome, exons: list[Span], strand: str) -> Transcript:
    bases = chromosome.spliced(exons, strand)
    return Transcript(
        name=model.name,
        protein_name=model.protein or model.name,
        gene=model.gene,
        chromosome=chromosome.name,
        strand=strand,
        exons=tuple(exons),
        bases=bases,
        length=len(bases),
        genetic_code=chromosome.genetic_code,
    )


def _coding_transcript(
    model: TranscriptModel, chromosome: Chromosome, coding: list[Span], exons: list[Span]
) -> Transcript:
    low, high = coding[0][0], coding[-1][1]
    below = _union([(start, min(end, low)) for start, end in exons if start < low])
    above = _union([(max(start, high), end) for start, end in exons if end > high])
    leader, trailer = (sum(end - start for start, end in side) for side in (below, above))
    annotated = merged([*below, *coding, *above])
    spans, added = annotated.copy(), 0
    if model.strand == "-":
        leader, trailer = trailer, leader
    if trailer <= 3 and model.strand == "-":
        added = min(_READ_THROUGH_BASES, spans[0][0])
        spans[0] = (spans[0][0] - added, spans[0][1])
    elif trailer <= 3:
        added = max(min(_READ_THROUGH_BASES, len(chromosome.bases) - spans[-1][1]), 0)
        spans[-1] = (spans[-1][0], spans[-1][1] + added)
    transcript = _transcript(model, chromosome, spans, model.strand)
    length = transcript.length - added
    cds = _coding_sequence(model, transcript, leader, length - trailer, is_spliced=len(coding) > 1)
    if not cds.has_stop:
        return replace(_transcript(model, chromosome, annotated, model.strand), cds=cds)
    return replace(transcript, length=length, cds=cds)


def _union(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            start, end = joined[-1][0], max(joined.pop()[1], end)
        joined.append((start, end))
    return joined


def _coding_sequence(
    model: TranscriptModel, transcript: Transcript, first: int, last: int, is_spliced: bool
) -> CodingSequence:
    """GFF3 counts the stop codon as part of the CDS and GTF does not, so the bases decide."""
    bases, code, start = transcript.bases, transcript.genetic_code, first + model.phase
    residues = translate(bases[start:last], code).removesuffix(b"*")
    if not residues:
        raise UnusableTranscriptError("have a CDS without a whole codon")
    if not residues.strip(b"X"):  # as in the pseudoautosomal regions of human Y
        raise UnusableTranscriptError("have a CDS of bases that are unknown or masked")
    end = start + 3 * len(residues)
    has_stop = translate(bases[end : end + 3], code) == b"*"
    # The poly(A) tail completes a mitochondrial T or TA to a stop codon.
    has_tailed_stop = code not in (1, 11) and bases[end:last] in (_TGA[:1], _TGA[::2])
    codon = bases[start : start + 3]
    # In the standard code, a CDS that begins with CTG or TTG at the transcript's edge is mostly a fragment.
    is_whole = not model.lacks_start and start == first
    is_whole &= code != 1 or first > 0 or bool(model.spans(Part.START_CODON))
    has_start = (codon == ATG and not model.lacks_start) or (is_whole and codon in start_codons(code))

    recoded = []
    if b"*" in residues:
        stops = [start + 3 * index for index, letter in enumerate(residues) if letter == ord("*")]
        marked = [*model.recoded, *((low, "U") for low, _ in model.spans(Part.SELENOCYSTEINE))]
        letters = {transcript.position_of(low + 2 * (model.strand == "-")): letter for low, letter in marked}
        # Ensembl's GFF3 does not mark selenocysteine.
        is_selenoprotein = is_spliced and len(stops) <= _MOST_SELENOCYSTEINES
        is_selenoprotein &= name_key(transcript.chromosome) != MITOCHONDRION
        is_selenoprotein &= all(bases[stop : stop + 3] == _TGA for stop in stops)
        recoded = [(stop, ord(letters.get(stop, "U" if is_selenoprotein else "X"))) for stop in stops]
    return CodingSequence(start, end, has_start, has_stop, not (has_stop or has_tailed_stop), tuple(recoded))
