"""Cleans the peaks of a file: drops the unusable ones, sorts them, and centroids profile spectra."""

import math

import numpy as np

from gpusearch import limits
from gpusearch.compiled import Array, jit

CENTROIDED, PROFILE, UNSTATED = 0, 1, 2
MODES = {False: CENTROIDED, True: PROFILE, None: UNSTATED}  # by what a record says in `is_profile`

MAX_MZ = limits.MAX_PRECURSOR_MASS_DA
MAX_INTENSITY = 1e30  # sums of these still fit a float32
_MAX_STEP_MZ = 0.26  # the widest spacing of profile points; an ion trap's fastest scans come near it
_MAX_STEP_RATIO = 1.8  # a step this much longer than both of its neighbours skips points
_FINE_STEP_MZ = 0.012  # closer than the isotopes of any charge up to 80
_MIN_PROFILE_POINTS = 60
_VALLEY = 0.8  # a maximum is a peak of its own if the signal falls to this share of it on both sides
_MAX_VALLEY_POINTS = 12


def tidy_peaks(
    mz: Array, intensity: Array, offsets: Array, modes: Array, centroid: bool
) -> tuple[Array, Array, Array, Array]:
    """Return the cleaned m/z, intensities and offsets, and a mask of the spectra that are still profiles.

    `modes` holds what the file says of each spectrum: CENTROIDED, PROFILE or UNSTATED. The arrays `mz` and
    `intensity` are overwritten.
    """
    counts = np.zeros((len(modes), 4), np.int64)
    _count_steps(mz, intensity, offsets, counts)
    descents, zeros, even_steps, fine_steps = counts.T
    for spectrum in np.flatnonzero(descents):
        peaks = slice(offsets[spectrum], offsets[spectrum + 1])
        order = np.lexsort((intensity[peaks], mz[peaks]))
        mz[peaks], intensity[peaks] = mz[peaks][order], intensity[peaks][order]
    is_profile = _are_profiles(modes, np.diff(offsets), zeros, even_steps, fine_steps)
    if centroid:
        for spectrum in np.flatnonzero(is_profile):
            peaks = slice(offsets[spectrum], offsets[spectrum + 1])
            _centroid(mz[peaks], intensity[peaks], mz[peaks].copy(), intensity[peaks].copy())
        is_profile[:] = False
    if not intensity.all():
        kept = np.flatnonzero(intensity)
        mz, intensity, offsets = mz[kept], intensity[kept], np.searchsorted(kept, offsets)
    return mz, intensity, offsets, is_profile


def _are_profiles(modes: Array, points: Array, zeros: Array, even_steps: Array, fine_steps: Array) -> Array:
    """Tell profile spectra by their close and evenly spaced points.

    The centroided isotopes of a protein's fragments are evenly spaced too, but they lie further apart and
    have no zeros between them.
    """
    can_tell = points >= _MIN_PROFILE_POINTS
    looks_profile = can_tell & (np.where(zeros > 0.05 * points, even_steps, fine_steps) > 0.5 * points)
    looks_centroided = can_tell & (even_steps < 0.1 * points)
    is_mislabelled = looks_profile & (zeros > 0.2 * points)  # some converters call every scan centroided
    stated = np.where(modes == PROFILE, ~looks_centroided, is_mislabelled)
    return np.where(modes == UNSTATED, looks_profile, stated)


@jit
def _count_steps(mz: Array, intensity: Array, offsets: Array, counts: Array) -> None:
    """Set the intensity of unusable peaks to zero, and fill `counts` with four numbers for each spectrum.

    They count the steps down in m/z, the zero intensities, the steps about as long as the one before, and
    those among the last that are shorter than _FINE_STEP_MZ.
    """
    for spectrum in range(len(counts)):
        previous = step = 0.0
        descents = zeros = even_steps = fine_steps = 0
        for peak in range(np.uint64(offsets[spectrum]), np.uint64(offsets[spectrum + 1])):
            if not 0 < mz[peak] <= MAX_MZ:
                mz[peak] = previous
                intensity[peak] = 0
            if not 0 < intensity[peak] <= MAX_INTENSITY:
                intensity[peak] = MAX_INTENSITY if MAX_INTENSITY < intensity[peak] < math.inf else 0
                zeros += 1
            next_step = mz[peak] - previous
            is_even = abs(next_step - step) < 0.2 * step
            descents += next_step < 0
            even_steps += is_even & (next_step < _MAX_STEP_MZ)
            fine_steps += is_even & (next_step < _FINE_STEP_MZ)
            previous, step = mz[peak], next_step
        counts[spectrum, 0] = descents
        counts[spectrum, 1] = zeros
        counts[spectrum, 2] = even_steps
        counts[spectrum, 3] = fine_steps


@jit
def _is_shoulder(mz: Array, height: Array, point: int, longest_step: float) -> bool:
    """Return whether the signal rises above this maximum before a valley. Of equal maxima, the left wins."""
    for direction in (-1, 1):
        at = point + direction
        while 0 <= at < len(mz) and abs(at - point) <= _MAX_VALLEY_POINTS:
            if abs(mz[at] - mz[at - direction]) > longest_step or height[at] < _VALLEY * height[point]:
                break
            if height[at] > height[point] or (direction < 0 and height[at] == height[point]):
                return True
            at += direction
    return False


@jit
def _centroid(out_mz: Array, out_height: Array, mz: Array, height: Array) -> None:
    """Leave one point for each peak, and zero the others.

    A centroid's m/z is the apex of the Gaussian through the maximum and its two neighbours, or the weighted
    mean of the two points where it has one neighbour. Its intensity is the height of the maximum.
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
        if top <= left or top < right or _is_shoulder(mz, height, point, longest):
            continue
        out_height[point] = top
        if left > 0 and right > 0 and left_step > 0:
            rise, fall = math.log(top / left) / left_step, math.log(top / right) / right_step
            out_mz[point] += (rise * right_step - fall * left_step) / (2 * (rise + fall))
        elif left > 0:
            out_mz[point] -= left_step * left / (left + top)
        elif right > 0:
            out_mz[point] += right_step * right / (right + top)
