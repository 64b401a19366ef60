"""Finds a large systematic error of the fragments' m/z from the peaks alone, before any peptide is known.

A fragment of up to three residues can have only a few masses, so the light peaks of a run form a pattern.
The offset is the one that brings most of them onto that pattern.
"""

from functools import cache

import numpy as np

from gpusearch.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    HYDROGEN,
    PROTON,
    RESIDUE_FREQUENCY,
    RESIDUE_MASS,
    UNITS_PER_DA,
    WATER,
)
from gpusearch.compiled import Array
from gpusearch.scoring.instrument import Bias, to_points
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.spectra.stored import StoredSpectra, sample_rows

_SPECTRA, _MOST_PEAKS = 100, 2000
_HEAVIEST_MZ = 420.0
_BIN_DA, _SD_DA = 0.001, 0.003
_ION_OFFSETS_DA = (-CARBON_MONOXIDE, 0.0, AMMONIA, WATER, WATER - AMMONIA + HYDROGEN)  # a, b, c, y and z
_NOISE_DENSITY = 0.03  # for each Da; the ions of each length and series sum to 1
_OFFSETS_PPM = np.arange(-250, 251, 2.0)
_OFFSETS_DA = np.arange(-0.1, 0.1001, 0.001)
_LEAST_OFFSET_DA = 0.01  # at m/z 700; a smaller one is learned from the PSMs alone
_LEAST_GAIN_NATS = 20.0


def apparent_offsets(spectra: StoredSpectra) -> dict[str | None, Bias]:
    """Return the files whose fragments seem far off, each with its offset. The resolution must be high."""
    offsets: dict[str | None, Bias] = {}
    for file in dict.fromkeys(spectra.file):
        peaks = spectra.take(sample_rows(spectra, np.flatnonzero(spectra.file == file), _SPECTRA)).peaks
        light = np.flatnonzero(peaks.mz < _HEAVIEST_MZ * UNITS_PER_DA)
        strongest = light[np.lexsort((peaks.mz[light], -peaks.height[light]))[:_MOST_PEAKS]]
        if offset := _offset_of(peaks.mz[strongest] / UNITS_PER_DA):
            offsets[file] = offset
    return offsets


def _offset_of(mz: Array) -> Bias | None:
    """Try offsets in ppm, as an Orbitrap has them, and in Da, as a time-of-flight instrument may."""
    bins, counts = np.unique(np.rint(mz / _BIN_DA), return_counts=True)
    da = np.concatenate([[0], 0 * _OFFSETS_PPM, _OFFSETS_DA])
    ppm = np.concatenate([[0], _OFFSETS_PPM, 0 * _OFFSETS_DA])
    corrected = np.outer(1 - ppm / 1e6, bins) - (da / _BIN_DA)[:, None]
    points = _points_by_bin().take(np.rint(corrected).astype(np.int32), mode="clip") @ counts
    best = int(points.argmax())
    offset = Bias(0.0, float(da[best]), float(ppm[best]))
    is_clear = points[best] - points[0] >= _LEAST_GAIN_NATS * POINTS_PER_NAT
    return offset if is_clear and abs(offset.fragment_da_at(700.0)) >= _LEAST_OFFSET_DA else None


@cache
def _points_by_bin() -> Array:
    """Return the log odds of a peak at each m/z being a small fragment ion, and not noise."""
    residues = np.array([RESIDUE_MASS[residue] for residue in RESIDUE_FREQUENCY])
    shares = np.array(list(RESIDUE_FREQUENCY.values()))
    size = int((_HEAVIEST_MZ + 1) / _BIN_DA)
    density, masses, weights = np.zeros(size), np.zeros(1), np.ones(1)
    for _ in range(3):
        masses, weights = np.add.outer(masses, residues).ravel(), np.outer(weights, shares).ravel()
        for ion_da in _ION_OFFSETS_DA:
            bins = np.rint((masses + ion_da + PROTON) / _BIN_DA).astype(np.int64)
            np.add.at(density, bins[bins < size], weights[bins < size])
    error = np.arange(-10, 11) * _BIN_DA / _SD_DA
    density = np.convolve(density, np.exp(-0.5 * error**2) / (_SD_DA * np.sqrt(2 * np.pi)), "same")
    return to_points(np.log1p(density / _NOISE_DENSITY))
