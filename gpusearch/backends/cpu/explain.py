"""Marks the peaks that a peptide explains."""

import numpy as np

from gpusearch.backends.arrays import IonTypes, Pairs
from gpusearch.backends.interface.evidence import PROTON_UNITS
from gpusearch.backends.interface.explain import PPM_SHIFT, SATELLITE_MASSES, PeakLists
from gpusearch.compiled import Array, hot, in_threads, inline, int64


def explain(peaks: PeakLists, peptides: Pairs, max_charge: Array, series: IonTypes) -> Array:
    """For each fragment of mass m (a prefix or suffix, plus its series' offset) and each charge z:

    mark(m // z + proton), and if that marked a peak, mark((m + s) // z + proton) for each satellite s
    """
    is_explained = np.zeros(len(peaks.mz), np.bool_)
    in_threads(_explain, len(max_charge), peaks, peptides, max_charge, series, is_explained, grain=64)
    return is_explained


@inline
def _mark(peaks: PeakLists, spectrum: int, mass: int, charge: int, is_explained: Array) -> bool:
    """Mark the spectrum's peaks that match a fragment, and return whether there were any."""
    mz = max(mass, 0) // charge + PROTON_UNITS
    centre = mz + peaks.bias[spectrum, 0] + (peaks.bias[spectrum, 1] * mz >> PPM_SHIFT)
    reach = peaks.tolerance[0] + (peaks.tolerance[1] * mz >> PPM_SHIFT)
    peak, end = peaks.offsets[spectrum], peaks.offsets[spectrum + 1]
    above = end
    while peak < above:
        middle = (peak + above) >> 1
        if peaks.mz[middle] < centre - reach:
            peak = middle + 1
        else:
            above = middle
    while peak < end and peaks.mz[peak] <= centre + reach:
        is_explained[peak] = True
        peak += 1
    return peak > above


@hot
def _explain(
    first: int, last: int, peaks: PeakLists, peptides: Pairs, max_charge: Array, series: IonTypes,
    is_explained: Array,
) -> None:  # fmt: skip
    for spectrum in range(first, last):
        length = peptides.length[spectrum]
        for kind in range(len(series.side)):
            side, mass = series.side[kind], int64(series.offset[kind])
            for residues in range(length - 1 + side):
                mass += peptides.masses[spectrum, length - 1 - residues if side else residues]
                for charge in range(1, max_charge[spectrum] + 1):
                    if _mark(peaks, spectrum, mass, charge, is_explained):
                        for satellite in SATELLITE_MASSES:
                            _mark(peaks, spectrum, mass + satellite, charge, is_explained)
