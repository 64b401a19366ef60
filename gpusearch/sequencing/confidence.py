"""The probability that each residue is correct, and which neighbours the spectrum leaves unordered.

The candidates of a spectrum vote on each residue, weighted by the softmax of their scores. Votes alone are
overconfident, because the true peptide is often not among the candidates. So a second network combines the
votes with the fragment ions around the residue.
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
_RESIDUE, _SITE, _SWAPPED = range(3)
_MIN_ION_POINTS = 6  # a fragmentation site with this much evidence counts as having an ion
_CONFIDENT = 0.9
_SWAPPED_VOTE_SHARE = 1 / 3  # two residues are unordered if this share of their site's votes swap them


class ResidueConfidence(NamedTuple):
    """Both arrays are indexed [candidate, residue]."""

    confidence: Array
    unordered: Array  # whether the order of this residue and the next is in doubt


class ConfidenceFeatures(NamedTuple):
    rows: Array  # int8 [residue, CONFIDENCE_FEATURES], for all the reported candidates
    masses: Array  # this array and those below are indexed [candidate, residue]
    has_ion: Array  # whether an ion supports the fragmentation site after the residue
    is_order_disputed: Array  # whether enough votes go to candidates that swap it with the next


def assign_confidence(features: ConfidenceFeatures, network: Network) -> ResidueConfidence:
    masses = features.masses
    confidence = np.zeros(masses.shape)
    confidence[masses > 0] = 1 / (1 + np.exp(-network.predict(features.rows).astype(np.float64)))
    following = _shifted(masses, -1)
    is_unsure = np.minimum(confidence, _shifted(confidence, -1)) < _CONFIDENT
    is_unordered = features.is_order_disputed | (~features.has_ion & is_unsure)
    return ResidueConfidence(confidence, is_unordered & (following > 0) & (following != masses))


def confidence_features(
    batch: SequencingBatch, ranked: RankedCandidates, reported: RankedCandidates
) -> ConfidenceFeatures:
    """Return the confidence features of the `reported` candidates' residues, on which `ranked` vote."""
    pairs, voters = batch.pairs(reported.candidates), ranked.candidates
    spectrum, offsets = reported.candidates.spectrum, voters.offsets(len(batch))
    delta_score = ranked.score - ranked.score[offsets[voters.spectrum]]
    weights = np.exp(delta_score[:, None] / _TEMPERATURES)
    for weight in weights.T:
        weight /= np.bincount(voters.spectrum, weight)[voters.spectrum]
    votes = np.zeros((*pairs.masses.shape, 3, len(_TEMPERATURES)))
    voter_masses = voters.values(batch.sequencer.alphabet.mass)
    in_threads(_vote, len(spectrum), pairs.masses, spectrum, voter_masses, offsets, weights, votes)
    (terms, support), top_ranked = batch.terms(pairs), offsets[spectrum]
    window, scored = reported.candidates.window, batch.scored
    peptide_features = [
        np.maximum(reported.score - ranked.score[top_ranked], -12) / 4,
        _logit(weights[top_ranked, 1]),
        reported.calibrated / pairs.length - 2,
        scored.log_z[spectrum] / pairs.length / 2,
        batch.observed.scatter[spectrum] / 24 - 1,
        np.minimum(batch.scored.queries.charge[pairs.query], 4) - 2,
        _logit(np.minimum(np.exp(scored.window_log_z[window] - scored.log_z[spectrum]), 1)),
        isotope_of(scored)[window],
        mean_isotope(scored.mass[window], batch.sequencer.isotope_rate) * 2,
        terms[:, TERMS.index("strong_peaks")] / 70 - 1.5,
    ]
    rows = _feature_rows(
        pairs, votes, support, main_ions(batch.residue_features(reported.candidates, pairs)), peptide_features
    )
    is_order_disputed = votes[..., _SWAPPED, 0] > _SWAPPED_VOTE_SHARE * votes[..., _SITE, 0]
    return ConfidenceFeatures(rows, pairs.masses, support >= _MIN_ION_POINTS, is_order_disputed)


def _feature_rows(
    pairs: Pairs, votes: Array, support: Array, ions: Array, peptide_features: list[Array]
) -> Array:
    position, length = np.arange(support.shape[1]), pairs.length[:, None]
    is_residue, is_last = position < length, position == length - 1

    def mean(values: Array) -> Array:
        return np.asarray((np.rint(values * 1024) * is_residue).sum(axis=1, keepdims=True) / 1024 / length)

    # A terminus counts as a fragmentation site with good ions.
    after = np.where(position >= length - 1, 64, support) / 48
    before, has_ion = _shifted(after, 1, 64 / 48), after >= _MIN_ION_POINTS / 48
    residue, sites = _logit(votes[..., _RESIDUE, :]), _logit(votes[..., _SITE, :])
    columns = [
        *(
            column
            for t in (0, 1)
            for column in (residue[..., t], sites[..., t], _shifted(sites[..., t], 1, 2))
        ),
        *(_shifted(residue[..., 1], 1), _shifted(residue[..., 1], -1) * ~is_last),
        *(
            after,
            before,
            np.minimum(after, before),
            _shifted(after, -1, 64 / 48),
            _shifted(before, 1, 64 / 48),
        ),
        *(
            has_ion,
            before >= _MIN_ION_POINTS / 48,
            position == 0,
            position == 1,
            is_last,
            position == length - 2,
        ),
        *(position / length, pairs.masses / (64 << 16) - 1.7, np.log(length / 12) * 2),
        *(4 * mean(votes[..., _RESIDUE, 1]) - 2, 2 * mean(after) - 2, 4 * mean(has_ion) - 3),
        np.minimum(np.cumsum(~has_ion, axis=1), 9) / 3,
        # Suffix ions locate a residue only if the peptide mass is right; complementary pairs confirm it.
        *(column for side in ions for column in (side, _shifted(side, 1), np.log1p(mean(side) * length) - 1)),
        np.log1p(mean(ions.min(axis=0)) * length) * 2 - 1,
        np.maximum.accumulate(ions[0, :, ::-1], axis=1)[:, ::-1],
        np.maximum.accumulate(ions.min(axis=0), axis=1),
        *(column[:, None] for column in peptide_features),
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
    """Give each residue the value of the residue before it (`by` = 1) or after it (`by` = -1)."""
    shifted = np.roll(values, by, axis=1)
    shifted[:, 0 if by > 0 else -1] = fill
    return shifted


@hot
def _vote(
    first: int, last: int, masses: Array, spectrum: Array, voters: Array, offsets: Array, weights: Array,
    votes: Array,
) -> None:  # fmt: skip
    """Add up votes[candidate, residue, kind, temperature] for the candidates first:last.

    A voter supports a site if it has the same prefix mass, and a residue if it has the same mass there
    too.
    """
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
                voter_mass = voters[voter, other - 1]
                is_same = abs(mass - voter_mass) <= RESIDUE_UNITS
                is_swapped = (
                    not is_same
                    and residue > 0
                    and other > 1
                    and abs(mass - voters[voter, other - 2]) <= RESIDUE_UNITS
                    and abs(masses[reported, residue - 1] - voter_mass) <= RESIDUE_UNITS
                )
                for temperature in range(weights.shape[1]):
                    votes[reported, residue, _SITE, temperature] += weights[voter, temperature]
                    votes[reported, residue, _RESIDUE, temperature] += weights[voter, temperature] * is_same
                    if is_swapped:
                        votes[reported, residue - 1, _SWAPPED, temperature] += weights[voter, temperature]
