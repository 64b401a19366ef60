"""How far the spectrum alone vouches for each residue of a match."""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.spectra.preprocess import POINTS_PER_NAT

_HALF_SURE_NATS = 3.5


def residue_support(break_points: Array, length: Array) -> list[bytes]:
    return as_rows(np.rint(100 * break_chances(break_points, length)), length)


def break_chances(break_points: Array, length: Array) -> Array:
    """For each residue, the chance that the breaks on both of its sides are real."""
    real = 1 / (1 + np.exp(_HALF_SURE_NATS - np.arange(256, dtype=np.float32) / POINTS_PER_NAT))
    after = np.where(
        np.arange(break_points.shape[1]) >= length[:, None] - 1, np.float32(1), real[break_points]
    )
    after[:, 1:] *= after[:, :-1].copy()
    return after


def as_rows(percent: Array, length: Array) -> list[bytes]:
    flat, width = percent.astype(np.uint8).tobytes(), percent.shape[1]
    return [flat[row * width : row * width + count] for row, count in enumerate(length.tolist())]
