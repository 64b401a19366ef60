"""Finds where in a database each de novo read might belong, by k-mers, the two-hit rule and a prefilter."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.block_align import LETTERS, LONGEST_READ
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array, inline, jit

SEPARATOR = LETTERS
MARGIN = LONGEST_READ + 10  # separators at both ends of a text, so that no scan leaves it
KMERS = LETTERS**3
REACH = 6  # residues on either side of a k-mer that its context holds
NO_CANDIDATE = 0
NO_LETTER = 31
ONE_HIT, SECONDED, TWO_HITS = range(3)
# Ties go by a hash of the diagonal, which favours neither targets nor decoys, and can be undone.
SCRAMBLE = 0x9E3779B1
_UNSCRAMBLE = pow(SCRAMBLE, -1, 1 << 32)


class KmerIndex(NamedTuple):
    """The 3-mers that start in text[first:last], grouped by their number."""

    offsets: Array  # int32
    place: Array  # int32: the k-mer's position in the text
    context: Array  # int64: the REACH residues before the k-mer and after it, five bits each
    first: int
    last: int


class Seeds(NamedTuple):
    """The reads' k-mers. `kmer`, `context` and `profile` have a row for each residue."""

    offsets: Array  # int32: each read's residues
    kmer: Array  # int32: the number of the k-mer that starts with the residue, or -1
    context: Array  # int64
    profile: Array  # int16 [PROFILE_WIDTH]
    rule: Array  # uint8, for each read: ONE_HIT, SECONDED or TWO_HITS


@Kernel
def seed_reads(seeds: Seeds, kmers: KmerIndex, text: Array, kept: Array) -> Array:
    """Return `kept` with each read's best hits in `kmers` merged into its row.

    A row has up to 512 int64 keys, in rising order. A key holds the hit's score in its high 32 bits, and
    `diagonals` recovers from it where in `text` the read would start. Unfilled keys are NO_CANDIDATE.
    """


def diagonals(keys: Array) -> Array:
    """Return the position in the text at which each key's read would start."""
    return np.asarray((keys.astype(np.uint32) * np.uint32(_UNSCRAMBLE)).astype(np.int32))


def index_kmers(text: Array, first: int, last: int) -> KmerIndex:
    """Index the 3-mers that start in text[first:last] and hold no unknown residue or separator."""
    offsets = np.zeros(KMERS + 2, np.int32)
    place, context = np.empty(last - first, np.int32), np.empty(last - first, np.int64)
    _index(text, first, last, offsets, place, context)
    return KmerIndex(offsets[:-1], place[: offsets[KMERS]], context[: offsets[KMERS]], first, last)


def neighbours(codes: Array, offsets: Array, shift: int) -> Array:
    """Return, for each residue of the reads, the residue `shift` further on, or NO_LETTER if unknown."""
    there, lengths = np.arange(len(codes)) + shift, np.diff(offsets)
    is_within = (there >= np.repeat(offsets[:-1], lengths)) & (there < np.repeat(offsets[1:], lengths))
    letters = np.roll(codes, -shift).astype(np.int64)
    return np.where(is_within & (letters < LETTERS - 1), letters, NO_LETTER)


def read_kmers(codes: Array, offsets: Array) -> tuple[Array, Array]:
    """Return `Seeds.kmer` and `Seeds.context` for the reads `codes[offsets[i]:offsets[i + 1]]`."""
    one, two, three = (neighbours(codes, offsets, shift) for shift in range(3))
    is_kmer = (one != NO_LETTER) & (two != NO_LETTER) & (three != NO_LETTER)
    context = np.zeros(len(codes), np.int64)
    for shift in (*range(-REACH, 0), *range(3, 3 + REACH)):
        context = context << 5 | neighbours(codes, offsets, shift)
    return np.where(is_kmer, (one * LETTERS + two) * LETTERS + three, -1).astype(np.int32), context


@inline
def _kmer_at(text: Array, place: int) -> int:
    """Return the number of the 3-mer at a position, or -1 if it has an unknown residue or a separator."""
    one, two, three = text[place], text[place + 1], text[place + 2]
    return (one * LETTERS + two) * LETTERS + three if max(one, two, three) < LETTERS - 1 else -1


@jit
def _index(text: Array, first: int, last: int, offsets: Array, places: Array, contexts: Array) -> None:
    """Fill the three arrays of a `KmerIndex` by a counting sort. `offsets` has one spare element."""
    for place in range(first, last):
        kmer = _kmer_at(text, place)
        if kmer >= 0:
            offsets[kmer + 2] += 1
    for kmer in range(KMERS):
        offsets[kmer + 2] += offsets[kmer + 1]
    half = (1 << 5 * REACH) - 1
    before = after = 0
    for k in range(REACH):
        before = before << 5 | text[first - REACH + k]
        after = after << 5 | text[first + 3 + k]
    for place in range(first, last):
        kmer = _kmer_at(text, place)
        if kmer >= 0:
            slot = offsets[kmer + 1]
            offsets[kmer + 1] += 1
            places[slot], contexts[slot] = place, before << 5 * REACH | after
        before = (before << 5 | text[place]) & half
        after = (after << 5 | text[place + 3 + REACH]) & half
