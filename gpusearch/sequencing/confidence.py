"""The probability that each residue is right, and where the spectrum leaves the order open.

The candidates vote, each by the model's belief in it. Votes alone are too sure, because the true peptide
is often not among the voters, so a second network weighs them with the evidence around the residue.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.backends.interface.score import TERMS
from gpusearch.compiled import Array, hot, in_threads
from gpusearch.sequencing.accuracy import PREFIX_UNITS, RESIDUE_UNITS
from gpusearch.sequencing.features import main_ions
from gpusearch.sequencing.isotopes import isotope_of, mean_isotope
from gpusearch.sequencing.network import UNIT, Network
from gpusearch.sequencing.ranking import RankedCandidates, SequencingBatch

CONFIDENCE_FEATURES = 45

_TEMPERATURES = (1.0, 2.5)
_RESIDUE, _BREAK, _SWAPPED = range(3)
_SEEN_POINTS = 6  # of evidence at a break
_SURE = 0.9
_RIVAL_SHARE = 1 / 3  # of a break's votes, for the opposite order to be in doubt whatever the ions


class ResidueConfidence(NamedTuple):
    """[candidate, residue]"""

    confidence: Array
    unordered: Array  # with the next residue


class ConfidenceFeatures(NamedTuple):
    rows: Array  # int8 [residue, CONFIDENCE_FEATURES], for the residues of all the shown candidates
    masses: Array  # this and the rest: [candidate, residue]
    is_seen: Array  # an ion shows the break after it
    is_rivalled: Array  # by candidates that swap it with the next


def assign_confidence(features: ConfidenceFeatures, network: Network) -> ResidueConfidence:
    masses = features.masses
    confidence = np.zeros(masses.shape)
    confidence[masses > 0] = 1 / (1 + np.exp(-network.predict(features.rows).astype(np.float64)))
    following = _shifted(masses, -1)
    is_unsure = np.minimum(confidence, _shifted(confidence, -1)) < _SURE
    is_open = features.is_rivalled | (~features.is_seen & is_unsure)
    return ResidueConfidence(confidence, is_open & (following > 0) & (following != masses))


def confidence_features(
    batch: SequencingBatch, ranked: RankedCandidates, reported: RankedCandidates
) -> ConfidenceFeatures:
    """What bears on the residues of the `shown` candidates; `ranked` are the voters."""
    pairs, voters = batch.pairs(reported.candidates), ranked.candidates
    spectrum, offsets = reported.candidates.spectrum, voters.offsets(len(batch))
    behind = ranked.score - ranked.score[offsets[voters.spectrum]]
    beliefs = np.exp(behind[:, None] / _TEMPERATURES)
    for belief in beliefs.T:
        belief /= np.bincount(voters.spectrum, belief)[voters.spectrum]
    votes = np.zeros((*pairs.masses.shape, 3, len(_TEMPERATURES)))
    voter_masses = voters.values(batch.sequencer.letters.mass)
    in_threads(_vote, len(spectrum), pairs.masses, spectrum, voter_masses, offsets, beliefs, votes)
    (terms, support), leader = batch.terms(pairs), offsets[spectrum]
    window, seen = reported.candidates.window, batch.seen
    whole = [
        np.maximum(reported.score - ranked.score[leader], -12) / 4,
        _logit(beliefs[leader, 1]),
        reported.calibrated / pairs.length - 2,
        seen.log_z[spectrum] / pairs.length / 2,
        batch.observed.scatter[spectrum] / 24 - 1,
        np.minimum(batch.seen.queries.charge[pairs.query], 4) - 2,
        _logit(np.minimum(np.exp(seen.window_log_z[window] - seen.log_z[spectrum]), 1)),
        isotope_of(seen)[window],
        mean_isotope(seen.mass[window], batch.sequencer.isotope_rate) * 2,
        terms[:, TERMS.index("strong_peaks")] / 70 - 1.5,
    ]
    rows = _rows(pairs, votes, support, main_ions(batch.residue_features(reported.candidates, pairs)), whole)
    is_rivalled = votes[..., _SWAPPED, 0] > _RIVAL_SHARE * votes[..., _BREAK, 0]
    return ConfidenceFeatures(rows, pairs.masses, support >= _SEEN_POINTS, is_rivalled)


def _rows(pairs: Pairs, votes: Array, support: Array, ions: Array, whole: list[Array]) -> Array:
    place, length = np.arange(support.shape[1]), pairs.length[:, None]
    is_residue, is_last = place < length, place == length - 1

    def mean(values: Array) -> Array:
        return np.asarray((np.rint(values * 1024) * is_residue).sum(axis=1, keepdims=True) / 1024 / length)

    # An end of the peptide is as good as a break with ions.
    after = np.where(place >= length - 1, 64, support) / 48
    before, is_seen = _shifted(after, 1, 64 / 48), after >= _SEEN_POINTS / 48
    residue, breaks = _logit(votes[..., _RESIDUE, :]), _logit(votes[..., _BREAK, :])
    columns = [
        *(
            column
            for t in (0, 1)
            for column in (residue[..., t], breaks[..., t], _shifted(breaks[..., t], 1, 2))
        ),
        *(_shifted(residue[..., 1], 1), _shifted(residue[..., 1], -1) * ~is_last),
        *(
            after,
            before,
            np.minimum(after, before),
            _shifted(after, -1, 64 / 48),
            _shifted(before, 1, 64 / 48),
        ),
        *(is_seen, before >= _SEEN_POINTS / 48, place == 0, place == 1, is_last, place == length - 2),
        *(place / length, pairs.masses / (64 << 16) - 1.7, np.log(length / 12) * 2),
        *(4 * mean(votes[..., _RESIDUE, 1]) - 2, 2 * mean(after) - 2, 4 * mean(is_seen) - 3),
        np.minimum(np.cumsum(~is_seen, axis=1), 9) / 3,
        # Suffix ions place a residue only as well as the peptide's mass is known; pairs vouch for that.
        *(column for side in ions for column in (side, _shifted(side, 1), np.log1p(mean(side) * length) - 1)),
        np.log1p(mean(ions.min(axis=0)) * length) * 2 - 1,
        np.maximum.accumulate(ions[0, :, ::-1], axis=1)[:, ::-1],
        np.maximum.accumulate(ions.min(axis=0), axis=1),
        *(column[:, None] for column in whole),
    ]
    rows = np.empty((int(pairs.length.sum()), CONFIDENCE_FEATURES), np.int8)
    for target, column in zip(rows.T, columns, strict=True):
        target[:] = np.clip(
            np.rint(np.broadcast_to(column, support.shape)[is_residue] * float(UNIT)), -127, 127
        )
    return rows


def _logit(share: Array) -> Array:
    return np.asarray(np.log((share + 0.002) / (1.002 - share)) / 3)


def _shifted(values: Array, by: int, fill: float = 0) -> Array:
    """Each residue gets the value of the one before it (1) or after it (-1)."""
    shifted = np.roll(values, by, axis=1)
    shifted[:, 0 if by > 0 else -1] = fill
    return shifted


@hot
def _vote(
    first: int, last: int, masses: Array, spectrum: Array, voters: Array, offsets: Array, beliefs: Array,
    votes: Array,
) -> None:  # fmt: skip
    for reported in range(first, last):
        for voter in range(offsets[spectrum[reported]], offsets[spectrum[reported] + 1]):
            gap = other = 0
            for residue in range(masses.shape[1]):
                mass = masses[reported, residue]
                if not mass:
                    break
                gap += mass
                while other < voters.shape[1] and voters[voter, other] and gap > PREFIX_UNITS:
                    gap, other = gap - voters[voter, other], other + 1
                if abs(gap) > PREFIX_UNITS:
                    continue
                theirs = voters[voter, other - 1]
                is_same = abs(mass - theirs) <= RESIDUE_UNITS
                is_swapped = (
                    not is_same
                    and residue > 0
                    and other > 1
                    and abs(mass - voters[voter, other - 2]) <= RESIDUE_UNITS
                    and abs(masses[reported, residue - 1] - theirs) <= RESIDUE_UNITS
                )
                for heat in range(beliefs.shape[1]):
                    votes[reported, residue, _BREAK, heat] += beliefs[voter, heat]
                    votes[reported, residue, _RESIDUE, heat] += beliefs[voter, heat] * is_same
                    if is_swapped:
                        votes[reported, residue - 1, _SWAPPED, heat] += beliefs[voter, heat]
