"""The network that backends/cpu/retention.py states, in floating point and with its gradients."""

from collections.abc import Callable

import numpy as np

from gpusearch.backends.interface.retention import (
    END_DISTANCES,
    HIDDEN_UNITS,
    LENGTH_CLASSES,
    NEIGHBOURS,
    OUTSIDE_TOKEN,
)
from gpusearch.compiled import Array, jit, uint64
from gpusearch.retention.model import POOLING_SHIFT, Weights

_WINDOW = 2 * NEIGHBOURS + 1
_ROWS_PER_POSITION = _WINDOW + 3
_POOLING = np.float32(2.0**-POOLING_SHIFT)


def forward(weights: Weights, tokens: Array, length: Array) -> tuple[Array, Callable[[Array], Weights]]:
    """Return the predictions, and a function from the loss's gradient at each to that at the weights."""
    window = weights.embedding @ weights.convolution
    table = np.vstack([*window, weights.from_start, weights.from_end, weights.by_length])
    rows, peptide = _table_rows(tokens, length, len(weights.embedding))
    pooled, local = (
        np.zeros((len(length), HIDDEN_UNITS), np.float32),
        np.empty((len(rows), HIDDEN_UNITS), np.float32),
    )
    _pool(table, rows, peptide, local, pooled)
    pooled *= _POOLING
    hidden = np.maximum(pooled @ weights.dense.T + weights.bias, 0)

    def backward(at_prediction: Array) -> Weights:
        at_hidden = np.outer(at_prediction, weights.output) * (hidden > 0)
        at_pooled = at_hidden @ weights.dense + np.outer(at_prediction, weights.direct)
        at_table = np.zeros_like(table)
        _spread(at_pooled * _POOLING, rows, peptide, local, at_table)
        at_window, *at_positions = np.split(
            at_table, np.cumsum([window.size // HIDDEN_UNITS, END_DISTANCES, END_DISTANCES])
        )
        at_window = at_window.reshape(window.shape)
        return Weights(
            (at_window @ weights.convolution.transpose(0, 2, 1)).sum(axis=0),
            weights.embedding.T @ at_window,
            at_positions[0],
            at_positions[1],
            at_positions[2],
            at_hidden.T @ pooled,
            at_hidden.sum(axis=0),
            at_prediction @ hidden,
            at_prediction @ pooled,
        )

    return hidden @ weights.output + pooled @ weights.direct, backward


@jit
def _table_rows(tokens: Array, length: Array, token_count: int) -> tuple[Array, Array]:
    """For each position of each peptide: the rows of the stacked tables that it sums, and its peptide."""
    count = len(length)
    for n in length:
        count += n
    rows, owner = np.empty((count, _ROWS_PER_POSITION), np.uint32), np.empty(count, np.uint32)
    at, positions = 0, _WINDOW * token_count
    for peptide, n in enumerate(length):
        for i in range(n + 1):
            for k in range(_WINDOW):
                j = i + k - NEIGHBOURS
                rows[at, k] = k * token_count + (tokens[peptide, j] if 0 <= j <= n else OUTSIDE_TOKEN)
            rows[at, _WINDOW] = positions + min(i, END_DISTANCES - 1)
            rows[at, _WINDOW + 1] = positions + END_DISTANCES + min(n - i, END_DISTANCES - 1)
            rows[at, _WINDOW + 2] = positions + 2 * END_DISTANCES + min(n, LENGTH_CLASSES - 1)
            owner[at] = peptide
            at += 1
    return rows, owner


@jit
def _pool(table: Array, rows: Array, peptide: Array, local: Array, pooled: Array) -> None:
    total = np.empty(HIDDEN_UNITS, np.float32)
    for at in range(uint64(len(rows))):
        for unit in range(HIDDEN_UNITS):
            total[unit] = 0
        for k in range(0, _ROWS_PER_POSITION, 4):
            a, b, c, d = rows[at, k], rows[at, k + 1], rows[at, k + 2], rows[at, k + 3]
            for unit in range(HIDDEN_UNITS):
                total[unit] += (table[a, unit] + table[b, unit]) + (table[c, unit] + table[d, unit])
        owner = peptide[at]
        for unit in range(HIDDEN_UNITS):
            local[at, unit] = total[unit]
            pooled[owner, unit] += max(total[unit], np.float32(0))


@jit
def _spread(at_pooled: Array, rows: Array, peptide: Array, local: Array, at_table: Array) -> None:
    at_local = np.empty(HIDDEN_UNITS, np.float32)
    for at in range(uint64(len(rows))):
        owner = peptide[at]
        for unit in range(HIDDEN_UNITS):
            at_local[unit] = at_pooled[owner, unit] * np.float32(local[at, unit] > 0)
        for k in range(_ROWS_PER_POSITION):
            row = rows[at, k]
            for unit in range(HIDDEN_UNITS):
                at_table[row, unit] += at_local[unit]
