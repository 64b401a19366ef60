"""Pairs each MS2 spectrum of a stream with the survey (MS1) scans around it, in bounded memory.

Scans are paired by retention time, since some files list all of their MS1 scans first.
"""

import math
import tempfile
import warnings
from bisect import bisect, insort
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import IO

import numpy as np

from gpusearch.compiled import Array
from gpusearch.errors import InputError, InputWarning
from gpusearch.spectra.excerpts import MARGIN_ABOVE_MZ, MARGIN_BELOW_MZ, SCANS_PER_SIDE, SURVEY_SCANS
from gpusearch.spectra.isolation import IsolationWindows
from gpusearch.spectra.record import Excerpt, Record, Scan, SurveyScan
from gpusearch.spectra.survey_peaks import resolves_isotopes, summed_over_mobility, survey_centroids

MAX_DELAY_S = 15.0  # a survey scan further than this from a spectrum shows other peptides
MAX_EXCERPT_PEAKS = 1000  # the most intense ones, from each survey scan
# A spectrum waits for the survey scans after it until this many spectra, or peaks, have followed it.
_WAITING_SPECTRA = 4096
_WAITING_PEAKS = 2_000_000
_SURVEY_BYTES = 32 << 20  # beyond this, the survey scans that no waiting spectrum needs leave memory
_MAX_SURVEY_BYTES = 256 << 20  # beyond this, spectra stop waiting
_SAME_VOLTAGE_V = 0.05
_TIE_BREAK_S = 1e-9  # scans of the same time keep the order of the file
_time_of = attrgetter("time_s")


def with_survey_excerpts(scans: Iterable[Record | SurveyScan], file: str) -> Iterator[Record]:
    """Yield the MS2 spectra in their order, each with its isolation window and its excerpt of MS1."""
    store, windows = _SurveyStore(file), IsolationWindows()
    waiting: deque[tuple[float, Record]] = deque()
    waiting_peaks = cycles = 0

    def release() -> Record:
        nonlocal waiting_peaks
        time_s, record = waiting.popleft()
        waiting_peaks -= record.peak_count
        record.window_mz = windows.bounds(record)
        record.survey = store.excerpt(record, time_s)
        return record

    try:
        for position, scan in enumerate(_whole_frames(_undamaged(scans))):
            cycles += isinstance(scan, SurveyScan)
            # In a file without times, a cycle counts as a second.
            time_s = scan.retention_time if math.isfinite(scan.retention_time) else cycles
            time_s += position * _TIE_BREAK_S
            if isinstance(scan, Record):
                windows.add(scan)
                waiting.append((time_s, scan))
                waiting_peaks += scan.peak_count
                while len(waiting) > _WAITING_SPECTRA or waiting_peaks > _WAITING_PEAKS:
                    yield release()
                continue
            windows.end_cycle()
            store.add(scan, time_s)
            if store.held_bytes > _SURVEY_BYTES:
                is_full = store.held_bytes > _MAX_SURVEY_BYTES
                while waiting and (is_full or waiting[0][0] + MAX_DELAY_S < time_s):
                    yield release()
                if waiting:
                    store.forget_before(waiting[0][0] - MAX_DELAY_S)
                else:
                    store.move_to_disk()
        while waiting:
            yield release()
    finally:
        store.close()


def usable_survey_scans(scans: Iterable[Scan]) -> Iterator[SurveyScan]:
    """Yield the undamaged survey scans alone, with the parts of an ion mobility frame joined."""
    frames = _whole_frames(_undamaged(scan for scan in scans if isinstance(scan, SurveyScan)))
    return (frame for frame in frames if isinstance(frame, SurveyScan))


def _undamaged(scans: Iterable[Record | SurveyScan]) -> Iterator[Record | SurveyScan]:
    has_warned = False
    for scan in scans:
        if isinstance(scan, Record) or not scan.damage:
            yield scan
        elif not has_warned:
            has_warned = True
            warnings.warn(f"{scan.damage}; damaged MS1 scans are not used", InputWarning, stacklevel=2)


def _whole_frames(scans: Iterable[Record | SurveyScan]) -> Iterator[Record | SurveyScan]:
    """Join the survey scans of one ion mobility frame, which some files list one mobility at a time."""
    frame: list[SurveyScan] = []

    def joined() -> SurveyScan:
        names = ("mz", "intensity", "mobility")
        mz, intensity, mobility = (np.concatenate([getattr(part, name) for part in frame]) for name in names)
        return replace(frame[0], mz=mz, intensity=intensity, mobility=mobility)

    for scan in scans:
        is_part = isinstance(scan, SurveyScan) and scan.mobility is not None
        if frame and not (is_part and scan.retention_time == frame[0].retention_time):
            yield joined()
            frame.clear()
        if is_part and isinstance(scan, SurveyScan):
            frame.append(scan)
        else:
            yield scan
    if frame:
        yield joined()


