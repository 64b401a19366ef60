"""Each spectrum's best de novo peptides, with residue confidences, from either algorithm."""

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
from gpusearch.sequencing.ranking import DP_CANDIDATES, RankedCandidates, SequencingBatch
from gpusearch.sequencing.two_way import TwoWayRules, two_way

_AGREEMENT_ODDS = 1.5  # multiplies the odds of a residue that both algorithms find


class DenovoPsms(NamedTuple):
    """De novo PSMs, sorted by spectrum and then from best to worst."""

    candidates: DenovoCandidates
    charge: Array
    score: Array
    confidence: Array  # [PSM, residue]
    unordered: Array  # [PSM, residue]: whether the order of this residue and the next is in doubt


class SequencedPeptide(NamedTuple):
    peptide: Peptidoform
    confidence: list[float]


def sequence_by_dp(batch: SequencingBatch, confidence: Network, top: int) -> DenovoPsms:
    """Return each spectrum's `top` peptides from the dynamic programme.

    The best peptide gets the calibrated score that a search would give it. Each of the others gets that
    score less its delta score under the full ranking model.
    """
    ranked = batch.sequence(max(DP_CANDIDATES, top))
    reported = batch.best(ranked, top)
    best = np.searchsorted(reported.candidates.spectrum, reported.candidates.spectrum)
    return _with_confidence(
        batch, ranked, reported, reported.score + (reported.calibrated - reported.score)[best], confidence
    )


def sequence_two_way(batch: SequencingBatch, confidence: Network, top: int, rules: TwoWayRules) -> DenovoPsms:
    """Return each spectrum's `top` peptides from the two-way search.

    Its score is not a probability, so the dynamic programme's candidates vote on the residues'
    confidences.
    """
    ranked = batch.sequence()
    found, score = two_way(batch, rules, top)
    reported, is_new = batch.score(found), ~np.isin(found.identities(), ranked.candidates.identities())
    voters = ranked.merged(reported.take(is_new))
    psms = _with_confidence(batch, voters, reported, score, confidence)
    model_best = batch.best(voters, 1)
    model_confidence = assign_confidence(
        confidence_features(batch, voters, model_best), confidence
    ).confidence
    _share_confidence(psms, model_best.candidates, model_confidence, batch.sequencer.alphabet.mass)
    return psms


def _share_confidence(
    psms: DenovoPsms, model_best: DenovoCandidates, model_confidence: Array, mass: Array
) -> None:
    """Where the model's best peptide has the same residue at the same mass, start from its confidence."""
    psm = np.flatnonzero(np.isin(psms.candidates.spectrum, model_best.spectrum))
    best = np.searchsorted(model_best.spectrum, psms.candidates.spectrum[psm])
    own, other = psms.candidates.values(mass)[psm, :, None], model_best.values(mass)[best, None, :]
    is_same = (own > 0) & (np.abs(own - other) <= RESIDUE_UNITS)
    row, residue, match = np.nonzero(is_same & (np.abs(own.cumsum(1) - other.cumsum(2)) <= PREFIX_UNITS))
    probability = model_confidence[best[row], match]
    psms.confidence[psm[row], residue] = (
        _AGREEMENT_ODDS * probability / (1 + (_AGREEMENT_ODDS - 1) * probability)
    )


def to_peptidoforms(
    psms: DenovoPsms, entries: tuple[AlphabetEntry, ...], min_confidence: float
) -> Iterator[SequencedPeptide | None]:
    """Yield each PSM's peptidoform, or None if none of its residues reaches `min_confidence`."""
    found = psms.candidates
    width = psms.confidence.shape[1]
    columns = found.length, found.residues[:, :width], psms.confidence.round(3), psms.unordered
    for length, codes, confidence, unordered in zip(*(column.tolist() for column in columns), strict=True):
        yield _trimmed_peptide(
            [entries[code] for code in codes[:length]], confidence[:length], unordered, min_confidence
        )


def _trimmed_peptide(
    entries: list[AlphabetEntry], confidence: list[float], unordered: list[bool], min_confidence: float
) -> SequencedPeptide | None:
    """Return the peptide with each low-confidence end replaced by an X of the same mass."""
    confident = [at for at, value in enumerate(confidence) if value >= min_confidence]
    if not confident:
        return None
    start, end = confident[0], confident[-1] + 1
    kept, confidence = entries[start:end], confidence[start:end]
    spans = _unordered_spans(unordered[start : end - 1], first=int(start > 0))
    # The mass of a trimmed end is correct whenever the residue beside it is, so they share a confidence.
    if start:
        kept, confidence = [_as_mass(entries[:start]), *kept], [confidence[0], *confidence]
    if end < len(entries):
        kept, confidence = [*kept, _as_mass(entries[end:])], [*confidence, confidence[-1]]
    residues, deltas, terminals, _ = zip(*kept, strict=True)
    return SequencedPeptide(
        Peptidoform("".join(residues), deltas, terminals[0], terminals[-1], spans), confidence
    )


def _as_mass(entries: list[AlphabetEntry]) -> AlphabetEntry:
    return AlphabetEntry("X", sum(entry.mass_da for entry in entries), 0.0, 1.0)


def _unordered_spans(unordered: list[bool], first: int) -> tuple[Span, ...]:
    spans: list[Span] = []
    for at, is_unordered in enumerate(unordered, first):
        if is_unordered:
            start = spans.pop().start if spans and spans[-1].end > at else at
            spans.append(Span(start, at + 2, unordered=True))
    return tuple(spans)


def _with_confidence(
    batch: SequencingBatch,
    voters: RankedCandidates,
    reported: RankedCandidates,
    score: Array,
    confidence: Network,
) -> DenovoPsms:
    charge = batch.scored.queries.charge[window_queries(batch.scored.windows)[reported.candidates.window]]
    return DenovoPsms(
        reported.candidates,
        charge,
        score,
        *assign_confidence(confidence_features(batch, voters, reported), confidence),
    )
