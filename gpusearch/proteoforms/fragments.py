"""The ions that show a broken bond, as the fragment map draws them."""

from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import ION_OFFSETS, IONS, PREFIX_IONS, Evidence
from gpusearch.proteoforms.lattice import claim_peaks


class Fragment(NamedTuple):
    ion: str
    bond: int  # after this many residues
    mass_da: float  # of the peak
    error_ppm: float
    peak: int


def matched_fragments(prefixes: Array, evidence: Evidence) -> tuple[Fragment, ...]:
    """The b, c, y and z ions that have a peak within the tolerance, given the mass before each node."""
    total = float(prefixes[-1])
    # A large negative shift breaks the order of the masses, so each side of it is matched by itself.
    pieces = np.cumsum(np.diff(prefixes, prepend=0) < 0)
    fragments = []
    for piece in np.unique(pieces):
        inside = np.flatnonzero(pieces == piece)
        claimed = np.full((len(prefixes), 1, len(IONS)), -1, np.int16)
        ascending = prefixes[np.arange(len(prefixes)).clip(inside[0], inside[-1])]
        claim_peaks(ascending, np.zeros(1), total, *evidence.exact, claimed, np.zeros_like(claimed))
        for row, ion in np.argwhere(claimed[inside, 0] >= 0).tolist():
            node = int(inside[row])
            peak = int(claimed[node, 0, ion])
            expected = (prefixes[node] if ion < PREFIX_IONS else total - prefixes[node]) + ION_OFFSETS[ion]
            mass = float(evidence.masses[peak])
            fragments.append(Fragment(IONS[ion], node - 1, mass, float(1e6 * (mass / expected - 1)), peak))
    return tuple(fragments)
