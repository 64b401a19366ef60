"""A match is likelier in a protein that other peptides have already shown to be there.

A shuffled decoy lies where its target does and gets the same value, so nothing here can tell the two apart.
A FASTA's own decoys have no such twin, and with them all values are 0.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.database.sequences import COPY_SHIFT, Database

_NEAR, _FAR = 40, 2000  # residues: nearer matches may be the same peptide, and a genome's entries are long
_CLEAR_NATS = 1.0
_SHOWN_SHARE = 0.6  # of true matches, about, lie in a protein that another shows
_MOST_NATS = 4.0
_PROBES = 10_000


@dataclass(frozen=True, eq=False)
class IdentifiedProteins:
    """Where in a database the clear matches lie."""

    database: Database
    offsets: Array

    @classmethod
    def by(cls, score: Array, position: Array, database: Database) -> "IdentifiedProteins":
        is_clear = (score > np.log(database.size) + _CLEAR_NATS) & (not database.own_decoys)
        return cls(database, np.unique(position[is_clear] % (1 << COPY_SHIFT)))

    def neighbours(self, position: Array) -> Array:
        """How many lie at other places of the same entry."""
        offset = position % (1 << COPY_SHIFT)
        starts = np.append(self.database.entries.starts, self.database.size)
        entry = np.clip(np.searchsorted(starts, offset, side="right") - 1, 0, len(starts) - 2)
        first, last = np.maximum(starts[entry], offset - _FAR), np.minimum(starts[entry + 1], offset + _FAR)
        before = np.searchsorted(self.offsets, offset - _NEAR) - np.searchsorted(self.offsets, first)
        after = np.searchsorted(self.offsets, last) - np.searchsorted(self.offsets, offset + _NEAR)
        return np.asarray(np.maximum(before, 0) + np.maximum(after, 0))

    def favour_nats(self, position: Array) -> Array:
        """The log odds of a place with neighbours, against one with none."""
        probes = np.arange(_PROBES) * self.database.size // _PROBES
        share = np.clip(np.mean(self.neighbours(probes) > 0), 1e-3, _SHOWN_SHARE)
        odds = _SHOWN_SHARE / share * (1 - share) / (1 - _SHOWN_SHARE)
        return np.asarray(min(np.log(odds), _MOST_NATS) * (self.neighbours(position) > 0))


def neighbour_feature(matches: pd.DataFrame, database: Database) -> Array:
    """For rescoring. Clear decoys count as clear targets do."""
    position = matches["position"].to_numpy()
    shown = IdentifiedProteins.by(matches["score"].to_numpy(), position, database)
    return np.asarray(np.log1p(np.minimum(shown.neighbours(position), 4)))
