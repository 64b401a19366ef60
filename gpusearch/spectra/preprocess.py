"""Prepares peaks for scoring: keeps the most intense ones, deisotopes them and reduces them to charge 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON, UNITS_PER_DA
from gpusearch.compiled import Array, in_threads, inline, jit
from gpusearch.records import stored_as
from gpusearch.spectra.batch import SpectrumBatch

STORED_PEAKS = 320
SCORED_PEAKS = 160
POINTS_PER_NAT = 16  # logarithms, scores among them, are integers in this unit
NO_PEAK = -256  # stands for the log ratio to a peak that is not there
HIGHEST_MZ = 8000

_LOWEST_HEIGHT = -255
_ISOTOPE_UNITS = round(ISOTOPE_STEP * UNITS_PER_DA)
_PROTON_UNITS = round(PROTON * UNITS_PER_DA)
_HIGHEST_FRAGMENT_CHARGE = 4


@stored_as("StoredPeaks")
class StoredPeaks(NamedTuple):
    """The STORED_PEAKS most intense peaks of each spectrum, sorted by m/z, which a job keeps of it."""

    mz: Array  # int32 mass units
    height: Array  # int16: log of the intensity over the base peak's, in points
    offsets: Array  # int64

    @classmethod
    def of(cls, batch: SpectrumBatch, blank: tuple[float, float] = (0.0, 0.0)) -> "StoredPeaks":
        """Peaks within the `blank` range of m/z, such as reporter ions, are left out."""
        offsets = np.zeros(len(batch) + 1, np.int64)
        size = int(np.minimum(np.diff(batch.offsets), STORED_PEAKS).sum())
        mz, height = np.empty(size, np.int32), np.empty(size, np.int16)
        _store(batch.mz, np.log(batch.intensity), batch.offsets, *blank, mz, height, offsets)
        return cls(mz[: offsets[-1]], height[: offsets[-1]], offsets)

    @classmethod
    def concatenate(cls, parts: Sequence["StoredPeaks"]) -> "StoredPeaks":
        counts = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
        mz, height = (
            np.concatenate([part.mz for part in parts]),
            np.concatenate([part.height for part in parts]),
        )
        return cls(mz, height, np.cumsum(counts, dtype=np.int64))

    def keeping(self, is_kept: Array) -> "StoredPeaks":
        """Return the peaks that a mask selects, with heights relative to each spectrum's new base peak."""
        offsets = np.append(0, np.cumsum(is_kept))[self.offsets]
        height, counts = self.height[is_kept], np.diff(offsets)
        base = np.maximum.reduceat(height, offsets[:-1][counts > 0])
        return StoredPeaks(self.mz[is_kept], height - np.repeat(base, counts[counts > 0]), offsets)

    def spectrum(self, row: int) -> tuple[Array, Array]:
        """Return one spectrum's m/z values, and its intensities relative to the base peak."""
        span = slice(self.offsets[row], self.offsets[row + 1])
        return self.mz[span] / UNITS_PER_DA, np.exp(self.height[span] / POINTS_PER_NAT)


class Peaks(NamedTuple):
    """The peaks that are scored. A spectrum is a row, whose first `count` columns are sorted by m/z."""

    count: Array  # type: ignore[assignment]  # int32
    mz: Array  # int32 mass units, of the singly charged ion where isotopes gave the charge
    height: Array  # int16: as in StoredPeaks
    rank: Array  # uint8: 0 for the strongest
    charge: Array  # uint8: 0 where no isotope gave it
    isotope: Array  # int16: log of the first isotope peak over this one, or NO_PEAK


def prepare_peaks(
    stored: StoredPeaks, rows: Array, isotope_tolerance_da: float, shift: Array | None = None
) -> Peaks:
    """Recalibrate and deisotope the spectra at `rows`. A tolerance of 0 turns deisotoping off.

    `shift` holds each spectrum's systematic mass error, as a constant in Da and a part in ppm, which are
    subtracted from its m/z values.
    """
    shape = (len(rows), SCORED_PEAKS)
    peaks = Peaks(
        np.zeros(len(rows), np.int32),
        *(np.zeros(shape, kind) for kind in (np.int32, np.int16, np.uint8, np.uint8, np.int16)),
    )
    shift = np.zeros((len(rows), 2)) if shift is None else np.ascontiguousarray(shift)
    tolerance = round(isotope_tolerance_da * UNITS_PER_DA)
    in_threads(_prepare, len(rows), stored, rows.astype(np.int64), shift, tolerance, peaks)
    return peaks


@inline
def _rank_by_height(height: Array, count: int, places: Array, rank: Array) -> None:
    """Rank peaks by a counting sort. In a tie the higher m/z ranks first, as noise is rarer there."""
    places[:] = 0
    for peak in range(count):
        places[1 - height[peak]] += 1
    for level in range(1, len(places)):
        places[level] += places[level - 1]
    for peak in range(count - 1, -1, -1):
        rank[peak] = places[-height[peak]]
        places[-height[peak]] += 1


