"""Each spectrum's best peptides, with their confidences, by either algorithm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.compiled import Array
from gpusearch.scoring.precursors import window_queries
from gpusearch.sequencing.accuracy import PREFIX_UNITS, RESIDUE_UNITS
from gpusearch.sequencing.candidates import Candidates
from gpusearch.sequencing.confidence import judge, testify
from gpusearch.sequencing.letters import Letter
from gpusearch.sequencing.network import Network
from gpusearch.sequencing.ranking import GATHERED, Batch, Ranked
from gpusearch.sequencing.two_way import Rules, two_way

_AGREEMENT_ODDS = 1.5  # how much likelier a residue is when both searches find it


class Answers(NamedTuple):
    """By spectrum, the best first."""

    candidates: Candidates
    charge: Array
    score: Array
    confidence: Array  # [answer, residue]
    unordered: Array  # [answer, residue]: with the next


class Read(NamedTuple):
    peptide: Peptidoform
    confidence: list[float]


def by_programme(batch: Batch, confidence: Network, top: int) -> Answers:
    """The best has the search's score, and the others stand behind it as far as the whole model puts them."""
    ranked = batch.sequence(max(GATHERED, top))
    shown = batch.best(ranked, top)
    leader = np.searchsorted(shown.candidates.spectrum, shown.candidates.spectrum)
    return _answers(batch, ranked, shown, shown.score + (shown.calibrated - shown.score)[leader], confidence)


def by_two_way(batch: Batch, confidence: Network, top: int, rules: Rules) -> Answers:
    """The search's own score has no probabilities, so the programme's candidates vote on its residues."""
    ranked = batch.sequence()
    found, score = two_way(batch, rules, top)
    shown, is_new = batch.score(found), ~np.isin(found.identities(), ranked.candidates.identities())
    voters = ranked.merged(shown.take(is_new))
    answers = _answers(batch, voters, shown, score, confidence)
    leaders = batch.best(voters, 1)
    theirs = judge(testify(batch, voters, leaders), confidence).confidence
    _share_confidence(answers, leaders.candidates, theirs, batch.sequencer.letters.mass)
    return answers


def _share_confidence(answers: Answers, leaders: Candidates, theirs: Array, mass: Array) -> None:
    """A residue that the model's best peptide has too takes its confidence there, whatever surrounds it."""
    answer = np.flatnonzero(np.isin(answers.candidates.spectrum, leaders.spectrum))
    leader = np.searchsorted(leaders.spectrum, answers.candidates.spectrum[answer])
    own, other = answers.candidates.values(mass)[answer, :, None], leaders.values(mass)[leader, None, :]
    is_same = (own > 0) & (np.abs(own - other) <= RESIDUE_UNITS)
    row, residue, match = np.nonzero(is_same & (np.abs(own.cumsum(1) - other.cumsum(2)) <= PREFIX_UNITS))
    share = theirs[leader[row], match]
    answers.confidence[answer[row], residue] = _AGREEMENT_ODDS * share / (1 + (_AGREEMENT_ODDS - 1) * share)


def spell(answers: Answers, letters: tuple[Letter, ...], min_confidence: float) -> Iterator[Read | None]:
    """None for an answer with no residue as sure as `min_confidence`."""
    found = answers.candidates
    width = answers.confidence.shape[1]
    columns = found.length, found.letters[:, :width], answers.confidence.round(3), answers.unordered
    for length, codes, confidence, unordered in zip(*(column.tolist() for column in columns), strict=True):
        yield _read(
            [letters[code] for code in codes[:length]], confidence[:length], unordered, min_confidence
        )


def _read(letters: list[Letter], confidence: list[float], unordered: list[bool], least: float) -> Read | None:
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
    return Read(Peptidoform("".join(residues), deltas, terminals[0], terminals[-1], spans), confidence)


def _as_mass(letters: list[Letter]) -> Letter:
    return Letter("X", sum(letter.mass_da for letter in letters), 0.0, 1.0)


def _unordered_spans(unordered: list[bool], first: int) -> tuple[Span, ...]:
    spans: list[Span] = []
    for at, is_open in enumerate(unordered, first):
        if is_open:
            start = spans.pop().start if spans and spans[-1].end > at else at
            spans.append(Span(start, at + 2, unordered=True))
    return tuple(spans)


def _answers(batch: Batch, voters: Ranked, shown: Ranked, score: Array, confidence: Network) -> Answers:
    charge = batch.seen.queries.charge[window_queries(batch.seen.windows)[shown.candidates.window]]
    return Answers(shown.candidates, charge, score, *judge(testify(batch, voters, shown), confidence))
