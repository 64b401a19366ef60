"""Centroiding for the two-way search: a peak's intensity is the Gaussian-weighted sum of its points."""

import math
from dataclasses import replace

import numpy as np

from gpusearch.compiled import Array
from gpusearch.spectra.batch import SpectrumBatch

CRITICAL_VALUE = 0.631  # of the Anderson-Darling statistic, at a significance of 0.1
_MIN_POINTS = 4
_MIN_RELATIVE_INTENSITY = 0.01  # weaker points do not count in the shape of the base peak


def anderson_darling(sample: Array) -> float:
    """Return A*, the Anderson-Darling statistic for normality, corrected for small samples."""
    size, spread = len(sample), sample.std(ddof=1)
    if not spread:
        return math.inf
    below = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in (np.sort(sample) - sample.mean()) / spread])
    logs = np.log(np.maximum(below * (1 - below[::-1]), 1e-300))
    return float((-np.mean((2 * np.arange(size) + 1) * logs) - size) * (1 + 0.75 / size + 2.25 / size**2))


def fitted_width(mz: Array, intensity: Array, tolerance_da: float) -> float:
    """Fit σ to the base peak by least squares; use half the tolerance if it is sparse or not Gaussian."""
    base = intensity.argmax()
    offset, share = mz - mz[base], intensity / intensity[base]
    near = (np.abs(offset) <= tolerance_da) & (share > _MIN_RELATIVE_INTENSITY)
    if near.sum() < _MIN_POINTS or anderson_darling(share[near].astype(np.float64)) > CRITICAL_VALUE:
        return tolerance_da / 2
    widths = tolerance_da * np.geomspace(1 / 200, 2, 120)
    misfit = (np.exp(-0.5 * (offset[near] / widths[:, None]) ** 2) - share[near]) ** 2
    return float(widths[misfit.sum(axis=1).argmin()])


def with_gaussian_sums(batch: SpectrumBatch, tolerance_da: float) -> SpectrumBatch:
    """Centroid the batch. In profile spectra, each centroid's intensity is the Gaussian sum around it."""
    centroids = batch.centroided()
    intensity = centroids.intensity.copy()
    for row in np.flatnonzero(batch.is_profile & (np.diff(centroids.offsets) > 0)).tolist():
        (mz, height), centres = batch.peaks(row), centroids.peaks(row)[0]
        first, last = np.searchsorted(mz, [centres - tolerance_da, centres + tolerance_da])
        peak = np.repeat(np.arange(len(centres)), last - first)
        point = np.arange(len(peak)) + (last - np.cumsum(last - first))[peak]
        weight = np.exp(-0.5 * ((mz[point] - centres[peak]) / fitted_width(mz, height, tolerance_da)) ** 2)
        own = intensity[centroids.offsets[row] : centroids.offsets[row + 1]]
        sums = np.bincount(peak, weight * height[point], len(centres))
        own[:] = np.maximum(sums, 1e-6 * height.max())
    return replace(centroids, intensity=intensity)
