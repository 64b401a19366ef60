"""The simplest kernel. A GPU has to get it right before we use that GPU."""

import numpy as np

from gpusearch.compiled import Array


def largest(keys: Array, offsets: Array, top: int) -> Array:
    """best[i, r] = the r-th largest of the uint64 `keys[offsets[i]:offsets[i + 1]]`, or 0; `top` <= 896."""
    best = np.zeros((len(offsets) - 1, top), np.uint64)
    for i in range(len(best)):
        row = np.sort(keys[offsets[i] : offsets[i + 1]])[::-1][:top]
        best[i, : len(row)] = row
    return best