@jit
def _store(
    mz: Array, log_intensity: Array, offsets: Array, blank_from: float, blank_to: float,
    out_mz: Array, out_height: Array, out_offsets: Array,
) -> None:  # fmt: skip
    longest = 1
    for row in range(len(offsets) - 1):
        longest = max(longest, offsets[row + 1] - offsets[row])
    source, height, rank = (
        np.empty(longest, np.int64),
        np.empty(longest, np.int32),
        np.empty(longest, np.int32),
    )
    places = np.empty(2 - _LOWEST_HEIGHT, np.int32)
    filled = 0
    for row in range(len(offsets) - 1):
        count, base = 0, -np.inf
        for peak in range(offsets[row], offsets[row + 1]):
            if 1 < mz[peak] < HIGHEST_MZ and not blank_from <= mz[peak] <= blank_to:
                source[count] = peak
                base = max(base, log_intensity[peak])
                count += 1
        for peak in range(count):
            height[peak] = max(round((log_intensity[source[peak]] - base) * POINTS_PER_NAT), _LOWEST_HEIGHT)
        _rank_by_height(height, count, places, rank)
        for peak in range(count):
            if rank[peak] < STORED_PEAKS:
                out_mz[filled] = round(mz[source[peak]] * UNITS_PER_DA)
                out_height[filled] = height[peak]
                filled += 1
        out_offsets[row + 1] = filled


@inline
def _next_isotope(mz: Array, height: Array, count: int, peak: int, charge: int, tolerance: int) -> int:
    """Return the next isotope peak, or -1 if there is none as weak as a peptide of this mass requires."""
    wanted = mz[peak] + _ISOTOPE_UNITS // charge
    max_error = tolerance + mz[peak] // 200_000
    # The +1 isotope is as intense as the monoisotopic peak near 1,800 Da, and at a lower mass where the
    # isolated precursor was itself a heavier isotope.
    tallest = height[peak] + min(mz[peak] * charge // (70 * UNITS_PER_DA) - 6, 24)
    for other in range(peak + 1, count):
        if mz[other] > wanted + max_error:
            break
        if mz[other] >= wanted - max_error and height[other] <= tallest:
            return other
    return -1


@inline
def _deisotope(mz: Array, height: Array, count: int, tolerance: int, charge: Array, isotope: Array) -> int:
    """Replace each isotope envelope by its first peak at charge 1, in order of m/z. Return the count."""
    absorbed = -1
    for peak in range(count):
        if charge[peak] == absorbed:
            continue
        for z in range(_HIGHEST_FRAGMENT_CHARGE, 0, -1):
            other = _next_isotope(mz, height, count, peak, z, tolerance)
            if other >= 0 and (z < 3 or _next_isotope(mz, height, count, other, z, tolerance) >= 0):
                charge[peak], isotope[peak] = z, height[other] - height[peak]
                while other >= 0:
                    charge[other] = absorbed
                    previous_height = height[other]
                    other = _next_isotope(mz, height, count, other, z, tolerance)
                    if other >= 0 and height[other] > previous_height + 4:
                        break
                break
    kept = 0
    for peak in range(count):
        z, level, ratio = charge[peak], height[peak], isotope[peak]
        reduced = (mz[peak] - _PROTON_UNITS) * max(z, 1) + _PROTON_UNITS
        if z == absorbed or reduced >= HIGHEST_MZ * UNITS_PER_DA:
            continue
        at = kept
        while at > 0 and mz[at - 1] > reduced:
            mz[at], height[at], charge[at], isotope[at] = (
                mz[at - 1],
                height[at - 1],
                charge[at - 1],
                isotope[at - 1],
            )
            at -= 1
        mz[at], height[at], charge[at], isotope[at] = reduced, level, z, ratio
        kept += 1
    return kept


@jit
def _prepare(
    first: int, last: int, stored: StoredPeaks, rows: Array, shift: Array, tolerance: int, out: Peaks
) -> None:
    scratch = np.empty((5, STORED_PEAKS), np.int32)
    mz, height, charge, isotope, rank = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    places = np.empty(2 - _LOWEST_HEIGHT, np.int32)
    for row in range(first, last):
        start = stored.offsets[rows[row]]
        count = stored.offsets[rows[row] + 1] - start
        for peak in range(count):
            read = stored.mz[start + peak]
            mz[peak] = max(read - round(shift[row, 0] * UNITS_PER_DA + shift[row, 1] * 1e-6 * read), 1)
            height[peak], charge[peak], isotope[peak] = stored.height[start + peak], 0, NO_PEAK
        if tolerance:
            count = _deisotope(mz, height, count, tolerance, charge, isotope)
        _rank_by_height(height, count, places, rank)
        kept = 0
        for peak in range(count):
            if rank[peak] < SCORED_PEAKS:
                out.mz[row, kept], out.height[row, kept] = mz[peak], height[peak]
                out.rank[row, kept], out.charge[row, kept] = rank[peak], charge[peak]
                out.isotope[row, kept] = isotope[peak]
                kept += 1
        out.count[row] = kept
