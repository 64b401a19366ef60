"""Counts the strong PSMs elsewhere in a peptide's protein: a protein with other peptides is likely present.

A shuffled decoy lies where its target does and gets the same count, so the count cannot tell the two apart.
The decoys of a FASTA file have no such twin, and with them no PSM counts as strong.
"""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.sequences import Database

_NEAREST_RESIDUES = 40  # a nearer PSM may be of the same peptide
FARTHEST_RESIDUES = 2000
_STRONG_MARGIN_NATS = 1.0
_ODDS_OF_NEIGHBOURS = 1.5  # about 60% of true PSMs lie in a protein that has another PSM
_SHORTEST_PROTEIN = 100  # residues; a shorter entry is no likelier for that


def strong_offsets(score: Array, database_offset: Array, database: Database) -> Array:
    """Return the sorted places of the PSMs, targets or decoys, that score too high to be chance matches."""
    is_strong = (score > np.log(database.size) + _STRONG_MARGIN_NATS) & (not database.own_decoys)
    return np.unique(database_offset[is_strong])


def count_neighbours(strong: Array, offset: Array, entry_start: Array, entry_end: Array) -> Array:
    """Return how many of the `strong` offsets lie at other places of the entry around each `offset`."""
    first, last = (
        np.maximum(entry_start, offset - FARTHEST_RESIDUES),
        np.minimum(entry_end, offset + FARTHEST_RESIDUES),
    )
    before = np.searchsorted(strong, offset - _NEAREST_RESIDUES) - np.searchsorted(strong, first)
    after = np.searchsorted(strong, last) - np.searchsorted(strong, offset + _NEAREST_RESIDUES)
    return np.asarray(np.maximum(before, 0) + np.maximum(after, 0))


def protein_prior_nats(
    strong: Array, offset: Array, entry_start: Array, entry_end: Array, database_residues: int
) -> Array:
    """Return the log odds of a peptide at each `offset`, against one whose protein has no other strong PSM.

    The peptides that have neighbours are shared out among the proteins by their strong PSMs.
    """
    # Half a PSM is taken off each count, since rare proteins are overrepresented among those seen at all.
    count = np.maximum(count_neighbours(strong, offset, entry_start, entry_end) - 0.5, 0)
    share = count / max(len(strong), 1)
    residues = np.clip(entry_end - entry_start, _SHORTEST_PROTEIN, 2 * FARTHEST_RESIDUES)
    return np.asarray(np.log1p(_ODDS_OF_NEIGHBOURS * share * database_residues / residues))
