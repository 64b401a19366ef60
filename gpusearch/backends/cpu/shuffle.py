"""Makes a chunk's decoys."""

import numpy as np

from gpusearch.backends.interface.shuffle import SHUFFLE_FACTOR, SHUFFLE_INCREMENT
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.compiled import Array, hot
from gpusearch.database.decoys import SEGMENT
from gpusearch.database.sequences import Chunk, Copies

_FACTOR, _INCREMENT = np.uint64(SHUFFLE_FACTOR), np.uint64(SHUFFLE_INCREMENT)


def shuffle(chunk: Chunk) -> Copies:
    return Copies.of(chunk, with_decoys(chunk.targets, chunk.decoys_per_target))


def with_decoys(targets: Array, decoys_per_target: int) -> Array:
    """Shuffle the inner residues of each segment by Fisher-Yates, seeded by the segment's own sequence.

    Each of a segment's codes, with I as L, gives state = (state + code) · FACTOR, from 0. Then, copy by copy,
    for n from the number of inner residues down to 2, state = state · FACTOR + INCREMENT, and inner residue
    n - 1 swaps with number (state >> 32) · n >> 32. Segments that the array's ends cut are not shuffled.
    """
    copies = np.tile(targets, (decoys_per_target + 1, 1))
    if decoys_per_target:
        _shuffle(copies, np.flatnonzero(targets & SEGMENT != 0))
    return copies.ravel()


@hot
def _shuffle(copies: Array, starts: Array) -> None:
    """Shuffle all rows of `copies[copy, residue]` but the first. `starts` holds each segment's start."""
    for segment in range(len(starts) - 1):
        first, movable = np.uint64(starts[segment] + 1), starts[segment + 1] - starts[segment] - 2
        if movable < 2:
            continue
        state = np.uint64(0)
        for at in range(np.uint64(starts[segment]), np.uint64(starts[segment + 1])):
            state = (state + SAME_MASS_CODE[np.uint64(copies[0, at] & CODE_MASK)]) * _FACTOR
        for copy in range(np.uint64(1), np.uint64(len(copies))):
            for left in range(movable, 1, -1):
                state = state * _FACTOR + _INCREMENT
                here = first + np.uint64(left - 1)
                there = first + ((state >> np.uint64(32)) * np.uint64(left) >> np.uint64(32))
                copies[copy, here], copies[copy, there] = copies[copy, there], copies[copy, here]
