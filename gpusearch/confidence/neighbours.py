"""Counts the strong PSMs elsewhere in a peptide's protein: a protein with other peptides is likely present.

A shuffled decoy lies where its target does and gets the same count, so the count cannot tell the two apart.
The decoys of a FASTA file have no such twin, and with them no PSM counts as strong.
"""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.sequences import Database

_NEAREST_RESIDUES = 40  # a nearer PSM may be of the same peptide
_FARTHEST_RESIDUES = 2000
_STRONG_MARGIN_NATS = 1.0


def strong_offsets(score: Array, database_offset: Array, database: Database) -> Array:
    """Return the sorted places of the PSMs, targets or decoys, that score too high to be chance matches."""
    is_strong = (score > np.log(database.size) + _STRONG_MARGIN_NATS) & (not database.own_decoys)
    return np.unique(database_offset[is_strong])


def count_neighbours(strong: Array, offset: Array, entry_start: Array, entry_end: Array) -> Array:
    """Return how many of the `strong` offsets lie at other places of the entry around each `offset`."""
    first, last = (
        np.maximum(entry_start, offset - _FARTHEST_RESIDUES),
        np.minimum(entry_end, offset + _FARTHEST_RESIDUES),
    )
    before = np.searchsorted(strong, offset - _NEAREST_RESIDUES) - np.searchsorted(strong, first)
    after = np.searchsorted(strong, last) - np.searchsorted(strong, offset + _NEAREST_RESIDUES)
    return np.asarray(np.maximum(before, 0) + np.maximum(after, 0))
