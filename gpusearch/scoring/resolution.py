"""Tells from the peaks alone whether fragments were measured at high resolution."""

import numpy as np

from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.compiled import Array
from gpusearch.spectra.stored import SpectrumSource, sample_rows

_SPECTRA, _PEAKS = 150, 30
_NEAR_DA, _FAR_DA = 0.025, 0.3
_SHARP_SHARE = 0.3
_STEPS = np.sort([RESIDUE_MASS[residue] for residue in "ADEFGLPSTVY"])


def is_high_resolution(spectra: SpectrumSource, rows: Array) -> bool:
    """Whether strong peaks that lie about a residue apart mostly lie exactly a residue apart."""
    return sharp_share(spectra, rows) >= _SHARP_SHARE


def sharp_share(spectra: SpectrumSource, rows: Array) -> float:
    """Of the distances between strong peaks that are near a residue's mass, the share that are very near."""
    sample, steps = spectra.take(sample_rows(spectra, rows, _SPECTRA)), [np.zeros(0)]
    for row in range(len(sample)):
        mz, intensity = sample.peaks.spectrum(row)
        strong = mz[np.argsort(-intensity, kind="stable")[:_PEAKS]]
        apart = (strong[:, None] - strong).ravel()
        steps.append(apart[(apart > _STEPS[0] - 1) & (apart < _STEPS[-1] + 1)])
    error = np.abs(np.concatenate(steps)[:, None] - _STEPS).min(axis=1)
    return float((np.sum(error < _NEAR_DA) + 1) / (np.sum(error < _FAR_DA) + 1))
