"""SPIDER: each read's best match in a database of related proteins."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.block_align import ReadPlacements, block_align
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.database.fasta import Entry
from gpusearch.execution.progress import stage
from gpusearch.reads.cleavage import Flanks
from gpusearch.reads.description import MatchDescription, describe
from gpusearch.reads.mapping import (
    TOLERANCES_DA,
    ScoredPlacements,
    find_candidates,
    likelier_tolerance,
    shortlist,
    take_pairs,
)
from gpusearch.reads.readset import ReadSet
from gpusearch.reads.reconstruction import Reconstructor
from gpusearch.reads.scoring import UNITS_PER_BIT, ReadScoring
from gpusearch.reads.text import ProteinText

_BATCH_READS = 4096
_CANDIDATES = 200  # the most placements of a read that get the quick alignment
_FINALISTS = 24  # the best of those get the full alignment
_BAND = 5
_CLOSE_SCORE = 5 * UNITS_PER_BIT
_RESIDUES_PER_CANDIDATE = 10_000  # a smaller database needs fewer candidates


class ReadMatch(NamedTuple):
    """A read's best match."""

    read: int  # the read's index, over all input tables
    score: float  # in bits
    is_decoy: bool
    proteins: tuple[int, ...] = ()  # the indices of those that contain `db_peptide`; none for a decoy
    start: int = 0  # the position in the first of them, from 0
    db_peptide: str = ""
    description: MatchDescription = MatchDescription(Peptidoform("", ()), "", "", ("", "", "", ""))


def best_matches(
    backend: Backend,
    reads: ReadSet,
    proteins: Sequence[Entry],
    text: ProteinText,
    scoring: ReadScoring,
    tolerance_da: float | None,
) -> tuple[list[ReadMatch], float]:
    """Return the best match of each read that scores above 0, and the block tolerance, given or inferred."""
    count = min(_CANDIDATES, max(_FINALISTS, len(text.codes) // _RESIDUES_PER_CANDIDATE))
    # In the order of their hashes, the first batch is a random sample, and sets the tolerance for all.
    order = np.argsort(reads.content_hashes(), kind="stable")
    batches = -(-len(reads) // _BATCH_READS)
    flanks, matches = Flanks.of(reads), []
    with stage("Matching reads", len(reads)) as advance:
        for first in range(batches):
            rows = order[first::batches]
            batch = reads.take(rows)
            pairs = find_candidates(backend, batch, scoring, text, count)
            tolerance_da = tolerance_da or likelier_tolerance(backend, batch, scoring, text, pairs)
            for match in _matches(backend, batch, proteins, text, pairs, scoring, tolerance_da, flanks):
                matches.append(match._replace(read=int(rows[match.read])))
            advance(len(batch))
    return sorted(matches, key=lambda match: match.read), tolerance_da or TOLERANCES_DA[0]


def _matches(
    backend: Backend,
    reads: ReadSet,
    proteins: Sequence[Entry],
    text: ProteinText,
    pairs: ReadPlacements,
    scoring: ReadScoring,
    tolerance_da: float,
    flanks: Flanks,
) -> Iterator[ReadMatch]:
    profiles, scores = scoring.prepare(reads, tolerance_da)
    candidates = shortlist(backend, profiles, scores, text, pairs)
    finalists = take_pairs(candidates.pairs, candidates.rank < _FINALISTS)
    traced = backend.run(block_align, profiles, scores, text.codes, finalists, _BAND, True)
    is_positive = traced.score > 0
    hits = (
        ScoredPlacements(finalists, traced.score + flanks.score(text.codes, traced))
        .take(is_positive)
        .sorted()
    )
    hits = hits.take(hits.rank == 0)
    traced = backend.run(block_align, profiles, scores, text.codes, hits.pairs, _BAND, True)
    found = Reconstructor(scoring, tolerance_da).all(reads, text.codes, hits.pairs, traced)
    # Any other protein with the best match's residues scored about as high in the quick alignment.
    best_scores = candidates.score[np.searchsorted(candidates.pairs.read, candidates.pairs.read)]
    close = candidates.take((candidates.rank < _FINALISTS) | (candidates.score >= best_scores - _CLOSE_SCORE))
    for read, score, best in zip(hits.pairs.read.tolist(), hits.score.tolist(), found, strict=True):
        places = _target_places(text, close, read, best.start, best.end)
        if not len(places):
            yield ReadMatch(read, score / UNITS_PER_BIT, True)
            continue
        holders = text.sequence_at(places).tolist()
        start = int(places[0] - text.starts[holders[0]])
        sequence = proteins[holders[0]].sequence.decode()
        yield ReadMatch(
            read,
            score / UNITS_PER_BIT,
            False,
            tuple(dict.fromkeys(holders)),
            start,
            sequence[start : start + best.end - best.start],
            describe(best, sequence, best.start - start, reads.nterm[read], reads.cterm[read]),
        )


def _target_places(text: ProteinText, candidates: ScoredPlacements, read: int, start: int, end: int) -> Array:
    """Return where the read's target candidates contain the matched residues, even if a decoy does too."""
    first, last = np.searchsorted(candidates.pairs.read, np.array([read, read + 1], np.int32))
    nearby = candidates.pairs.diagonal[first:last]
    decoys_start = text.starts[text.targets] if len(text.starts) > text.targets else len(text.codes)
    wanted = text.content[start:end]
    places = {start} | {
        text.content.find(wanted, max(diagonal - _BAND, 0), diagonal + len(wanted) + 2 * _BAND)
        for diagonal in nearby[nearby < decoys_start].tolist()
    }
    return np.array(sorted(place for place in places if 0 <= place < decoys_start), int)
