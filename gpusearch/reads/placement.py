"""Finds each read's homologue: a pass over the database, and a closer one over the proteins that it shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.block_align import BlockScores, ReadPlacements, ReadProfiles, block_align
from gpusearch.compiled import Array
from gpusearch.execution.progress import stage
from gpusearch.reads.cleavage import Flanks
from gpusearch.reads.found_proteins import FoundProteins
from gpusearch.reads.mapping import (
    TOLERANCES_DA,
    ScoredPlacements,
    find_candidates,
    join_pairs,
    likelier_tolerance,
    rank_of,
    shortlist,
    take_pairs,
)
from gpusearch.reads.protein_support import ProteinSupport
from gpusearch.reads.readset import ReadSet, best_of_each_spectrum
from gpusearch.reads.reconstruction import Reconstruction, Reconstructor
from gpusearch.reads.scoring import UNITS_PER_BIT, ReadScoring, to_score
from gpusearch.reads.text import ProteinText

BAND = 5
_BATCH_READS = 4096
_CANDIDATES = 200  # the most placements of a read that get the quick alignment
_FINALISTS = 24  # the best of those get the full alignment
_RESIDUES_PER_CANDIDATE = 10_000  # a smaller database needs fewer candidates
_CLOSE_SCORE = 5 * UNITS_PER_BIT
_WITHIN_REACH = 15 * UNITS_PER_BIT  # the support of its protein lifts no placement by more
_SECOND_BAND, _SECOND_FINALISTS = 3, 16
# These two are in bits above the score that a read reaches by chance.
_HALF_VOTE_BITS = 2.0  # a match with this score gives its protein half of a vote
_SETTLED_BITS = 10.0  # a read with a better match needs no second pass
_LEAST_VOTE = 0.1


class Homologues(NamedTuple):
    """The best placement of each read that has one with a positive score, in the order of the reads."""

    read: Array
    bits: Array  # the scores of the alignment, of its flanks and of the protein's support
    reconstructions: list[Reconstruction]
    nearby: ReadPlacements  # by read: the placements on targets that may hold the same residues
    tolerance_da: float  # for blocks of the same mass, given or inferred


class _Hits(NamedTuple):
    """Fully aligned placements."""

    pairs: ReadPlacements
    score: Array  # with that of the flanks
    end: Array  # the position after the last aligned residue

    @classmethod
    def joined(cls, parts: Sequence["_Hits"]) -> "_Hits":
        pairs, scores, ends = zip(*parts, strict=True)
        return cls(join_pairs(pairs), np.concatenate(scores), np.concatenate(ends))

    def take(self, which: Array) -> "_Hits":
        return _Hits(take_pairs(self.pairs, which), self.score[which], self.end[which])

    def sorted(self) -> "_Hits":
        """Order by read, and then best first. Ties keep their order, which does not favour targets."""
        return self.take(np.lexsort((-self.score, self.pairs.read)))

    @property
    def best_score(self) -> Array:
        """For each of the sorted hits, the best score of its read."""
        return np.asarray(self.score[np.searchsorted(self.pairs.read, self.pairs.read)])


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some of the reads, prepared for alignment. Placements count the reads within the batch."""

    backend: Backend
    text: ProteinText
    flanks: Flanks
    reads: ReadSet
    prepared: tuple[ReadProfiles, BlockScores]

    def align(self, pairs: ReadPlacements) -> _Hits:
        traced = self.backend.run(block_align, *self.prepared, self.text.codes, pairs, BAND, True)
        score = traced.score + self.flanks.score(self.text.codes, traced)
        hits = _Hits(pairs, score, np.maximum.reduceat(traced.end, traced.offsets[:-1]))
        return hits.take(traced.score > 0).sorted()

    def protein_score(self, support: ProteinSupport, pairs: ReadPlacements) -> Array:
        return to_score(support.bits(self.reads.spectrum[pairs.read], self.text.protein_at(pairs.low)))


