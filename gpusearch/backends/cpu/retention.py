"""Predicts the retention of peptides with a small convolutional network."""

import numpy as np

from gpusearch.backends.interface.retention import (
    DENSE_SHIFT,
    END_DISTANCES,
    HIDDEN_UNITS,
    LARGEST_ACTIVATION,
    LENGTH_CLASSES,
    NEIGHBOURS,
    OUTSIDE_TOKEN,
    RetentionNetwork,
)
from gpusearch.compiled import Array, in_threads, inline, jit, uint64


def retention(tokens: Array, length: Array, network: RetentionNetwork) -> Array:
    """With t[i] the token at position i of a peptide of n residues, and OUTSIDE_TOKEN beyond 0 ≤ i ≤ n:

    local[i]  = Σ over k of window[k, t[i + k - NEIGHBOURS]] + from_start[i] + from_end[n - i] + by_length[n]
    pooled    = min(Σ over i of max(local[i], 0), LARGEST_ACTIVATION)
    hidden[h] = clip((dense[h] · pooled >> DENSE_SHIFT) + bias[h], 0, LARGEST_ACTIVATION)
    result    = output · hidden + direct · pooled

    The last row of from_start, from_end and by_length also stands for all later ones.
    """
    result = np.empty(len(length), np.int32)
    in_threads(_predict, len(length), tokens, length, network, result, grain=1024)
    return result


@inline
def _token(tokens: Array, peptide: int, position: int, residues: int) -> int:
    return uint64(tokens[peptide, position] if 0 <= position <= residues else OUTSIDE_TOKEN)


@jit
def _predict(
    first: int, last: int, tokens: Array, length: Array, network: RetentionNetwork, result: Array
) -> None:
    window, from_start, from_end, by_length, dense, bias, output, direct = network
    local, total, pooled = (
        np.empty(HIDDEN_UNITS, np.int16),
        np.empty(HIDDEN_UNITS, np.int32),
        np.empty(HIDDEN_UNITS, np.int16),
    )
    for peptide in range(first, last):
        n = length[peptide]
        for unit in range(HIDDEN_UNITS):
            total[unit] = 0
        for i in range(n + 1):
            start, end = uint64(min(i, END_DISTANCES - 1)), uint64(min(n - i, END_DISTANCES - 1))
            size = uint64(min(n, LENGTH_CLASSES - 1))
            for unit in range(HIDDEN_UNITS):
                local[unit] = from_start[start, unit] + from_end[end, unit] + by_length[size, unit]
            for k in range(2 * NEIGHBOURS + 1):
                token = _token(tokens, peptide, i + k - NEIGHBOURS, n)
                for unit in range(HIDDEN_UNITS):
                    local[unit] += window[k, token, unit]
            for unit in range(HIDDEN_UNITS):
                total[unit] += max(local[unit], np.int16(0))
        value = np.int32(0)
        for unit in range(HIDDEN_UNITS):
            pooled[unit] = min(total[unit], LARGEST_ACTIVATION)
            value = np.int32(value + direct[unit] * pooled[unit])
        for h in range(HIDDEN_UNITS):
            product = np.int32(0)
            for unit in range(HIDDEN_UNITS):
                product = np.int32(product + dense[h, unit] * pooled[unit])
            hidden = min(max((product >> DENSE_SHIFT) + bias[h], 0), LARGEST_ACTIVATION)
            value = np.int32(value + output[h] * hidden)
        result[peptide] = value
