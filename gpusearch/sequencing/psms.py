"""Each spectrum's best peptides, with their confidences, by either algorithm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.compiled import Array
from gpusearch.scoring.precursors import window_queries
from gpusearch.sequencing.accuracy import PREFIX_UNITS, RESIDUE_UNITS
from gpusearch.sequencing.alphabet import AlphabetEntry
from gpusearch.sequencing.candidates import DenovoCandidates
from gpusearch.sequencing.confidence import assign_confidence, confidence_features
from gpusearch.sequencing.network import Network
from gpusearch.sequencing.ranking import GATHERED, RankedCandidates, SequencingBatch
from gpusearch.sequencing.two_way import TwoWayRules, two_way

_AGREEMENT_ODDS = 1.5  # how much likelier a residue is when both searches find it


class DenovoPsms(NamedTuple):
    """By spectrum, the best first."""

    candidates: DenovoCandidates
    charge: Array
    score: Array
    confidence: Array  # [answer, residue]
    unordered: Array  # [answer, residue]: with the next


class SequencedPeptide(NamedTuple):
    peptide: Peptidoform
    confidence: list[float]


def sequence_by_dp(batch: SequencingBatch, confidence: Network, top: int) -> DenovoPsms:
    """The best has the search's score, and the others stand behind it as far as the whole model puts them."""
    ranked = batch.sequence(max(GATHERED, top))
    reported = batch.best(ranked, top)
    leader = np.searchsorted(reported.candidates.spectrum, reported.candidates.spectrum)
    return _answers(
        batch, ranked, reported, reported.score + (reported.calibrated - reported.score)[leader], confidence
    )


def sequence_two_way(batch: SequencingBatch, confidence: Network, top: int, rules: TwoWayRules) -> DenovoPsms:
    """The search's own score has no probabilities, so the programme's candidates vote on its residues."""
    ranked = batch.sequence()
    found, score = two_way(batch, rules, top)
    reported, is_new = batch.score(found), ~np.isin(found.identities(), ranked.candidates.identities())
    voters = ranked.merged(reported.take(is_new))
    answers = _answers(batch, voters, reported, score, confidence)
    leaders = batch.best(voters, 1)
    theirs = assign_confidence(confidence_features(batch, voters, leaders), confidence).confidence
    _share_confidence(answers, leaders.candidates, theirs, batch.sequencer.letters.mass)
    return answers


def _share_confidence(answers: DenovoPsms, leaders: DenovoCandidates, theirs: Array, mass: Array) -> None:
    """A residue that the model's best peptide has too takes its confidence there, whatever surrounds it."""
    answer = np.flatnonzero(np.isin(answers.candidates.spectrum, leaders.spectrum))
    leader = np.searchsorted(leaders.spectrum, answers.candidates.spectrum[answer])
    own, other = answers.candidates.values(mass)[answer, :, None], leaders.values(mass)[leader, None, :]
    is_same = (own > 0) & (np.abs(own - other) <= RESIDUE_UNITS)
    row, residue, match = np.nonzero(is_same & (np.abs(own.cumsum(1) - other.cumsum(2)) <= PREFIX_UNITS))
    share = theirs[leader[row], match]
    answers.confidence[answer[row], residue] = _AGREEMENT_ODDS * share / (1 + (_AGREEMENT_ODDS - 1) * share)


def to_peptidoforms(
    answers: DenovoPsms, letters: tuple[AlphabetEntry, ...], min_confidence: float
) -> Iterator[SequencedPeptide | None]:
    """None for an answer with no residue as sure as `min_confidence`."""
    found = answers.candidates
    width = answers.confidence.shape[1]
    columns = found.length, found.letters[:, :width], answers.confidence.round(3), answers.unordered
    for length, codes, confidence, unordered in zip(*(column.tolist() for column in columns), strict=True):
        yield _read(
            [letters[code] for code in codes[:length]], confidence[:length], unordered, min_confidence
        )


def _read(
    letters: list[AlphabetEntry], confidence: list[float], unordered: list[bool], least: float
) -> SequencedPeptide | None:
    sure = [at for at, value in enumerate(confidence) if value >= least]
    if not sure:
        return None
    start, end = sure[0], sure[-1] + 1
    kept, confidence = letters[start:end], confidence[start:end]
    spans = _unordered_spans(unordered[start : end - 1], first=int(start > 0))
    # An end's mass is right whenever the residue beside it is.
    if start:
        kept, confidence = [_as_mass(letters[:start]), *kept], [confidence[0], *confidence]
    if end < len(letters):
        kept, confidence = [*kept, _as_mass(letters[end:])], [*confidence, confidence[-1]]
    residues, deltas, terminals, _ = zip(*kept, strict=True)
    return SequencedPeptide(
        Peptidoform("".join(residues), deltas, terminals[0], terminals[-1], spans), confidence
    )


def _as_mass(letters: list[AlphabetEntry]) -> AlphabetEntry:
    return AlphabetEntry("X", sum(letter.mass_da for letter in letters), 0.0, 1.0)


def _unordered_spans(unordered: list[bool], first: int) -> tuple[Span, ...]:
    spans: list[Span] = []
    for at, is_open in enumerate(unordered, first):
        if is_open:
            start = spans.pop().start if spans and spans[-1].end > at else at
            spans.append(Span(start, at + 2, unordered=True))
    return tuple(spans)


def _answers(
    batch: SequencingBatch,
    voters: RankedCandidates,
    reported: RankedCandidates,
    score: Array,
    confidence: Network,
) -> DenovoPsms:
    charge = batch.seen.queries.charge[window_queries(batch.seen.windows)[reported.candidates.window]]
    return DenovoPsms(
        reported.candidates,
        charge,
        score,
        *assign_confidence(confidence_features(batch, voters, reported), confidence),
    )
