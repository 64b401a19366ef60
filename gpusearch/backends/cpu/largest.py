"""The simplest kernel. A GPU has to get it right before we use that GPU."""

import numpy as np

from gpusearch.compiled import Array


def largest(keys: Array, offsets: Array, top: int) -> Array:
    """Sort each row: best[i, r] is the r-th largest of `keys[offsets[i]:offsets[i + 1]]`, or 0."""
    best = np.zeros((len(offsets) - 1, top), np.uint64)
    for i in range(len(best)):
        row = np.sort(keys[offsets[i] : offsets[i + 1]])[::-1][:top]
        best[i, : len(row)] = row
    return best
