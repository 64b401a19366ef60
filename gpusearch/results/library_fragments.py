"""Chooses the fragment ions that stand for a precursor in the spectral library."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import PROTON, WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array

_MOST_FRAGMENTS = 12
_BASE_INTENSITY = 10_000.0
_SHORTEST_FRAGMENT = 3  # shorter ones are shared by too many peptides of a DIA window
_PRECURSOR_MARGIN_MZ = 2.0  # within it, a peak may be what is left of the precursor


class Fragments(NamedTuple):
    mz: Array  # calculated
    is_y: Array
    number: Array
    charge: Array
    intensity: Array


NO_FRAGMENTS = Fragments(*(np.zeros(0) for _ in Fragments._fields))


def fragment_ions(peptidoform: Peptidoform, precursor_charge: int) -> Fragments:
    """Return the b and y ions, the likelier kinds first. They have charge 2 too if the precursor has more."""
    masses = np.array(peptidoform.residue_masses)
    neutral = np.concatenate([masses[:0:-1].cumsum() + WATER, masses[:-1].cumsum()])
    highest_charge, count = 2 if precursor_charge > 2 else 1, len(masses) - 1
    place = np.arange(highest_charge * 2 * count)
    charge, number = 1 + place // (2 * count), 1 + place % count
    mz = neutral[place % (2 * count)] / charge + PROTON
    precursor_mz = (masses.sum() + WATER) / precursor_charge + PROTON
    kept = (number >= _SHORTEST_FRAGMENT) & (np.abs(mz - precursor_mz) > _PRECURSOR_MARGIN_MZ)
    is_y = place // count % 2 == 0
    return Fragments(mz[kept], is_y[kept], number[kept], charge[kept], np.zeros(kept.sum()))


def observed_fragments(
    ions: Fragments, coisolated: Iterable[Fragments], mz: Array, intensity: Array, tolerance: Tolerance
) -> Fragments:
    """Return the ions with the most intense peaks, but for peaks that a co-isolated peptide explains too."""

    def matches(some: Fragments) -> Array:
        return np.asarray(np.abs(some.mz[:, None] - mz) <= tolerance.da_at(some.mz)[:, None])

    heights = matches(ions) * intensity
    for other in coisolated:
        heights[:, matches(other).any(axis=0)] = 0
    matched = np.flatnonzero(heights.any(axis=1))
    if not len(matched):
        return NO_FRAGMENTS
    peaks, first_ion = np.unique(heights[matched].argmax(axis=1), return_index=True)
    strongest = np.argsort(-intensity[peaks], kind="stable")[:_MOST_FRAGMENTS]
    chosen = Fragments(*(column[matched[first_ion[strongest]]] for column in ions))
    height = intensity[peaks[strongest]].astype(np.float64)
    return chosen._replace(intensity=_BASE_INTENSITY * height / height[0])
