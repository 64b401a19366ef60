"""The MS1 scans of one run in memory, and the store that spares reading a run twice."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.spectra.excerpts import offsets_of
from gpusearch.spectra.read import stream_survey_scans
from gpusearch.spectra.record import SurveyScan
from gpusearch.spectra.survey_peaks import summed_over_mobility, survey_centroids
from gpusearch.spool import RecordSpool

_NOISE_QUANTILE = 0.1
_MOST_PEAKS_IN_A_SCAN = 20_000  # the most intense; a frame with ion mobility may have ten times as many
_MOST_STORED_BYTES = 4 << 30  # in a temporary file; further runs are read again when they are needed


class SurveyRun(NamedTuple):
    """Cycle i has the peaks `offsets[i]:offsets[i + 1]`.

    A cycle is one scan, or the scans that go through several FAIMS voltages or ranges of m/z once.
    """

    time_s: Array  # float64, ascending
    offsets: Array  # int64
    mz: Array  # float32, ascending within a cycle
    intensity: Array  # float32
    noise: Array  # float32: for each cycle, about the intensity of the weakest peaks that it shows

    @classmethod
    def of(cls, scans: Iterable[SurveyScan]) -> "SurveyRun":
        """Keep the scans of positive ions that have a time, unless they are from an ion trap."""
        cycles = sorted((cycle for cycle in _cycles(scans) if cycle[1].size), key=lambda cycle: cycle[0])
        mz, intensity = np.concatenate(
            [np.zeros((2, 0), np.float32), *(peaks for _, peaks in cycles)], axis=1
        )
        return cls(
            np.array([time_s for time_s, _ in cycles], np.float64),
            offsets_of(np.array([peaks.shape[1] for _, peaks in cycles], np.int64)),
            mz,
            intensity,
            np.array([_noise(peaks[1]) for _, peaks in cycles], np.float32),
        )


class SurveyRuns:
    """Gives each run by its index, and holds none in memory."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths
        self._stored = RecordSpool[SurveyRun]()
        self._place: dict[int, int] = {}
        self._stored_bytes = 0

    def __getitem__(self, run: int) -> SurveyRun:
        if run in self._place:
            return self._stored[self._place[run]]
        survey = SurveyRun.of(stream_survey_scans(self._paths[run]))
        if self._stored_bytes + (size := 2 * survey.mz.nbytes) <= _MOST_STORED_BYTES:
            self._place[run] = self._stored.append(survey)
            self._stored_bytes += size
        return survey

    def discard(self, run: int) -> None:
        """Treat the run as one without MS1 scans from now on."""
        self._place[run] = self._stored.append(SurveyRun.of(()))


def _cycles(scans: Iterable[SurveyScan]) -> Iterator[tuple[float, Array]]:
    """Yield the time of each cycle, and its peaks as rows of m/z and intensity."""
    parts: dict[tuple[object, ...], tuple[float, Array]] = {}
    for scan in scans:
        if scan.is_negative or scan.is_ion_trap or not math.isfinite(scan.retention_time):
            continue
        setting = (f"{scan.faims_voltage:.0f}", *(round(mz, -1) for mz in scan.range_mz))
        if setting in parts:
            yield _joined(list(parts.values()))
            parts.clear()
        parts[setting] = scan.retention_time, _centroids(scan)
    if parts:
        yield _joined(list(parts.values()))


def _joined(parts: list[tuple[float, Array]]) -> tuple[float, Array]:
    if len(parts) == 1:
        return parts[0]
    peaks = np.concatenate([peaks for _, peaks in parts], axis=1)
    return sum(time_s for time_s, _ in parts) / len(parts), peaks[:, np.argsort(peaks[0], kind="stable")]


def _centroids(scan: SurveyScan) -> Array:
    peaks = survey_centroids(scan)
    if len(peaks) > 2:
        peaks = summed_over_mobility(peaks, None) if peaks.size else peaks[:2]
    if peaks.shape[1] > _MOST_PEAKS_IN_A_SCAN:
        peaks = peaks[:, np.sort(np.argpartition(-peaks[1], _MOST_PEAKS_IN_A_SCAN)[:_MOST_PEAKS_IN_A_SCAN])]
    return peaks


def _noise(intensity: Array) -> float:
    rank = int(_NOISE_QUANTILE * len(intensity))
    return float(np.partition(intensity, rank)[rank])
