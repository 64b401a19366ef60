"""Reads the .d folder of a timsTOF. Its tables are SQLite, and opentimstdf unpacks and calibrates its frames.

A frame is one ramp of ion mobility, made of scans. An MS2 spectrum is a range of scans in a frame. In DDA,
it holds the ranges of all the frames in which its precursor was fragmented.
"""

import math
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import opentimstdf

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.isolation import stated_window
from gpusearch.spectra.mobility import set_mobility
from gpusearch.spectra.native_ids import NO_SCAN
from gpusearch.spectra.record import Malformed, Record, SurveyScan, optional_number
from gpusearch.textio import excerpt

# For each kind of acquisition, the table that shows it, and a query for the fields of _Isolation.
_ISOLATIONS = {
    "PasefFrameMsMsInfo": """
        SELECT Frame, ScanNumBegin, ScanNumEnd, IsolationMz, IsolationWidth,
            coalesce(MonoisotopicMz, LargestPeakMz), Charge, ScanNumber, Precursor,
            max(Frame) OVER (PARTITION BY coalesce(Precursor, -Frame))
        FROM PasefFrameMsMsInfo LEFT JOIN Precursors ON Precursor = Id""",
    "DiaFrameMsMsInfo": """
        SELECT Frame, ScanNumBegin, ScanNumEnd, IsolationMz, IsolationWidth, NULL, NULL, NULL, NULL, Frame
        FROM DiaFrameMsMsInfo JOIN DiaFrameMsMsWindows USING (WindowGroup)""",
    "PrmFrameMsMsInfo": """
        SELECT Frame, ScanNumBegin, ScanNumEnd, IsolationMz, IsolationWidth,
            MonoisotopicMz, Charge, NULL, NULL, Frame
        FROM PrmFrameMsMsInfo LEFT JOIN PrmTargets ON Target = Id""",
    "FrameMsMsInfo": """
        SELECT Frame, 0, NumScans, TriggerMass, IsolationWidth, NULL, PrecursorCharge, NULL, NULL, Frame
        FROM FrameMsMsInfo JOIN Frames ON Frame = Id""",
}
_MS1_FRAME = 0
_VOLTAGE_RAMP_MODEL = 2
_LIBRARY_ERRORS = (RuntimeError, OSError, ValueError)


class _Frame(NamedTuple):
    id: int
    time_s: float
    polarity: str
    kind: int
    scan_count: int
    mobility_calibration: int


class _Isolation(NamedTuple):
    frame: int
    first_scan: int
    end_scan: int
    target_mz: float
    width_mz: float
    precursor_mz: float | None
    charge: int | None
    apex_scan: float | None  # where the precursor's mobility peaks
    precursor: int | None  # its number, in DDA
    last_frame: int  # in which this precursor is fragmented


class _FramePeaks(NamedTuple):
    mz: Array
    intensity: Array
    scan: Array  # ascending


def read_bruker(file: str, ms1: bool) -> Iterator[Record | SurveyScan]:
    """Yield the MS2 spectra and, with `ms1`, the MS1 frames. `file` is the folder or its analysis.tdf."""
    folder = Path(file) if os.path.isdir(file) else Path(file).parent
    uri = (folder / "analysis.tdf").absolute().as_uri() + "?mode=ro"
    try:
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as tables:
            yield from _TimsRun(folder, tables).scans(ms1, file)
    except sqlite3.Error as error:
        raise InputError(f"{file}: its analysis.tdf is damaged or cut off ({error})") from None
    except Malformed as error:
        raise InputError(f"{file}: {error}") from None


