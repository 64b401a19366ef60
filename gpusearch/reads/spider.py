"""SPIDER: each read's best match in a database of related proteins."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.cpu.block_align import block_align
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.database.fasta import Entry
from gpusearch.execution.progress import stage
from gpusearch.reads.mapping import Hits, find_candidates, ranked, shortlist, take_pairs
from gpusearch.reads.readset import ReadSet
from gpusearch.reads.reconstruction import Description, Reconstructor, describe
from gpusearch.reads.scoring import UNITS_PER_BIT, Scoring
from gpusearch.reads.text import Text

_BATCH_READS = 4096
_CANDIDATES = 150
_FINALISTS = 12
_BAND = 6
_LETTERS_PER_CANDIDATE = 10_000


class Match(NamedTuple):
    read: int
    score: float  # in bits
    is_decoy: bool
    proteins: tuple[int, ...] = ()  # those that hold `db_peptide`; none for a decoy
    start: int = 0  # in the first of them, from 0
    db_peptide: str = ""
    description: Description = Description(Peptidoform("", ()), "", "", ("", "", "", ""))


def best_matches(
    backend: Backend,
    reads: ReadSet,
    proteins: Sequence[Entry],
    text: Text,
    scoring: Scoring,
    tolerance_da: float,
) -> Iterator[Match]:
    """One match for each read that has any with a positive score, in the order of the reads."""
    reconstructor = Reconstructor(scoring, tolerance_da)
    count = min(_CANDIDATES, max(2 * _FINALISTS, len(text.letters) // _LETTERS_PER_CANDIDATE))
    with stage("Matching reads", len(reads)) as advance:
        for first in range(0, len(reads), _BATCH_READS):
            batch = reads.take(np.arange(first, min(first + _BATCH_READS, len(reads))))
            profiles, scores = scoring.prepare(batch, tolerance_da)
            pairs = find_candidates(backend, batch, profiles, text, count)
            candidates = shortlist(backend, profiles, scores, text, pairs)
            finalists = take_pairs(candidates.pairs, candidates.rank < _FINALISTS)
            hits = ranked(backend, profiles, scores, text, finalists, _BAND)
            hits = hits.take((hits.rank == 0) & (hits.score > 0))
            traced = backend.run(block_align, profiles, scores, text.letters, hits.pairs, _BAND, True)
            found = reconstructor.all(batch, text.letters, hits.pairs, traced)
            for read, score, best in zip(hits.pairs.read.tolist(), hits.score.tolist(), found, strict=True):
                places = _target_places(text, candidates, read, best.start, best.end)
                if not len(places):
                    yield Match(first + read, score / UNITS_PER_BIT, True)
                    continue
                holders = text.sequence_at(places).tolist()
                start = int(places[0] - text.starts[holders[0]])
                sequence = proteins[holders[0]].sequence.decode()
                yield Match(
                    first + read,
                    score / UNITS_PER_BIT,
                    False,
                    tuple(dict.fromkeys(holders)),
                    start,
                    sequence[start : start + best.end - best.start],
                    describe(best, sequence, best.start - start, batch.nterm[read], batch.cterm[read]),
                )
            advance(len(batch))


def _target_places(text: Text, candidates: Hits, read: int, start: int, end: int) -> Array:
    """Where targets among a read's candidates hold the matched letters, even if a decoy holds them too."""
    first, last = np.searchsorted(candidates.pairs.read, np.array([read, read + 1], np.int32))
    nearby = candidates.pairs.diagonal[first:last]
    decoys_start = text.starts[text.targets] if len(text.starts) > text.targets else len(text.letters)
    wanted = text.content[start:end]
    places = {start} | {
        text.content.find(wanted, max(diagonal - _BAND, 0), diagonal + len(wanted) + 2 * _BAND)
        for diagonal in nearby[nearby < decoys_start].tolist()
    }
    return np.array(sorted(place for place in places if 0 <= place < decoys_start), int)
