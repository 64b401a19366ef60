"""Places a chromosome's alleles in its transcripts."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from gpusearch.database.genetic_codes import BASE_SETS
from gpusearch.database.transcripts import Chromosome, Transcript, reverse_complement
from gpusearch.database.vcf import Allele

_SPLICE_SITE_BASES = 2
_FARTHEST_SLIDE = 100  # bases by which an indel in a repeat is moved to find a place inside an exon


class TranscriptEdit(NamedTuple):
    """An allele in a transcript: `bases` replace the positions start:end."""

    start: int
    end: int
    bases: bytes
    label: str  # name:position:REF>ALT
    copies: int  # these three are the allele's
    phase_set: str
    line: int

    @property
    def shift(self) -> int:
        return len(self.bases) - (self.end - self.start)

    def overlaps(self, start: int, end: int) -> bool:
        return self.start < end and start < self.end

    def excludes(self, other: "TranscriptEdit") -> bool:
        """Whether no chromosome can carry both."""
        if self.overlaps(other.start, other.end) or self[:2] == other[:2]:
            return True
        if self.line == other.line:  # A base that the ribosome reads twice gives two edits of one allele.
            return self.label != other.label
        return bool(self.phase_set) and self.phase_set == other.phase_set and not self.copies & other.copies

    def implies(self, other: "TranscriptEdit") -> bool:
        """Whether the phasing puts `other` on every chromosome that carries this one."""
        is_phased = bool(self.phase_set) and self.phase_set == other.phase_set
        return is_phased and not self.copies & ~other.copies


class AllelePlacer:
    def __init__(self, chromosome: Chromosome, alleles: list[Allele]) -> None:
        self._chromosome, self._alleles = chromosome, alleles
        self._starts = [allele.start for allele in alleles]
        self._reach = list(accumulate((allele.start + len(allele.ref) for allele in alleles), max))
        self._in_exons: set[int] = set()
        self._at_splice_sites: set[int] = set()

    def edits(self, transcript: Transcript) -> list[TranscriptEdit]:
        """Return the alleles that lie within the exons of a coding transcript, from its 5' end."""
        found: dict[tuple[int, int, bytes], TranscriptEdit] = {}
        for position, low, high in transcript.placed_exons():
            first = bisect_left(self._reach, low - _FARTHEST_SLIDE)
            for index in range(first, bisect_right(self._starts, high + _FARTHEST_SLIDE)):
                allele = self._alleles[index]
                places = [
                    (position + high - end, position + high - start, reverse_complement(bases))
                    if transcript.strand == "-"
                    else (position + start - low, position + end - low, bases)
                    for start, end, bases in self._equivalent_places(allele)
                    if low <= start and end <= high
                ]
                if not places:
                    start, end, _ = next(self._equivalent_places(allele))
                    if start < high + _SPLICE_SITE_BASES and low - _SPLICE_SITE_BASES < end:
                        self._at_splice_sites.add(index)
                    continue
                # An indel that can be written in the 5' UTR leaves the start codon and the frame intact.
                place = min(places)
                if place[0] < transcript.coding.start + 3 and place[1] > transcript.coding.start:
                    place = max(places)
                label = f"{self._chromosome.name}:{allele.start + 1}:{allele.ref}>{allele.alt}"
                found.setdefault(
                    place, TranscriptEdit(*place, label, allele.copies, allele.phase_set, allele.line)
                )
                if place[0] < transcript.length + 3:
                    self._in_exons.add(index)
        return sorted(found.values())

    def count_unused(self, unused: Counter[str]) -> int:
        """Count the alleles that no transcript took, and return the number of the others."""
        at_sites = len(self._at_splice_sites - self._in_exons)
        unused["variants change a splice site or the edge of an exon"] += at_sites
        outside = len(self._alleles) - len(self._in_exons) - at_sites
        unused["variants lie outside the exons of coding transcripts"] += outside
        return len(self._in_exons)

    def _equivalent_places(self, allele: Allele) -> Iterator[tuple[int, int, bytes]]:
        """Yield the allele without the bases that REF and ALT share, at each equivalent place."""
        start, ref, alt = allele.start, allele.ref, allele.alt
        shared = shared_prefix(ref[::-1].encode(), alt[::-1].encode()) if len(ref) + len(alt) > 2 else 0
        ref, alt = ref[: len(ref) - shared], alt[: len(alt) - shared]
        shared = shared_prefix(ref.encode(), alt.encode())
        start, removed, added = start + shared, len(ref) - shared, alt[shared:].encode().translate(BASE_SETS)
        yield start, start + removed, added
        if removed and added:
            return
        genome = self._chromosome.bases
        unit = moving = added or genome[start : start + removed]
        for at in range(start + 1, min(start + _FARTHEST_SLIDE, len(genome) - removed) + 1):
            if genome[at + removed - 1] != moving[0]:
                break
            moving = moving[1:] + moving[:1]
            yield at, at + removed, b"" if removed else moving
        for at in range(start - 1, max(start - _FARTHEST_SLIDE, 0) - 1, -1):
            if genome[at] != unit[-1]:
                break
            unit = unit[-1:] + unit[:-1]
            yield at, at + removed, b"" if removed else unit


def shared_prefix(one: bytes, other: bytes) -> int:
    length = min(len(one), len(other))
    difference = int.from_bytes(one[:length], "big") ^ int.from_bytes(other[:length], "big")
    return length - (difference.bit_length() + 7) // 8
