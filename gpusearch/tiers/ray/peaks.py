"""RAy's preprocessing: deisotoping, charge reduction, peak filtering by window, and intensity levels."""

import numpy as np

from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array

_ISOTOPE_RISE = 1 / 1200  # above 1,200 Da, an isotope peak may be mass / 1,200 times the one before it


def nearest_peak(mz: Array, wanted: Array, tolerance: Tolerance) -> Array:
    """The index of the peak nearest to each wanted m/z, or -1 if none is within the tolerance."""
    if not len(mz):
        return np.full(np.shape(wanted), -1)
    nearest = np.searchsorted((mz[1:] + mz[:-1]) / 2, wanted)
    return np.where(np.abs(mz[nearest] - wanted) <= tolerance.da_at(wanted), nearest, -1)


def collapse_isotopes(mz: Array, intensity: Array, charge: int, tolerance: Tolerance) -> tuple[Array, Array]:
    """Sum each isotope envelope into its lightest peak. Charge 2 spacings need high resolution."""
    own = np.arange(len(mz))
    parent = own
    for z in (1, 2) if charge > 1 and tolerance.is_high_resolution else (1,):
        before = nearest_peak(mz, mz - ISOTOPE_STEP / z, tolerance)
        fits = intensity <= intensity[before] * np.maximum(1, mz * z * _ISOTOPE_RISE)
        parent = np.where((before >= 0) & (before < own) & fits, before, parent)
    while (parent[parent] != parent).any():
        parent = parent[parent]
    return mz[parent == own], np.bincount(parent, intensity, len(mz))[parent == own]


def deconvolve(
    mz: Array, intensity: Array, mass_da: float, tolerance: Tolerance, deviations: float
) -> tuple[Array, Array]:
    """Move the peaks that look doubly charged to their singly charged m/z.

    Peaks below the doubly charged precursor that have a stronger singly charged partner give a mean
    intensity. Every peak in that region within `deviations` standard deviations of this mean is moved.
    """
    single = 2 * mz - PROTON
    partner = nearest_peak(mz, single, tolerance)
    is_low = mz < mass_da / 2 + PROTON
    sample = intensity[is_low & (partner >= 0) & (intensity[partner] > intensity)]
    if not len(sample):
        return mz, intensity
    moves = is_low & (np.abs(intensity - sample.mean()) <= deviations * sample.std())
    joins = moves & (partner >= 0) & ~moves[partner]
    intensity = intensity + np.bincount(partner[joins], intensity[joins], len(mz))
    mz, intensity = np.where(moves, single, mz)[~joins], intensity[~joins]
    order = np.argsort(mz, kind="stable")
    return mz[order], intensity[order]


def strongest_in_windows(mz: Array, intensity: Array, window_da: float, count: int) -> tuple[Array, Array]:
    window = mz // window_da
    order = np.lexsort((-intensity, window))
    rank = np.arange(len(mz)) - np.searchsorted(window[order], window[order])
    kept = np.sort(order[rank < count])
    return mz[kept], intensity[kept]


def intensity_levels(intensity: Array) -> Array:
    """Grade intensities from 1 to 6 by their z-score, ignoring the 5% (at least 3 peaks) at either
    extreme.
    """
    if not len(intensity):
        return intensity
    trim = max(len(intensity) // 20, 3)
    middle = np.sort(intensity)[trim:-trim] if len(intensity) > 2 * trim else intensity
    return 1.0 + np.searchsorted(middle.mean() + middle.std() * np.arange(-2, 3), intensity, "right")
