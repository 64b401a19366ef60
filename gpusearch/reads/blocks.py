"""SPIDER II's precomputed block scores: the best true block for each mass and block of the database."""

from itertools import pairwise

import numpy as np

from gpusearch.backends.interface.block_align import BLOCKS, IMPOSSIBLE, LETTERS
from gpusearch.compiled import Array

# A table entry has the score in its high bits and the true block in its low bits, so one maximum finds both.
# The block is up to three five-bit numbers, each an index into the alphabet plus 1.
_BLOCK_BITS = 15
_BLOCK_MASK = (1 << _BLOCK_BITS) - 1
_NONE = IMPOSSIBLE << _BLOCK_BITS
_FIRST = (0, LETTERS, LETTERS + LETTERS**2, BLOCKS)  # the first block code of each length
_STEPS_PER_DA = 2000


def block_code(codes: bytes) -> int:
    """Return the table's column for a block of one to three residue codes."""
    code = 0
    for residue in codes:
        code = code * LETTERS + residue
    return _FIRST[len(codes) - 1] + code


class TrueBlocks:
    """The maximum of prior(y) + al(y, z) over true blocks y of each mass, for each database block z.

    Both blocks have up to three residues, and al is their alignment score.
    """

    def __init__(self, masses_da: Array, pair_scores: Array, insert_scores: Array, delete_score: int) -> None:
        """`pair_scores` [alphabet entry, residue code] and `insert_scores` [entry] include the prior."""
        steps = np.rint(masses_da * _STEPS_PER_DA).astype(np.int64)
        # Column 0 is the empty block, so each block's column is its code + 1.
        before = np.concatenate(
            [np.zeros(LETTERS, int), 1 + np.repeat(np.arange(_FIRST[2]), LETTERS)],
        )
        mass, table = np.zeros(1, np.int64), np.full((1, BLOCKS + 1), _NONE, np.int32)
        table[0, 0] = 0
        _allow_deletions(table, before, delete_score)
        self._levels = []
        for _ in range(3):
            longer = np.unique(mass[:, None] + steps)
            grown = np.full((len(longer), BLOCKS + 1), _NONE, np.int32)
            shifted = (table & ~_BLOCK_MASK) | (table << 5 & _BLOCK_MASK)
            for alphabet_index, step in enumerate(steps):
                entries = shifted + np.int32(
                    (insert_scores[alphabet_index] << _BLOCK_BITS) + alphabet_index + 1
                )
                pairs = np.tile(
                    (pair_scores[alphabet_index] << _BLOCK_BITS) + alphabet_index + 1, BLOCKS // LETTERS
                )
                np.maximum(entries[:, 1:], shifted[:, before] + pairs.astype(np.int32), out=entries[:, 1:])
                rows = np.searchsorted(longer, mass + step)
                grown[rows] = np.maximum(grown[rows], entries, out=entries)
            mass, table = longer, grown
            _allow_deletions(table, before, delete_score)
            self._levels.append((mass / _STEPS_PER_DA, table[:, 1:]))

    def rows(self, masses_da: Array, tolerance_da: float) -> tuple[Array, Array]:
        """Return the kernel's table, and each mass's row. Masses that allow the same blocks share a row."""
        bounds = np.stack(
            [
                np.searchsorted(mass, masses_da + side * tolerance_da)
                for mass, _ in self._levels
                for side in (-1, 1)
            ],
            axis=1,
        )
        for level in range(3):
            bounds[bounds[:, 2 * level] == bounds[:, 2 * level + 1], 2 * level : 2 * level + 2] = 0
        distinct, row = np.unique(bounds, axis=0, return_inverse=True)
        table = np.full((len(distinct), BLOCKS), IMPOSSIBLE, np.int16)
        for entries, bound in zip(table, distinct.reshape(-1, 3, 2).tolist(), strict=True):
            for (_, level_table), (first, last) in zip(self._levels, bound, strict=True):
                if first < last:
                    entries[:] = np.maximum(entries, level_table[first:last].max(axis=0) >> _BLOCK_BITS)
        return table, row.reshape(-1).astype(np.int32)

    def best(self, mass_da: float, tolerance_da: float, block: bytes) -> list[int]:
        """Return the true block that gives a score in `rows`, as indices into the alphabet."""
        entry, column = _NONE, block_code(block)
        for mass, table in self._levels:
            first, last = np.searchsorted(mass, (mass_da - tolerance_da, mass_da + tolerance_da))
            entry = max([entry, *table[first:last, column].tolist()])
        return [(entry >> shift & 31) - 1 for shift in (10, 5, 0) if entry >> shift & 31]


def _allow_deletions(table: Array, before: Array, score: int) -> None:
    for first, last in pairwise(_FIRST):
        entries = table[:, 1 + first : 1 + last]
        np.maximum(entries, table[:, before[first:last]] + np.int32(score << _BLOCK_BITS), out=entries)
