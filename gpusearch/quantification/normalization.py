"""Makes the intensities of assays comparable. The arrays hold log2 intensities, with NaN where missing."""

import warnings
from collections.abc import Sequence

import numpy as np

from gpusearch.compiled import Array

_ROUNDS = 6
_MOST_PRECURSORS = 20_000  # an even sample of them sets the levels
_STEADY_SPREAD = 2.0  # times that of the median precursor


def assay_levels(log_intensity: Array) -> Array:
    """Return how far each column of [precursor, assay] lies above the others. The levels have the mean 0.

    Each assay is compared with the precursors' means over all assays, and not with every other assay.
    After the first round, the precursors that vary most are left out, so that changes in one direction do
    not count.
    """
    shared = np.flatnonzero(np.isfinite(log_intensity).sum(axis=1) > 1)
    values = log_intensity[shared[:: 1 + len(shared) // _MOST_PRECURSORS]].astype(np.float64)
    levels, is_steady = np.zeros(log_intensity.shape[1]), np.ones(len(values), bool)
    for _ in range(_ROUNDS if len(values) else 0):
        deviations = values[is_steady] - np.nanmean(values[is_steady] - levels, axis=1, keepdims=True)
        has_values = np.isfinite(deviations).any(axis=0)
        levels[has_values] = np.nanmedian(deviations[:, has_values], axis=0)
        spread = np.nanstd(values - levels, axis=1, ddof=1)
        is_steady = spread <= _STEADY_SPREAD * np.median(spread)
    return levels - levels.mean()


def bridge_plexes(log_intensity: Array, plex: Sequence[str], is_bridge: Array) -> Array:
    """Give each precursor the same level in the bridging assays of every plex, in place. Return that level.

    A precursor's values are dropped from a plex in which it has no such level.
    """
    members = [np.array(plex) == name for name in sorted(set(plex))]
    levels = np.stack([row_means(log_intensity[:, member & is_bridge]) for member in members], axis=1)
    common = row_means(levels)
    for member, level in zip(members, levels.T, strict=True):
        log_intensity[:, member] += (common - level)[:, None]
    return common


def row_means(values: Array) -> Array:
    """Return the mean of the finite values in each row, or NaN if it has none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.asarray(np.nanmean(values, axis=1))