@dataclass(slots=True)
class _StoredScan:
    time_s: float
    is_negative: bool
    faims_voltage: float
    range_mz: tuple[float, float]
    shape: tuple[int, ...]
    peaks: Array | None  # as `survey_centroids` returns them, or None once they are on disk
    disk_offset: int = 0


class _SurveyStore:
    """The survey scans of high resolution that spectra may still need, in order of time."""

    def __init__(self, file: str) -> None:
        self.held_bytes = 0
        self._file = file
        self._scans: list[_StoredScan] = []
        self._disk: IO[bytes] | None = None
        self._is_high_resolution = True  # as the last scan that could tell

    def add(self, scan: SurveyScan, time_s: float) -> None:
        if scan.is_ion_trap or not (peaks := survey_centroids(scan)).size:
            return
        if scan.mobility is None and (verdict := resolves_isotopes(peaks[0], peaks[1])) is not None:
            self._is_high_resolution = verdict
        if self._is_high_resolution:
            stored = _StoredScan(
                time_s, scan.is_negative, scan.faims_voltage, scan.range_mz, peaks.shape, peaks
            )
            insort(self._scans, stored, key=_time_of)
            self.held_bytes += peaks.nbytes

    def forget_before(self, time_s: float) -> None:
        count = bisect(self._scans, time_s, key=_time_of)
        self.held_bytes -= sum(scan.peaks.nbytes for scan in self._scans[:count] if scan.peaks is not None)
        del self._scans[:count]

    def move_to_disk(self) -> None:
        """No spectrum has come for these scans, but all of a file's spectra may follow its last MS1 scan."""
        try:
            self._disk = self._disk or tempfile.TemporaryFile()  # noqa: SIM115
            self._disk.seek(0, 2)
            for scan in self._scans:
                if scan.peaks is not None:
                    scan.disk_offset = self._disk.tell()
                    self._disk.write(scan.peaks.tobytes())
                    scan.peaks = None
            self._disk.flush()
        except OSError as error:
            cause = f"its MS1 scans cannot be kept in a temporary file ({error.strerror})"
            raise InputError(f"{self._file}: {cause}; set TMPDIR to a folder with room") from None
        self.held_bytes = 0

    def close(self) -> None:
        if self._disk:
            self._disk.close()

    def excerpt(self, record: Record, time_s: float) -> Excerpt | None:
        if not (self._scans and record.window_mz):
            return None
        low_mz, high_mz = record.window_mz
        bounds = np.array([low_mz - MARGIN_BELOW_MZ, high_mz + MARGIN_ABOVE_MZ], np.float32)
        delay_s = [math.nan] * SURVEY_SCANS
        parts, columns = [], []
        for column, scan in self._neighbours(record, time_s, low_mz, high_mz):
            peaks = self._peaks(scan)
            first, last = peaks[0].searchsorted(bounds).tolist()
            part = peaks[:, first:last]
            if len(part) > 2:
                part = summed_over_mobility(part, record.mobility)
            if part.shape[1] > MAX_EXCERPT_PEAKS:
                part = part[:, np.argsort(-part[1], kind="stable")[:MAX_EXCERPT_PEAKS]]
            delay_s[column] = round(scan.time_s - time_s, 3)
            parts.append(part)
            columns.append(bytes([column]) * part.shape[1])
        if not parts:
            return None
        mz, intensity = np.concatenate(parts, axis=1)
        order = mz.argsort(kind="stable")
        return Excerpt(
            delay_s, mz[order], intensity[order], np.frombuffer(b"".join(columns), np.uint8)[order]
        )

    def _neighbours(
        self, record: Record, time_s: float, low_mz: float, high_mz: float
    ) -> Iterator[tuple[int, _StoredScan]]:
        """Yield the nearest scans on each side that saw the window's ions, with their columns."""
        after = bisect(self._scans, time_s, key=_time_of)
        for at, column, step in ((after - 1, SCANS_PER_SIDE - 1, -1), (after, SCANS_PER_SIDE, 1)):
            while 0 <= at < len(self._scans) and 0 <= column < SURVEY_SCANS:
                scan = self._scans[at]
                if abs(scan.time_s - time_s) > MAX_DELAY_S:
                    break
                if (
                    scan.is_negative == record.is_negative
                    and not abs(scan.faims_voltage - record.faims_voltage) > _SAME_VOLTAGE_V  # NaN passes
                    and scan.range_mz[0] <= (low_mz + high_mz) / 2 <= scan.range_mz[1]
                ):
                    yield column, scan
                    column += step
                at += step

    def _peaks(self, scan: _StoredScan) -> Array:
        if scan.peaks is not None:
            return scan.peaks
        assert self._disk
        self._disk.seek(scan.disk_offset)
        return np.frombuffer(self._disk.read(4 * math.prod(scan.shape)), np.float32).reshape(scan.shape)
