"""Hands the reporter ions of each MS3 scan to the MS2 spectrum whose fragments it isolated."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from gpusearch.compiled import Array
from gpusearch.errors import InputWarning
from gpusearch.spectra.peaks import MODES, tidy_peaks
from gpusearch.spectra.record import Ms3Scan, Record, Scan, SurveyScan

_REPORTER_RANGE_MZ = (112.0, 136.5)  # holds every channel of iTRAQ and TMT
_NO_REPORTERS = np.zeros((2, 0))
# A spectrum waits for its MS3 scan until this many scans, or peaks, have followed it.
_WAITING_SCANS, _WAITING_PEAKS = 1000, 1_000_000
_SAME_PRECURSOR_MZ = 0.02
_TOLERATED_UNPAIRED_SHARE = 0.1  # a slice of a run starts with MS3 scans of spectra that it lacks


def with_ms3_peaks(scans: Iterable[Scan], file: str) -> Iterator[Record | SurveyScan]:
    """Yield the MS1 and MS2 scans in their order, with `ms3_peaks` set in a run that has reporters in MS3.

    In such a run, a spectrum without an MS3 scan gets no peaks, so that MS2 and MS3 intensities never mix.
    """
    waiting: deque[Record | SurveyScan] = deque()
    early: list[tuple[Ms3Scan, Array]] = []  # mzXML closes a nested scan before its parent
    waiting_peaks = ms3_count = paired_count = 0

    def release() -> Record | SurveyScan:
        nonlocal waiting_peaks
        scan = waiting.popleft()
        waiting_peaks -= _peak_count(scan)
        if paired_count and isinstance(scan, Record) and scan.ms3_peaks is None:
            scan.ms3_peaks = _NO_REPORTERS
        return scan

    for scan in scans:
        if isinstance(scan, Ms3Scan):
            if (peaks := _reporter_peaks(scan)).size:
                ms3_count += 1
                if parent := _parent_of(scan, waiting):
                    paired_count += _attach(peaks, parent)
                elif scan.parent_ids:
                    early.append((scan, peaks))
            continue
        if early and isinstance(scan, Record):
            paired_count += sum(_attach(peaks, scan) for ms3, peaks in early if _parent_of(ms3, [scan]))
            early.clear()
        waiting.append(scan)
        waiting_peaks += _peak_count(scan)
        while len(waiting) > _WAITING_SCANS or waiting_peaks > _WAITING_PEAKS:
            yield release()
    while waiting:
        yield release()
    if (unpaired := ms3_count - paired_count) > _TOLERATED_UNPAIRED_SHARE * ms3_count:
        warnings.warn(
            f"{file}: {unpaired:,} of {ms3_count:,} MS3 scans follow no MS2 spectrum that they refer to, "
            "so their reporter ions are not read",
            InputWarning,
            stacklevel=2,
        )


def _peak_count(scan: Record | SurveyScan) -> int:
    return 0 if scan.mz is None else len(scan.mz)


def _reporter_peaks(scan: Ms3Scan) -> Array:
    """Return the centroids in the range of the reporter ions, as rows of m/z and intensity."""
    with np.errstate(over="ignore", invalid="ignore"):
        mz, intensity = scan.mz.astype(np.float64), scan.intensity.astype(np.float32)
    modes = np.array([MODES[scan.is_profile]], np.int8)
    peaks = np.array(tidy_peaks(mz, intensity, np.array([0, len(mz)]), modes, True)[:2])
    first, last = peaks[0].searchsorted(_REPORTER_RANGE_MZ)
    return peaks[:, first:last].copy()


def _parent_of(scan: Ms3Scan, earlier: deque[Record | SurveyScan] | list[Record]) -> Record | None:
    """Go by the ids that the scan refers to. Without any, go by its precursors, and then by the order."""
    spectra = (one for one in reversed(earlier) if isinstance(one, Record))
    if scan.parent_ids:
        return next((one for one in spectra if one.spectrum_id in scan.parent_ids), None)
    latest = None
    for spectrum in spectra:
        latest = latest or spectrum
        targets = (spectrum.precursor_mz, spectrum.isolation_target_mz)
        if any(abs(mz - target) < _SAME_PRECURSOR_MZ for mz in scan.precursors_mz for target in targets):
            return spectrum
    return latest


def _attach(peaks: Array, parent: Record) -> bool:
    """Of several MS3 scans of one spectrum, the most intense is kept."""
    if parent.ms3_peaks is None or peaks[1].sum() > parent.ms3_peaks[1].sum():
        parent.ms3_peaks = peaks
    return True
