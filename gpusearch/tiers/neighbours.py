"""A match is likelier in a protein that other peptides have already shown to be there."""

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.database.sequences import COPY_SHIFT, Database

_NEAR, _FAR = 40, 2000  # residues: nearer matches may be the same peptide, and a genome's entries are long
_CLEAR_NATS = 1.0


def neighbour_feature(matches: pd.DataFrame, database: Database) -> Array:
    """The log of 1 + the clear matches at other places of the same entry.

    A shuffled decoy lies where its target does and gets the same value, and clear decoys count as clear
    targets do, so the feature cannot tell the two apart. A FASTA's own decoys have no such twin.
    """
    if database.own_decoys:
        return np.zeros(len(matches))
    offset = matches["position"].to_numpy() % (1 << COPY_SHIFT)
    starts = np.append(database.entries.starts, database.size)
    entry = np.searchsorted(starts, offset, side="right") - 1
    first, last = np.maximum(starts[entry], offset - _FAR), np.minimum(starts[entry + 1], offset + _FAR)
    clear = np.unique(offset[matches["score"].to_numpy() > np.log(database.size) + _CLEAR_NATS])
    before = np.searchsorted(clear, offset - _NEAR) - np.searchsorted(clear, first)
    after = np.searchsorted(clear, last) - np.searchsorted(clear, offset + _NEAR)
    return np.asarray(np.log1p(np.minimum(np.maximum(before, 0) + np.maximum(after, 0), 4)))
