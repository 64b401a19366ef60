"""Finds where in a database each de novo read might belong, by k-mers, the two-hit rule and a prefilter."""

import numpy as np

from gpusearch.backends.interface.seed_reads import ONE_HIT, REACH, SCRAMBLE, TWO_HITS, KmerIndex, Seeds
from gpusearch.compiled import Array, in_threads, jit

_LOW_BITS = sum(1 << 5 * place for place in range(2 * REACH))
_RUN_STARTS = sum(1 << 5 * place for place in (0, 1, 2, 3, 6, 7, 8, 9))
_BEFORE, _AFTER = 1 << 5 * REACH, 1 << 5 * (REACH - 1)


def seed_reads(seeds: Seeds, kmers: KmerIndex, text: Array, kept: Array) -> Array:
    """Score the k-mer hits of each read without gaps.

    A hit is a 3-mer that the read and the text share, at residue i and position p, unless the residues before
    it agree too. Unless the residues after it agree, TWO_HITS asks for three in a row that agree within REACH
    of it, and SECONDED asks for any two.

        score = max over ranges of k that hold the 3-mer of the sum of profile(i + k, text[p + k])
        key   = 2³² · score + hash(p - i)

    The largest keys are kept. A score below 1 never is.
    """
    kept = kept.copy()
    in_threads(_seed, len(kept), *seeds, *kmers[:3], text, kept, grain=8)
    return kept


@jit
def _seed(
    first: int, last: int,
    offsets: Array, kmer: Array, context: Array, profile: Array, rule: Array,
    kmer_offsets: Array, places: Array, contexts: Array, text: Array, kept: Array,
) -> None:  # fmt: skip
    """Update the rows `first:last` of `kept`. The arrays before `text` are from `Seeds` and `KmerIndex`."""
    top = kept.shape[1]
    for read in range(first, last):
        start, stop = offsets[read], offsets[read + 1]
        needs = rule[read]
        for at in range(start, stop):
            if kmer[at] < 0:
                continue
            for hit in range(kmer_offsets[kmer[at]], kmer_offsets[kmer[at] + 1]):
                differ = contexts[np.uint32(hit)] ^ context[at]
                same = ~(differ | differ >> 1 | differ >> 2 | differ >> 3 | differ >> 4) & _LOW_BITS
                second_hit = same & (_AFTER | (same >> 5 & same >> 10 & _RUN_STARTS))
                evidence = (
                    second_hit if needs == TWO_HITS else same & (same - 1 | _AFTER) | (needs == ONE_HIT)
                )
                if evidence * (same & _BEFORE == 0) == 0:
                    continue
                shift = places[np.uint32(hit)] - at
                total = left = 0
                for i in range(at - 1, start - 1, -1):
                    total += profile[np.uint32(i), text[np.uint32(i + shift)]]
                    left = max(left, total)
                total = right = 0
                for i in range(at + 3, stop):
                    total += profile[np.uint32(i), text[np.uint32(i + shift)]]
                    right = max(right, total)
                score = left + right
                for i in range(at, at + 3):
                    score += profile[np.uint32(i), text[np.uint32(i + shift)]]
                key = score << 32 | (start + shift) * SCRAMBLE & 0xFFFFFFFF
                if key > kept[read, 0] and score > 0:
                    slot = 0
                    while slot + 1 < top and kept[read, slot + 1] < key:
                        kept[read, slot] = kept[read, slot + 1]
                        slot += 1
                    kept[read, slot] = key
