"""Reads the intensities of reporter ions."""

import numpy as np

from gpusearch.chemistry.reporters import Reporters
from gpusearch.compiled import Array
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.excerpts import offsets_of

_MS2_TOLERANCE_MZ = 0.02
_MS3_TOLERANCE_MZ = 0.003  # these scans come from an Orbitrap, where a peak further off is noise


def reporter_intensities(batch: SpectrumBatch, reporters: Reporters) -> Array:
    """Return the reporter intensities as [spectrum, channel], from MS3 where the run has them there.

    Each peak within the tolerance belongs to its nearest channel, and a channel takes its most intense peak.
    """
    intensities = _by_channel(batch.mz, batch.intensity, batch.offsets, reporters, _MS2_TOLERANCE_MZ)
    if rows := [row for row, peaks in enumerate(batch.ms3_peaks) if peaks is not None]:
        scans = batch.ms3_peaks[rows]
        mz, intensity = np.concatenate(scans, axis=1)
        offsets = offsets_of(np.array([peaks.shape[1] for peaks in scans]))
        intensities[rows] = _by_channel(mz, intensity, offsets, reporters, _MS3_TOLERANCE_MZ)
    return intensities


def _by_channel(
    mz: Array, intensity: Array, offsets: Array, reporters: Reporters, tolerance_mz: float
) -> Array:
    channels = np.array(list(reporters.mz.values()))
    low, high = reporters.region
    peak = np.flatnonzero((mz >= low) & (mz <= high))
    distance = np.abs(mz[peak, None] - channels)
    near = distance.min(axis=1, initial=np.inf) <= tolerance_mz
    spectrum = np.searchsorted(offsets, peak[near], side="right") - 1
    intensities = np.zeros((len(offsets) - 1, len(channels)), np.float32)
    np.maximum.at(intensities, (spectrum, distance[near].argmin(axis=1)), intensity[peak[near]])
    return intensities
