"""Finds every place where given peptides stand in the targets."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE, encode
from gpusearch.compiled import Array, jit
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import starts_protein
from gpusearch.database.sequences import Chunk

_LONGEST_WORD = 7
_BUCKET_BITS = 20
_FACTOR = np.uint64(0x9E3779B97F4A7C15)


class Occurrences(NamedTuple):
    peptide: Array
    position: Array
    loose_ends: Array  # how many of the two ends lie off the enzyme's sites
    before: Array  # the codes on either side
    after: Array


class PeptideSet(NamedTuple):
    """Peptides, I as L, chained by the hash of their first residues."""

    codes: Array
    offsets: Array
    word_length: int
    head: Array
    following: Array

    @classmethod
    def of(cls, peptides: list[str]) -> "PeptideSet":
        lengths = [len(peptide) for peptide in peptides]
        offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        codes, word_length = SAME_MASS_CODE[encode("".join(peptides))], min([_LONGEST_WORD, *lengths])
        words = np.zeros(len(peptides), np.uint64)
        for at in range(word_length):
            words = words << np.uint64(5) | codes[offsets[:-1] + at]
        head, following = np.full(1 << _BUCKET_BITS, -1, np.int32), np.full(len(peptides), -1, np.int32)
        buckets = words * _FACTOR >> np.uint64(64 - _BUCKET_BITS)
        order = np.argsort(buckets, kind="stable")
        head[buckets[order[::-1]]] = order[::-1]
        shared = buckets[order[1:]] == buckets[order[:-1]]
        following[order[:-1][shared]] = order[1:][shared]
        return cls(codes, offsets, word_length, head, following)

    def find(self, chunk: Chunk) -> Occurrences:
        capacity = 4 * len(self.following) + 1024
        while True:
            found = np.empty((capacity, 5), np.int64)
            count = _find(chunk.targets, chunk.owned.start, chunk.owned.stop, self, self.head >= 0, found)
            if count <= capacity:
                peptide, place, *rest = found[:count].T
                return Occurrences(peptide, chunk.positions(place), *rest)
            capacity = count


@jit
def _find(residues: Array, first: int, last: int, wanted: PeptideSet, is_used: Array, found: Array) -> int:
    count, word, mask = 0, np.uint64(0), np.uint64((1 << 5 * wanted.word_length) - 1)
    for end in range(first, last + wanted.word_length - 1):
        word = (word << np.uint64(5) | SAME_MASS_CODE[np.uint64(residues[np.uint64(end)] & CODE_MASK)]) & mask
        bucket, start = word * _FACTOR >> np.uint64(64 - _BUCKET_BITS), end - wanted.word_length + 1
        if not is_used[bucket] or start < first:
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
                if count < len(found):
                    loose_start = residues[start] < CUT and not starts_protein(residues, start)
                    found[count, 0], found[count, 1] = peptide, start
                    found[count, 2] = loose_start + (residues[start + length] < CUT)
                    found[count, 3] = residues[start - 1] & CODE_MASK
                    found[count, 4] = residues[start + length] & CODE_MASK
                count += 1
            peptide = wanted.following[peptide]
    return count
