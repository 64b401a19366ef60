"""The peaks of one survey (MS1) scan: centroids, resolution and ion mobility."""

import numpy as np

from gpusearch.chemistry.masses import ISOTOPE_STEP
from gpusearch.compiled import Array
from gpusearch.spectra.peaks import MAX_INTENSITY, MAX_MZ, MODES, tidy_peaks
from gpusearch.spectra.record import SurveyScan

_TESTED_PEAKS = 60
_ISOTOPE_SPACINGS_MZ = ISOTOPE_STEP / np.arange(1, 7)
_ROUGH_ERROR_MZ = 0.15
_FINE_ERROR = 15e-6
_FEWEST_PAIRS = 6
_LEAST_FINE_SHARE = 0.35
_SAME_ION_GAP = 12e-6  # wider than the step between two time bins of a TOF analyser


def survey_centroids(scan: SurveyScan) -> Array:
    """Return float32 rows of m/z, intensity and, if the scan has it, ion mobility, sorted by m/z."""
    with np.errstate(over="ignore", invalid="ignore"):
        mz, intensity = scan.mz.astype(np.float64), scan.intensity.astype(np.float32)
        if scan.mobility is None:
            modes = np.array([MODES[scan.is_profile]], np.int8)
            return np.array(tidy_peaks(mz, intensity, np.array([0, len(mz)]), modes, True)[:2], np.float32)
        usable = np.flatnonzero((mz > 0) & (mz <= MAX_MZ) & (intensity > 0) & (intensity <= MAX_INTENSITY))
        usable = usable[np.argsort(mz[usable], kind="stable")]
        return np.array([mz[usable], intensity[usable], scan.mobility[usable]], np.float32)


def resolves_isotopes(mz: Array, intensity: Array) -> bool | None:
    """Return whether a scan has the accuracy of an Orbitrap or a TOF, or None if its peaks cannot tell.

    Of the intense peaks that have a neighbour at roughly an isotope's distance, most have it within a few
    ppm of that distance at high resolution, and only a few do, by chance, in an ion trap.
    """
    strongest = np.argpartition(-intensity, min(_TESTED_PEAKS, len(mz) - 1))[:_TESTED_PEAKS]
    tested = mz[strongest].astype(np.float64)
    wanted = tested[:, None] + np.concatenate([_ISOTOPE_SPACINGS_MZ, -_ISOTOPE_SPACINGS_MZ])
    above = np.searchsorted(mz, wanted.astype(np.float32))
    errors = np.minimum(*(np.abs(mz.take(at, mode="clip") - wanted) for at in (above - 1, above))).min(axis=1)
    pairs = np.count_nonzero(errors < _ROUGH_ERROR_MZ)
    if pairs < _FEWEST_PAIRS:
        return None
    is_rounded = np.abs(tested - tested.round(1)).max() < 1e-3  # 0.5 would pass for the spacing of charge 2
    return not is_rounded and bool(
        np.count_nonzero(errors < _FINE_ERROR * tested) >= _LEAST_FINE_SHARE * pairs
    )


def summed_over_mobility(peaks: Array, mobility: tuple[float, float] | None) -> Array:
    """Keep the peaks within a range of mobility, and sum those of one ion. Return m/z and intensity rows."""
    if mobility:
        peaks = peaks[:, (peaks[2] >= np.float32(mobility[0])) & (peaks[2] <= np.float32(mobility[1]))]
    mz, intensity = peaks[:2].astype(np.float64)
    starts = np.flatnonzero(np.diff(mz, prepend=0) > _SAME_ION_GAP * mz)
    sums = np.add.reduceat(intensity, starts)
    return np.array(
        [np.add.reduceat(mz * intensity, starts) / sums, sums.clip(max=MAX_INTENSITY)], np.float32
    )
