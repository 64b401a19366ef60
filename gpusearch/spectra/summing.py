"""Sums the ion mobility scans of an MS2 spectrum, in which each ion stands once for every scan."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpusearch.compiled import Array, jit
from gpusearch.spectra.mobility import set_mobility
from gpusearch.spectra.record import NO_PEAKS, Record

Other = TypeVar("Other")

_UNRESOLVED = 10e-6  # as a share of m/z: no TOF analyser separates two ions that lie this close
_LEAST_UNRESOLVED_SHARE = 1 / 3  # of the peaks of a spectrum that is not known to have mobility scans
_FEWEST_UNRESOLVED = 10
_HALF_WIDTH = 25e-6  # near a timsTOF's peak width; tuned on de novo scores of ddapasef_slice
_MAX_SCAN_STEP = 0.025  # as a share of the mobility; scans without peaks may be left out of a file


def joined_scans(scans: Iterable[Record | Other]) -> Iterator[Record | Other]:
    """Join the MS2 spectra that are neighbouring mobility scans of one precursor in one frame."""
    parts: list[Record] = []
    for scan in scans:
        if parts and not (isinstance(scan, Record) and _continues(parts[-1], scan)):
            yield _joined(parts)
            parts = []
        if isinstance(scan, Record) and scan.ion_mobility > 0:
            parts.append(scan)
        else:
            yield scan
    if parts:
        yield _joined(parts)


def _continues(last: Record, scan: Record) -> bool:
    return (
        (scan.retention_time, scan.precursor_mz, scan.charges)
        == (last.retention_time, last.precursor_mz, last.charges)
        and math.isfinite(scan.retention_time)
        and 0 < abs(scan.ion_mobility / last.ion_mobility - 1) < _MAX_SCAN_STEP
    )


def _joined(parts: list[Record]) -> Record:
    if len(parts) == 1:
        return parts[0]
    record = replace(parts[0], is_profile=False)
    record.set_peaks(
        np.concatenate([NO_PEAKS if part.mz is None else part.mz for part in parts]),
        np.concatenate([NO_PEAKS if part.intensity is None else part.intensity for part in parts]),
    )
    of_scans = [part.ion_mobility for part in parts]
    of_peaks = np.repeat(of_scans, [part.peak_count for part in parts])
    set_mobility(record, [min(of_scans), max(of_scans)], math.nan, of_peaks)
    return record


def sum_repeated_ions(
    mz: Array, intensity: Array, offsets: Array, has_mobility: Array, is_exempt: Array
) -> tuple[Array, Array, Array]:
    """Return the sorted peaks of a batch, with those of each ion summed in the spectra that need it.

    A spectrum with a mobility needs it if any two peaks are unresolved, and any other if many are.
    The arrays `mz` and `intensity` are overwritten.
    """
    counts = np.diff(offsets)
    least = np.where(has_mobility, 1, np.maximum(_LEAST_UNRESOLVED_SHARE * counts, _FEWEST_UNRESOLVED))
    unsummed = np.flatnonzero((_unresolved_pairs(mz, offsets) >= least) & ~is_exempt)
    if not len(unsummed):
        return mz, intensity, offsets
    for spectrum in unsummed:
        peaks = slice(offsets[spectrum], offsets[spectrum + 1])
        order = np.argsort(-_density(mz[peaks], intensity[peaks]), kind="stable")
        _sum_around(mz[peaks], intensity[peaks], order)
    kept = np.flatnonzero(intensity)
    return mz[kept], intensity[kept], np.searchsorted(kept, offsets)


@jit
def _unresolved_pairs(mz: Array, offsets: Array) -> Array:
    pairs = np.zeros(len(offsets) - 1, np.int64)
    for spectrum in range(len(pairs)):
        for peak in range(offsets[spectrum] + 1, offsets[spectrum + 1]):
            pairs[spectrum] += mz[peak] - mz[peak - 1] < _UNRESOLVED * mz[peak]
    return pairs


@jit
def _density(mz: Array, intensity: Array) -> Array:
    """Return the intensity around each peak, with a weight that falls by 1/e every _UNRESOLVED."""
    density = np.zeros(len(mz))
    below = above = 0.0
    for peak in range(1, len(mz)):
        below = (below + intensity[peak - 1]) * math.exp((mz[peak - 1] / mz[peak] - 1) / _UNRESOLVED)
        density[peak] += below
        other = len(mz) - 1 - peak
        above = (above + intensity[other + 1]) * math.exp((mz[other] / mz[other + 1] - 1) / _UNRESOLVED)
        density[other] += above
    return density + intensity


@jit
def _sum_around(mz: Array, intensity: Array, order: Array) -> None:
    """Let each peak in `order` take the free peaks within _HALF_WIDTH. Those get the intensity 0."""
    is_free = np.ones(len(mz), np.bool_)
    for seed in order:
        if not is_free[seed]:
            continue
        reach = _HALF_WIDTH * mz[seed]
        first = last = seed
        while first > 0 and is_free[first - 1] and mz[seed] - mz[first - 1] <= reach:
            first -= 1
        while last + 1 < len(mz) and is_free[last + 1] and mz[last + 1] - mz[seed] <= reach:
            last += 1
        total = moment = 0.0
        for peak in range(first, last + 1):
            total += intensity[peak]
            moment += intensity[peak] * (mz[peak] - mz[seed])
            intensity[peak], is_free[peak] = 0, False
        mz[seed] += moment / total
        intensity[seed] = total
