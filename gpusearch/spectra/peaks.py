"""Peaks as read made fit to search: usable, sorted, and centroided."""

import math

import numpy as np

from gpusearch import limits
from gpusearch.compiled import Array, jit

CENTROIDED, PROFILE, UNSTATED = 0, 1, 2

_MAX_MZ = limits.MAX_PRECURSOR_MASS_DA
_MAX_INTENSITY = 1e30  # sums of these still fit a float32
_MAX_STEP_MZ = 0.26  # between the points of a profile; an ion trap's fastest scans come near
_MAX_STEP_RATIO = 1.8  # a step this much longer than both of its neighbours skips points
_MIN_PROFILE_POINTS = 60


def tidy_peaks(
    mz: Array, intensity: Array, offsets: Array, modes: Array, centroid: bool
) -> tuple[Array, Array, Array, Array]:
    """Returns m/z, intensity, offsets and which spectra are left as profiles. Overwrites its arguments."""
    if not (_survey(mz, intensity, offsets, modes, is_sorted := np.ones(len(modes), np.bool_))):
        for spectrum in np.flatnonzero(~is_sorted):
            peaks = slice(offsets[spectrum], offsets[spectrum + 1])
            order = np.argsort(mz[peaks], kind="stable")
            mz[peaks], intensity[peaks] = mz[peaks][order], intensity[peaks][order]
    is_profile = modes == PROFILE
    if centroid:
        for spectrum in np.flatnonzero(is_profile):
            peaks = slice(offsets[spectrum], offsets[spectrum + 1])
            _centroid(mz[peaks], intensity[peaks], mz[peaks].copy(), intensity[peaks].copy())
        is_profile[:] = False
    if not intensity.all():
        kept = np.flatnonzero(intensity)
        mz, intensity, offsets = mz[kept], intensity[kept], np.searchsorted(kept, offsets)
    return mz, intensity, offsets, is_profile


@jit
def _survey(mz: Array, intensity: Array, offsets: Array, modes: Array, is_sorted: Array) -> bool:
    """Zero the unusable peaks, note unsorted spectra, and settle the unstated modes. True if all are sorted.

    The points of a profile lie close and evenly; centroids do not.
    """
    all_sorted = True
    for spectrum in range(len(modes)):
        previous = step = 0.0
        even_steps = 0
        for peak in range(offsets[spectrum], offsets[spectrum + 1]):
            if not 0 < mz[peak] <= _MAX_MZ:
                mz[peak] = previous
                intensity[peak] = 0
            if not 0 < intensity[peak] <= _MAX_INTENSITY:
                intensity[peak] = _MAX_INTENSITY if _MAX_INTENSITY < intensity[peak] < math.inf else 0
            next_step = mz[peak] - previous
            if next_step < 0:
                is_sorted[spectrum] = all_sorted = False
            even_steps += (next_step < _MAX_STEP_MZ) & (abs(next_step - step) < 0.2 * step)
            previous, step = mz[peak], next_step
        if modes[spectrum] == UNSTATED:
            count = offsets[spectrum + 1] - offsets[spectrum]
            is_profile = count >= _MIN_PROFILE_POINTS and even_steps > 0.6 * count
            modes[spectrum] = PROFILE if is_profile else CENTROIDED
    return all_sorted


@jit
def _centroid(out_mz: Array, out_height: Array, mz: Array, height: Array) -> None:
    """Leave one point for each local maximum, and zero the others.

    Its m/z is the top of the Gaussian through it and its neighbours, or their weighted mean where it
    has only one. Its intensity is its height.
    """
    count = len(mz)
    for point in range(count):
        out_height[point] = 0
        top = float(height[point])
        left_step = mz[point] - mz[point - 1] if point > 0 else math.inf
        right_step = mz[point + 1] - mz[point] if point + 1 < count else math.inf
        longest = min(_MAX_STEP_MZ, _MAX_STEP_RATIO * min(left_step, right_step))
        left = float(height[point - 1]) if left_step <= longest else 0.0
        right = float(height[point + 1]) if right_step <= longest else 0.0
        if top <= left or top < right:
            continue
        out_height[point] = top
        if left > 0 and right > 0 and left_step > 0:
            rise, fall = math.log(top / left) / left_step, math.log(top / right) / right_step
            out_mz[point] += (rise * right_step - fall * left_step) / (2 * (rise + fall))
        elif left > 0:
            out_mz[point] -= left_step * left / (left + top)
        elif right > 0:
            out_mz[point] += right_step * right / (right + top)
