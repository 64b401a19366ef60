"""Some stretches of a database, as a small database of their own."""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.decoys import CUT, SEGMENT
from gpusearch.database.sequences import COPY_SHIFT, Database


class DatabaseExcerpt(Database):
    """The residues keep their flags, so they are shuffled into the same decoys as in the whole database."""

    def __init__(self, whole: Database, starts: Array, ends: Array) -> None:
        """The stretches are `starts:ends`, in ascending order. Those that overlap are joined."""
        super().__init__(whole.enzyme)
        self.is_genome = whole.is_genome
        is_first = np.append(True, starts[1:] > np.maximum.accumulate(ends)[:-1])
        self._whole_starts = starts[is_first]
        whole_ends = np.maximum.reduceat(ends, np.flatnonzero(is_first))
        self._starts = np.cumsum([0, *(whole_ends - self._whole_starts + 1)])[:-1]
        for start, end in zip(self._whole_starts.tolist(), whole_ends.tolist(), strict=True):
            self._spool.append(whole._spool.read(start, end - start) + bytes([SEGMENT | CUT]))

    def in_whole(self, positions: Array) -> Array:
        """Convert positions in the excerpt, or in its decoy copies, to those in the whole database."""
        stretch = np.searchsorted(self._starts, positions % (1 << COPY_SHIFT), side="right") - 1
        return np.asarray(positions + (self._whole_starts - self._starts)[stretch])
