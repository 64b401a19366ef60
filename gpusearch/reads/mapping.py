"""Finds each read's best positions in a database, by k-mer seeds, a prefilter and alignment."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.block_align import BlockScores, ReadPlacements, ReadProfiles, block_align
from gpusearch.backends.interface.seed_reads import (
    MARGIN,
    NO_CANDIDATE,
    NO_LETTER,
    ONE_HIT,
    SECONDED,
    SEPARATOR,
    TWO_HITS,
    KmerIndex,
    Seeds,
    diagonals,
    index_kmers,
    neighbours,
    read_kmers,
    seed_reads,
)
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.reads.readset import ReadSet
from gpusearch.reads.scoring import UNITS_PER_BIT, ReadScoring
from gpusearch.reads.text import ProteinText

# The default tolerances for blocks of the same mass, at high and at low resolution.
TOLERANCES_DA = (0.025, 0.5)
_NARROWEST_DA, _WIDEST_DA = 0.003, 2.0
_CHUNK_RESIDUES = 1 << 18
_SMALL_DATABASE = 500_000  # in a database of fewer residues, every k-mer hit is prefiltered
_ONE_HIT_LENGTH = 12  # a longer read needs two k-mer hits on a diagonal
_WORST_PREFILTER_BITS = -3
_SWAP_BITS = 3  # the prefilter's score for a swap of neighbours whose confidence is 0
_QUICK_BAND = 2
_CLEAR_GAIN = 1.05  # the wide tolerance must win by this factor, since more blocks fit it on any reads
_SAMPLED_READS = 1000


class ScoredPlacements(NamedTuple):
    """Placements of reads, with their alignment scores."""

    pairs: ReadPlacements
    score: Array

    def take(self, which: Array) -> "ScoredPlacements":
        return ScoredPlacements(take_pairs(self.pairs, which), self.score[which])

    def sorted(self) -> "ScoredPlacements":
        """Order by read, and then best first. Ties keep their order, which does not favour targets."""
        return self.take(np.lexsort((-self.score, self.pairs.read)))

    @property
    def rank(self) -> Array:
        return rank_of(self.pairs)


def rank_of(pairs: ReadPlacements) -> Array:
    """Return each placement's rank among those of its read, from 0."""
    return np.asarray(np.arange(len(pairs.read)) - np.searchsorted(pairs.read, pairs.read))


def take_pairs(pairs: ReadPlacements, which: Array) -> ReadPlacements:
    return ReadPlacements(*(column[which] for column in pairs))


def join_pairs(parts: Sequence[ReadPlacements]) -> ReadPlacements:
    return ReadPlacements(*map(np.concatenate, zip(*parts, strict=True)))


def find_candidates(
    backend: Backend,
    reads: ReadSet,
    scoring: ReadScoring,
    text: ProteinText,
    count: int,
    every_hit: bool = False,
) -> ReadPlacements:
    """Return up to `count` placements for each read, in the order of their prefilter scores.

    With `every_hit`, and in a small database, one k-mer is enough for a placement to be prefiltered.
    """
    seeds = _seeds(reads, scoring, every_hit or len(text.codes) < _SMALL_DATABASE)
    kept = np.full((len(reads), count), NO_CANDIDATE, np.int64)
    for words in _indexed_chunks(text, backend.threads):
        kept = backend.run(seed_reads, seeds, words, text.codes, kept)
    read, slot = np.nonzero(kept[:, ::-1])
    diagonal = diagonals(kept[:, ::-1][read, slot])
    distinct = np.sort(np.unique(read << 32 | diagonal, return_index=True)[1])
    read, diagonal = read[distinct], diagonal[distinct]
    return text.pairs(read, diagonal, reads.lengths[read])


def ranked(
    backend: Backend,
    profiles: ReadProfiles,
    scores: BlockScores,
    text: ProteinText,
    pairs: ReadPlacements,
    band: int,
) -> ScoredPlacements:
    """Align the placements, and order each read's by score."""
    score = backend.run(block_align, profiles, scores, text.codes, pairs, band, False).score
    return ScoredPlacements(pairs, score).sorted()


def shortlist(
    backend: Backend, profiles: ReadProfiles, scores: BlockScores, text: ProteinText, pairs: ReadPlacements
) -> ScoredPlacements:
    """Rank the placements by a quick alignment, in a narrow band and without long blocks."""
    return ranked(
        backend, profiles, scores._replace(longest=min(scores.longest, 3)), text, pairs, _QUICK_BAND
    )


def block_tolerance(fragment_tol: str | None) -> float | None:
    """Return the tolerance in Da for blocks of the same mass. One in ppm is taken at 1,000 Da."""
    if fragment_tol is None:
        return None
    tolerance_da = float(Tolerance.parse(fragment_tol, "fragment_tol").da_at(1000.0))
    if tolerance_da > _WIDEST_DA:
        raise InputError(f"fragment_tol: {fragment_tol} is wider than the limit of {_WIDEST_DA:g}Da")
    return max(tolerance_da, _NARROWEST_DA)


def likelier_tolerance(
    backend: Backend, reads: ReadSet, scoring: ReadScoring, text: ProteinText, pairs: ReadPlacements
) -> float:
    """Return the default tolerance under which a sample of the reads scores higher.

    Sequencing errors keep the exact mass at high resolution, and only the nominal mass at low resolution.
    """
    sample = np.unique(np.linspace(0, len(reads) - 1, _SAMPLED_READS).astype(int))
    pairs = take_pairs(pairs, np.isin(pairs.read, sample) & (rank_of(pairs) < 4))
    pairs = pairs._replace(read=np.searchsorted(sample, pairs.read).astype(np.int32))
    prepared = (scoring.prepare(reads.take(sample), tolerance) for tolerance in TOLERANCES_DA)
    by_chance = UNITS_PER_BIT * text.chance_bits
    totals = []
    for profiles, scores in prepared:
        hits = ranked(backend, profiles, scores, text, pairs, 4)
        totals.append(np.maximum(hits.score[hits.rank == 0] - by_chance, 0).sum())
    return TOLERANCES_DA[int(totals[1] > _CLEAR_GAIN * totals[0])]


def _indexed_chunks(text: ProteinText, threads: int) -> Iterator[KmerIndex]:
    end = len(text.codes) - MARGIN
    starts = range(MARGIN, end, _CHUNK_RESIDUES)
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(starts), threads):
            some = starts[first : first + threads]
            yield from pool.map(lambda at: index_kmers(text.codes, at, min(at + _CHUNK_RESIDUES, end)), some)


def _seeds(reads: ReadSet, scoring: ReadScoring, every_hit: bool) -> Seeds:
    # The prefilter knows no blocks, so a mismatch costs little, and swapped neighbours get credit.
    profile = np.maximum(
        scoring.single_scores(reads, TOLERANCES_DA[0]), int(_WORST_PREFILTER_BITS * UNITS_PER_BIT)
    )
    for shift in (-1, 1):
        codes = neighbours(reads.codes, reads.offsets, shift)
        at = np.flatnonzero(codes != NO_LETTER)
        swapped = _SWAP_BITS * UNITS_PER_BIT * (1 - (reads.confidence[at] + reads.confidence[at + shift]) / 2)
        profile[at, codes[at]] = np.maximum(profile[at, codes[at]], swapped)
    profile[:, SEPARATOR] = -1000
    rule = np.where(reads.lengths > _ONE_HIT_LENGTH, TWO_HITS, SECONDED)
    if every_hit:
        rule[:] = ONE_HIT
    return Seeds(reads.offsets, *read_kmers(reads.codes, reads.offsets), profile, rule.astype(np.uint8))