class _TimsRun:
    def __init__(self, folder: Path, tables: sqlite3.Connection) -> None:
        self._tables = tables
        self._check_complete(folder / "analysis.tdf_bin")
        try:
            self._reader = opentimstdf.Reader(str(folder))
            self._linear = self._reader.calibration()
        except _LIBRARY_ERRORS as error:
            raise Malformed(f"cannot be read as timsTOF data ({excerpt(error, 120)})") from None
        ramps = tables.execute("SELECT Id, ModelType, C0, C1, C2, C3, C4, C6, C7 FROM TimsCalibration")
        self._ramps = {key: terms for key, model, *terms in ramps if model == _VOLTAGE_RAMP_MODEL}
        self._metadata = dict(tables.execute("SELECT Key, Value FROM GlobalMetadata"))

    def scans(self, ms1: bool, file: str) -> Iterator[Record | SurveyScan]:
        query = "SELECT Id, Time, Polarity, MsMsType, NumScans, TimsCalibration FROM Frames ORDER BY Id"
        isolations = groupby(self._isolations(), attrgetter("frame"))
        isolated_frame, in_frame = next(isolations, (None, ()))
        # The parts of the spectra whose last frame is still to come.
        parts: defaultdict[object, list[tuple[_Frame, _Isolation, _FramePeaks]]] = defaultdict(list)
        for frame in map(_Frame._make, self._tables.execute(query)):
            if frame.kind == _MS1_FRAME and ms1:
                yield self._survey_scan(frame, file)
            if frame.id != isolated_frame:
                continue
            peaks, finished = self._peaks(frame), {}
            for isolation in in_frame:
                start, end = peaks.scan.searchsorted([isolation.first_scan, isolation.end_scan])
                key = isolation.precursor or isolation
                parts[key].append((frame, isolation, _FramePeaks(*(row[start:end].copy() for row in peaks))))
                finished[key] = isolation.last_frame == frame.id
            yield from (self._record(parts.pop(key)) for key in finished if finished[key])
            isolated_frame, in_frame = next(isolations, (None, ()))

    def _check_complete(self, binary: Path) -> None:
        """Each frame starts with its length in bytes."""
        (last_start,) = self._tables.execute("SELECT coalesce(max(TimsId), 0) FROM Frames").fetchone()
        try:
            with open(binary, "rb") as stream:
                stream.seek(last_start)
                end = last_start + max(int.from_bytes(stream.read(4), "little"), 4)
                if end > stream.seek(0, os.SEEK_END):
                    raise Malformed(f"its {binary.name} is cut off; copy the folder again")
        except OSError as error:
            raise Malformed(f"its {binary.name} cannot be read ({error.strerror})") from None

    def _isolations(self) -> Iterator[_Isolation]:
        present = {name for (name,) in self._tables.execute("SELECT name FROM sqlite_master")}
        if queries := [query for table, query in _ISOLATIONS.items() if table in present]:
            known = f"SELECT * FROM ({' UNION ALL '.join(queries)}) WHERE Frame IN (SELECT Id FROM Frames)"
            yield from map(_Isolation._make, self._tables.execute(f"{known} ORDER BY 1, 2"))

    def _peaks(self, frame: _Frame) -> _FramePeaks:
        try:
            peaks = self._reader.decode_spectrum(self._reader.frame(frame.id))
        except _LIBRARY_ERRORS as error:
            raise Malformed(f"frame {frame.id} is damaged ({excerpt(error, 120)})") from None
        scan = np.rint((peaks.inv_mobility - self._linear.im_intercept) / self._linear.im_slope)
        return _FramePeaks(peaks.mz, peaks.intensity.astype(np.float32), scan)

    def _mobility(self, frame: _Frame, scan: Array) -> Array:
        """Return 1/K0 from the run's calibration. The library's straight line lies 2 to 6% too low."""
        if frame.mobility_calibration not in self._ramps:
            return self._linear.im_intercept + self._linear.im_slope * scan
        first, length, start_v, end_v, delay, offset, slope_v = self._ramps[frame.mobility_calibration]
        with np.errstate(all="ignore"):
            voltage = start_v + (end_v - start_v) * (scan - first - delay) / length
            return 1 / (offset + slope_v / voltage)

    def _survey_scan(self, frame: _Frame, file: str) -> SurveyScan:
        scan = SurveyScan(frame.time_s, is_negative=frame.polarity == "-", is_profile=False)
        bounds = (self._metadata.get(f"MzAcqRange{side}") for side in ("Lower", "Upper"))
        scan.set_range(*([optional_number(bound)] for bound in bounds))
        try:
            peaks = self._peaks(frame)
            scan.set_peaks(peaks.mz, peaks.intensity, self._mobility(frame, peaks.scan))
        except Malformed as error:
            return SurveyScan(damage=f"{file}: {error}")
        return scan

    def _record(self, parts: list[tuple[_Frame, _Isolation, _FramePeaks]]) -> Record:
        frame, isolation, _ = parts[0]
        target_mz, width = optional_number(isolation.target_mz), optional_number(isolation.width_mz)
        record = Record(
            f"frame={frame.id} scan={isolation.first_scan}",
            isolation.precursor_mz or target_mz,
            (isolation.charge,) if isolation.charge else (),
            frame.time_s,
            "hcd",  # a collision cell fragments as HCD does
            width,
            is_negative=frame.polarity == "-",
            is_profile=False,
            isolation_target_mz=target_mz,
            window_mz=stated_window(target_mz, width / 2, width / 2),
            scan=isolation.precursor or NO_SCAN,
        )
        mz, intensity, scan = map(np.concatenate, zip(*(peaks for _, _, peaks in parts), strict=True))
        record.set_peaks(mz, intensity)
        marks = [isolation.first_scan - 0.5, isolation.end_scan - 0.5, isolation.apex_scan or math.nan]
        *limits, apex = self._mobility(frame, np.array(marks)).tolist()
        set_mobility(record, limits, apex, self._mobility(frame, scan))
        return record
