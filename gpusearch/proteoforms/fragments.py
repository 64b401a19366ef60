"""The matched fragment ions of a proteoform, as the fragment map draws them."""

from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import ION_OFFSETS, IONS, PREFIX_IONS, PeakEvidence
from gpusearch.proteoforms.lattice import match_peaks


class MatchedFragment(NamedTuple):
    ion: str
    bond: int  # the fragmentation site lies after this many residues
    mass_da: float  # the peak's measured mass
    error_ppm: float
    peak: int


def matched_fragments(prefixes: Array, evidence: PeakEvidence) -> tuple[MatchedFragment, ...]:
    """Return the b, c, y and z ions that match a peak, given the prefix mass at each node."""
    total = float(prefixes[-1])
    # A large negative shift breaks the order of the masses, so each side of it is matched by itself.
    pieces = np.cumsum(np.diff(prefixes, prepend=0) < 0)
    fragments = []
    for piece in np.unique(pieces):
        inside = np.flatnonzero(pieces == piece)
        matched_peaks = np.full((len(prefixes), 1, len(IONS)), -1, np.int16)
        ascending = prefixes[np.arange(len(prefixes)).clip(inside[0], inside[-1])]
        match_peaks(
            ascending, np.zeros(1), total, *evidence.exact, matched_peaks, np.zeros_like(matched_peaks)
        )
        for row, ion in np.argwhere(matched_peaks[inside, 0] >= 0).tolist():
            node = int(inside[row])
            peak = int(matched_peaks[node, 0, ion])
            expected = (prefixes[node] if ion < PREFIX_IONS else total - prefixes[node]) + ION_OFFSETS[ion]
            mass = float(evidence.masses[peak])
            fragments.append(
                MatchedFragment(IONS[ion], node - 1, mass, float(1e6 * (mass / expected - 1)), peak)
            )
    return tuple(fragments)
