"""Looks in the raw peaks for the isotope envelopes of an identified proteoform's own fragments.

Deconvolution must tell an envelope from noise at any mass. At the few masses where a fragment is expected,
a weak or overlapped envelope is evidence enough. The fragments of rival placements of the modifications
are expected as much as those of the best one, so the search cannot merely confirm its first answer.
"""

import numpy as np

from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.proteoforms.envelopes import ExpectedMasses, find_fragment_envelopes
from gpusearch.proteoforms.evidence import ION_OFFSETS, IONS, PREFIX_IONS, UNITS_PER_NAT, PeakEvidence
from gpusearch.proteoforms.fragments import MatchedFragment, matched_fragments
from gpusearch.proteoforms.interpretation import Interpretation
from gpusearch.proteoforms.programme import PlacementLattice
from gpusearch.proteoforms.spectrum import Centroids

_RIVAL_MARGIN = 15 * UNITS_PER_NAT  # a placement that scores this far below the best is still a rival
_LEAST_ION_SHARE = 0.2  # of the matched fragments, for b and y or for c and z to be expected
_NEUTRAL_LOSS_DA = 150.0  # a fragment this close to the precursor cannot be told from a loss of side chains
_LEAST_ODDS = 5.0  # set on h4_ecd.mgf, so that its shifted controls gain almost nothing


def missed_fragments(
    interpretation: Interpretation,
    evidence: PeakEvidence,
    peaks: Centroids,
    precursor_charge: int,
    tolerance: Tolerance,
) -> tuple[Array, Array]:
    """Return the masses and intensities of the fragments that `peaks` show and `evidence` lacks."""
    matched = matched_fragments(interpretation.prefixes, evidence)
    if not matched:
        return np.zeros(0), np.zeros(0)
    expected = _expected_masses(interpretation, evidence, matched, tolerance)
    found = find_fragment_envelopes(peaks, precursor_charge, expected)
    mass_da, intensity, log_odds, _ = (column[found.is_expected] for column in found)
    # The charge states of one fragment support each other.
    fragment = np.cumsum(np.diff(mass_da, prepend=-np.inf) > tolerance.da_at(mass_da)) - 1
    is_clear = np.bincount(fragment, log_odds)[fragment] >= _LEAST_ODDS
    low, high = (
        np.searchsorted(evidence.masses, mass_da + side * tolerance.da_at(mass_da)) for side in (-1, 1)
    )
    is_missed = is_clear & (low == high)
    return mass_da[is_missed], intensity[is_missed]


def placed_again(interpretation: Interpretation, evidence: PeakEvidence) -> Interpretation:
    """Return the same total modification mass in its best placement for this evidence.

    The score stays as it was: masses that were found by looking for a proteoform are no fair test of it.
    """
    placement = _lattice(interpretation, evidence).best()
    assert placement is not None
    return interpretation._replace(placement=placement)


def _lattice(interpretation: Interpretation, evidence: PeakEvidence) -> PlacementLattice:
    return PlacementLattice(
        interpretation.backbone, interpretation.states, evidence.assignments, len(evidence.masses)
    )


def _expected_masses(
    interpretation: Interpretation,
    evidence: PeakEvidence,
    matched: tuple[MatchedFragment, ...],
    tolerance: Tolerance,
) -> ExpectedMasses:
    """Return the fragments of all good placements, in the ion types and with the error of those matched."""
    lattice = _lattice(interpretation, evidence)
    is_rival = lattice.best_through()[2:-2] >= interpretation.placement.score - _RIVAL_MARGIN
    bond, state = np.nonzero(is_rival)
    prefix_da = interpretation.backbone.prefixes[2:-2][bond] + interpretation.states.mass_da[state]
    ions = [
        IONS.index(ion)
        for pair in ("by", "cz")
        if sum(fragment.ion in pair for fragment in matched) >= _LEAST_ION_SHARE * len(matched)
        for ion in pair
    ]
    residues_da = [prefix_da if ion < PREFIX_IONS else lattice.total_da - prefix_da for ion in ions]
    mass_da = (residues_da + ION_OFFSETS[ions, None]).ravel()
    rivals = np.tile(is_rival.sum(axis=1)[bond], len(ions))
    order = np.argsort(mass_da, kind="stable")
    order = order[(mass_da[order] > 0) & (mass_da[order] < lattice.total_da - _NEUTRAL_LOSS_DA)]
    mass_da = mass_da[order] * (1 + np.median([fragment.error_ppm for fragment in matched]) / 1e6)
    return ExpectedMasses(mass_da, tolerance.da_at(mass_da), -np.log(rivals[order]))
