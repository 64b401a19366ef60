"""Finds every occurrence of given peptides in the target sequences."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE, encode
from gpusearch.compiled import Array, hot, int64, uint64
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import may_start_protein
from gpusearch.database.sequences import Chunk
from gpusearch.records import stored_as

_LONGEST_KMER = 7
_BUCKETS_PER_PEPTIDE = 32  # so few are used that most positions are ruled out by one lookup
_MOST_BUCKET_BITS = 21
_FACTOR = np.uint64(0x9E3779B97F4A7C15)


@stored_as("Occurrences")
class Occurrences(NamedTuple):
    peptide: Array
    position: Array
    nonenzymatic_ends: Array  # how many of the two ends lie off the enzyme's sites
    before: Array  # the codes on either side
    after: Array

    def joined(self, other: "Occurrences") -> "Occurrences":
        return Occurrences(*map(np.concatenate, zip(self, other, strict=True)))

    def best(self, most: int) -> "Occurrences":
        """Keep each peptide's first `most` occurrences, sorted by nonenzymatic ends and then by position."""
        order = np.lexsort((self.position, self.nonenzymatic_ends, self.peptide))
        place = np.arange(len(order)) - np.searchsorted(self.peptide[order], self.peptide[order])
        return Occurrences(*(column[order[place < most]] for column in self))


@stored_as("PeptideSet")
class PeptideSet(NamedTuple):
    """A hash table of peptides, with I equal to L, keyed by their first residues."""

    codes: Array
    offsets: Array
    kmer_length: int
    bucket_shift: int
    head: Array
    following: Array

    @classmethod
    def of(cls, peptides: list[str]) -> "PeptideSet":
        lengths = [len(peptide) for peptide in peptides]
        offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        codes, kmer_length = SAME_MASS_CODE[encode("".join(peptides))], min([_LONGEST_KMER, *lengths])
        kmers = np.zeros(len(peptides), np.uint64)
        for at in range(kmer_length):
            kmers = kmers << np.uint64(5) | codes[offsets[:-1] + at]
        bits = min((_BUCKETS_PER_PEPTIDE * max(len(peptides), 1)).bit_length(), _MOST_BUCKET_BITS)
        head, following = np.full(1 << bits, -1, np.int32), np.full(len(peptides), -1, np.int32)
        buckets = kmers * _FACTOR >> np.uint64(64 - bits)
        order = np.argsort(buckets, kind="stable")
        head[buckets[order[::-1]]] = order[::-1]
        shared = buckets[order[1:]] == buckets[order[:-1]]
        following[order[:-1][shared]] = order[1:][shared]
        return cls(codes, offsets, kmer_length, 64 - bits, head, following)

    def find(self, chunk: Chunk, most: int) -> tuple[Occurrences, Array]:
        """Return each peptide's first `most` occurrences by nonenzymatic ends, and the counts of all."""
        capacity = 4 * len(self.following) + 1024
        while True:
            found = np.empty((capacity, 5), np.int64)
            counts = np.zeros((len(self.following), 3), np.int64)
            first, last, is_used = chunk.owned.start, chunk.owned.stop, self.head >= 0
            count = _find(chunk.targets, first, last, chunk.is_genome, self, is_used, most, counts, found)
            if count <= capacity:
                peptide, place, *rest = found[:count].T
                return Occurrences(peptide, chunk.positions(place), *rest), counts
            capacity = count


@hot
def _find(
    residues: Array, first: int, last: int, is_genome: bool, wanted: PeptideSet, is_used: Array, most: int,
    counts: Array, found: Array,
) -> int:  # fmt: skip
    count, kmer, mask = 0, uint64(0), uint64((1 << 5 * wanted.kmer_length) - 1)
    for end in range(uint64(first), uint64(last + wanted.kmer_length - 1)):
        kmer = kmer << uint64(5) | uint64(SAME_MASS_CODE[uint64(residues[end] & CODE_MASK)])
        bucket = (kmer & mask) * _FACTOR >> uint64(wanted.bucket_shift)
        if not is_used[bucket]:
            continue
        start = int64(end) - wanted.kmer_length + 1
        if start < first:
            continue
        peptide = wanted.head[bucket]
        while peptide >= 0:
            offset, length, same = (
                wanted.offsets[peptide],
                wanted.offsets[peptide + 1] - wanted.offsets[peptide],
                0,
            )
            while (
                same < length
                and SAME_MASS_CODE[residues[start + same] & CODE_MASK] == wanted.codes[offset + same]
            ):
                same += 1
            if same == length:
                nonenzymatic_start = residues[start] < CUT and not may_start_protein(
                    residues, start, is_genome
                )
                nonenzymatic_ends = nonenzymatic_start + (residues[start + length] < CUT)
                counts[peptide, nonenzymatic_ends] += 1
                if count < len(found):
                    found[count, 0], found[count, 1], found[count, 2] = peptide, start, nonenzymatic_ends
                    found[count, 3] = residues[start - 1] & CODE_MASK
                    found[count, 4] = residues[start + length] & CODE_MASK
                count += counts[peptide, nonenzymatic_ends] <= most
            peptide = wanted.following[peptide]
    return count
