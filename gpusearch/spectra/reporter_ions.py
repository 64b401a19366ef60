"""Reads the intensities of reporter ions."""

import numpy as np

from gpusearch.chemistry.reporters import Reporters
from gpusearch.compiled import Array
from gpusearch.spectra.batch import SpectrumBatch

_TOLERANCE_DA = 0.02


def reporter_intensities(batch: SpectrumBatch, reporters: Reporters) -> Array:
    """Return the reporter intensities as [spectrum, channel].

    Each peak within the tolerance belongs to its nearest channel, and a channel takes its most intense peak.
    """
    channels = np.array(list(reporters.mz.values()))
    low, high = reporters.region
    peak = np.flatnonzero((batch.mz >= low) & (batch.mz <= high))
    distance = np.abs(batch.mz[peak, None] - channels)
    near = distance.min(axis=1, initial=np.inf) <= _TOLERANCE_DA
    spectrum = np.searchsorted(batch.offsets, peak[near], side="right") - 1
    intensities = np.zeros((len(batch), len(channels)), np.float32)
    np.maximum.at(intensities, (spectrum, distance[near].argmin(axis=1)), batch.intensity[peak[near]])
    return intensities