def find_homologues(
    backend: Backend,
    reads: ReadSet,
    text: ProteinText,
    scoring: ReadScoring,
    flanks: Flanks,
    tolerance_da: float | None,
) -> Homologues:
    """Place reads that come in a random order: the first batch sets the tolerance for all, unless given."""
    count = min(_CANDIDATES, max(_FINALISTS, len(text.codes) // _RESIDUES_PER_CANDIDATE))
    batches = np.array_split(np.arange(len(reads), dtype=np.int32), -(-len(reads) // _BATCH_READS))
    first_hits, nearby = [], []
    with stage("Matching reads", len(reads)) as advance:
        for rows in batches:
            some = reads.take(rows)
            pairs = find_candidates(backend, some, scoring, text, count)
            tolerance_da = tolerance_da or likelier_tolerance(backend, some, scoring, text, pairs)
            batch = _Batch(backend, text, flanks, some, scoring.prepare(some, tolerance_da))
            hits, close = _first_pass(batch, pairs)
            first_hits.append(hits)
            nearby.append(close._replace(read=rows[close.read]))
            advance(len(rows))
    tolerance_da = tolerance_da or TOLERANCES_DA[0]
    renumbered = [
        hits._replace(pairs=hits.pairs._replace(read=rows[hits.pairs.read]))
        for hits, rows in zip(first_hits, batches, strict=True)
    ]
    support = _count_support(text, reads, _Hits.joined(renumbered))

    found = FoundProteins.of(text, support, scoring, flanks)
    reconstructor, matched, scores, reconstructions = Reconstructor(scoring, tolerance_da), [], [], []
    with stage("Matching reads to the proteins found", len(reads)) as advance:
        for rows, hits in zip(batches, first_hits, strict=True):
            some = reads.take(rows)
            batch = _Batch(backend, text, flanks, some, scoring.prepare(some, tolerance_da))
            hits = hits._replace(score=hits.score + batch.protein_score(support, hits.pairs))
            if found:
                more = _second_pass(batch, scoring, tolerance_da, found, hits)
                nearby.append(more.pairs._replace(read=rows[more.pairs.read]))
                hits = _Hits.joined([hits, more])
            hits = hits.sorted()
            best = hits.take(rank_of(hits.pairs) == 0)
            traced = backend.run(block_align, *batch.prepared, text.codes, best.pairs, BAND, True)
            reconstructions += reconstructor.all(some, text.codes, best.pairs, traced)
            matched.append(rows[best.pairs.read])
            scores.append(best.score)
            advance(len(rows))
    others = join_pairs(nearby)
    others = take_pairs(others, np.argsort(others.read, kind="stable"))
    others = take_pairs(others, others.diagonal < text.decoys_start)
    bits = np.concatenate(scores) / UNITS_PER_BIT
    return Homologues(np.concatenate(matched), bits, reconstructions, others, tolerance_da)


def _first_pass(batch: _Batch, pairs: ReadPlacements) -> tuple[_Hits, ReadPlacements]:
    """Return the hits that may yet become the best, and the placements that may hold the best's residues."""
    quick = shortlist(batch.backend, *batch.prepared, batch.text, pairs)
    hits = batch.align(take_pairs(quick.pairs, quick.rank < _FINALISTS))
    # Any other protein with the best match's residues scored about as high in the quick alignment.
    best_score = quick.score[np.searchsorted(quick.pairs.read, quick.pairs.read)]
    is_close = (quick.rank < _FINALISTS) | (quick.score >= best_score - _CLOSE_SCORE)
    return hits.take(hits.score >= hits.best_score - _WITHIN_REACH), take_pairs(quick.pairs, is_close)


def _count_support(text: ProteinText, reads: ReadSet, hits: _Hits) -> ProteinSupport:
    """Let the best candidate of each spectrum share one vote between its placements and chance."""
    read = hits.pairs.read
    hits = hits.take(read == read[best_of_each_spectrum(reads.spectrum[read], hits.score)])
    # Neighbouring diagonals give the same alignment.
    distinct = np.unique(hits.pairs.read.astype(np.int64) << 32 | hits.end, return_index=True)[1]
    hits = hits.take(np.sort(distinct))
    odds = 2.0 ** ((hits.score - hits.best_score) / UNITS_PER_BIT)
    chance_odds = 2.0 ** (text.chance_bits + _HALF_VOTE_BITS - hits.best_score / UNITS_PER_BIT)
    share = odds / (np.bincount(hits.pairs.read, odds)[hits.pairs.read] + chance_odds)
    votes = share >= _LEAST_VOTE
    return ProteinSupport.count(text, reads.spectrum[hits.pairs.read[votes]], hits.end[votes], share[votes])


def _second_pass(
    batch: _Batch, scoring: ReadScoring, tolerance_da: float, found: FoundProteins, hits: _Hits
) -> _Hits:
    """Return new hits for the reads that `hits` does not settle. Every seed is aligned with long blocks."""
    is_settled = hits.score > (batch.text.chance_bits + _SETTLED_BITS) * UNITS_PER_BIT
    unsettled = np.setdiff1d(np.arange(len(batch.reads), dtype=np.int32), hits.pairs.read[is_settled])
    if not len(unsettled):
        return hits.take(unsettled)
    pairs = found.placements(batch.backend, batch.reads.take(unsettled), scoring, tolerance_da)
    pairs = pairs._replace(read=unsettled[pairs.read])
    score = batch.backend.run(
        block_align, *batch.prepared, batch.text.codes, pairs, _SECOND_BAND, False
    ).score
    ranked = ScoredPlacements(pairs, score + batch.protein_score(found.support, pairs)).sorted()
    more = batch.align(take_pairs(ranked.pairs, ranked.rank < _SECOND_FINALISTS))
    return more._replace(score=more.score + batch.protein_score(found.support, more.pairs))
