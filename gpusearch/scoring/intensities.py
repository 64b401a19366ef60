"""Predicted fragment intensities, and their spectral angle to a spectrum. See docs/methods/intensities.md."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np

from gpusearch.backends.interface.intensity import IntensityNetwork
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.compiled import Array, hot
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.spectra.preprocess import POINTS_PER_NAT, Peaks

FORMAT_VERSION = 1
INTENSITY_FILE = "intensities.npz"
KINDS = ("hcd", "ion trap")  # of spectra; the file has one row of `first_bias` for each

_AMPLITUDE_BY_DEPTH = np.rint(255 * np.exp(-np.arange(256) / POINTS_PER_NAT / 2)).astype(np.uint8)


def network_for(
    acquisition: Acquisition, is_method_stated: bool, mods: Sequence[Modification]
) -> IntensityNetwork | None:
    """Return the network for these spectra, or None where it was not shown to find more."""
    if reporter_set(mods):
        return None
    # HCD is only our guess for a peak list of high resolution, which may as well be from a Q-TOF.
    if acquisition.fragmentation == "hcd" and is_method_stated:
        return shipped_network("hcd")
    tolerance = acquisition.fragment_tol
    if acquisition.fragmentation == "cid" and tolerance and not tolerance.is_high_resolution:
        return shipped_network("ion trap")
    return None


@cache
def shipped_network(kind: str) -> IntensityNetwork:
    with files(__package__).joinpath("models", INTENSITY_FILE).open("rb") as file, np.load(file) as archive:
        network = IntensityNetwork(*(archive[name] for name in IntensityNetwork._fields))
    return network._replace(first_bias=network.first_bias[KINDS.index(kind)])


def amplitudes_by_rank(peaks: Peaks) -> Array:
    """Return the square roots of the intensities as uint8 [spectrum, peak rank], 255 for the base peak."""
    amplitudes = np.zeros(peaks.rank.shape, np.uint8)
    _fill_amplitudes(peaks, amplitudes)
    return amplitudes


def spectral_angles(sums: Array) -> Array:
    """Turn the `intensity` kernel's sums into 1 − 2 · angle / π, which is 0 where no ion is matched."""
    product, predicted, observed = sums.T.astype(np.float64)
    cosine = np.minimum(product / np.sqrt(np.maximum(predicted * observed, 1)), 1)
    return np.asarray(1 - 2 * np.arccos(cosine) / np.pi)


@hot
def _fill_amplitudes(peaks: Peaks, amplitudes: Array) -> None:
    for row in range(len(amplitudes)):
        for peak in range(peaks.count[row]):
            depth = min(max(-peaks.height[row, peak], 0), 255)
            amplitudes[row, peaks.rank[row, peak]] = _AMPLITUDE_BY_DEPTH[depth]
