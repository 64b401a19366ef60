"""Estimates the width of a run's chromatographic peaks while its spectra are read, without tracing them.

The logarithm of a Gaussian peak is a parabola whose curvature gives its width, wherever on the peak it is
seen. Each spectrum holds four MS1 scans around its precursor, and so gives one noisy curvature.
"""

import math
from collections.abc import Iterable

import numpy as np

from gpusearch.backends.interface.envelopes import SAME_PEAK_ERROR
from gpusearch.compiled import Array
from gpusearch.spectra.batch import SpectrumBatch

_FEWEST_SPECTRA = 10


class PeakWidths:
    def __init__(self) -> None:
        self._parabolas: dict[str, list[Array]] = {}

    def add(self, batch: SpectrumBatch) -> None:
        if len(batch.survey.mz):
            rows, parabolas = _parabolas(batch)
            for file in set(batch.file[rows]):
                self._parabolas.setdefault(file, []).append(parabolas[:, batch.file[rows] == file])

    def by_file(self, files: Iterable[str]) -> dict[str, float]:
        """Return the full width at half height in seconds, or NaN for those of `files` that cannot tell."""
        widths = {file: _width_s(np.concatenate(parts, axis=1)) for file, parts in self._parabolas.items()}
        return dict.fromkeys(files, math.nan) | widths


def _parabolas(batch: SpectrumBatch) -> tuple[Array, Array]:
    """Return the spectra whose precursor is in all four scans, and rows of their curvatures and weights."""
    survey = batch.survey
    counts = np.diff(survey.offsets)
    precursor_mz = np.repeat(batch.precursor_mz.astype(np.float32), counts)
    own = np.flatnonzero(np.abs(survey.mz - precursor_mz) <= SAME_PEAK_ERROR * precursor_mz)
    heights = np.zeros(survey.delay_s.shape)
    spectrum = np.searchsorted(survey.offsets, own, side="right") - 1
    np.maximum.at(heights, (spectrum, survey.scan[own]), survey.intensity[own])
    is_timed = np.isfinite(batch.retention_time) & (np.diff(survey.delay_s, axis=1) > 0).all(axis=1)
    rows = np.flatnonzero(heights.all(axis=1) & is_timed)
    # The least-squares coefficient of t² is the projection on the part of t² that no line explains.
    time_s = survey.delay_s[rows].astype(np.float64)
    time_s -= time_s.mean(axis=1, keepdims=True)
    bend = time_s**2 - (time_s**2).mean(axis=1, keepdims=True)
    bend -= time_s * ((bend * time_s).sum(axis=1) / (time_s**2).sum(axis=1))[:, None]
    precision = (bend**2).sum(axis=1)
    curvature = -(bend * np.log(heights[rows])).sum(axis=1) / precision
    return rows, np.array([curvature, np.sqrt(precision)], np.float32)


def _width_s(parabolas: Array) -> float:
    curvature, weight = parabolas[:, np.lexsort(parabolas[::-1])]
    if len(curvature) < _FEWEST_SPECTRA:
        return math.nan
    reached = np.cumsum(weight, dtype=np.float64)
    median = float(curvature[np.searchsorted(reached, reached[-1] / 2)])
    return 2 * math.sqrt(math.log(2) / median) if median > 0 else math.nan
