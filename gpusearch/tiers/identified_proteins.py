"""The proteins that a first pass has identified, which the homology tier favours and searches again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.neighbours import FARTHEST_RESIDUES, protein_prior_nats
from gpusearch.database.excerpt import DatabaseExcerpt
from gpusearch.database.sequences import COPY_SHIFT, Database


@dataclass(frozen=True, eq=False)
class IdentifiedProteins:
    database: Database
    strong_offsets: Array

    def prior_nats(self, position: Array) -> Array:
        """Return the log odds of each position. A decoy has those of the target in its place."""
        offset = position % (1 << COPY_SHIFT)
        bounds = self.database.entry_bounds(offset)
        return protein_prior_nats(self.strong_offsets, offset, *bounds, self.database.size)

    @cached_property
    def excerpt(self) -> DatabaseExcerpt:
        """The part of the database in which the prior may be above zero."""
        strong = self.strong_offsets
        starts, ends = self.database.entry_bounds(strong)
        return DatabaseExcerpt(
            self.database,
            np.maximum(starts, strong - FARTHEST_RESIDUES),
            np.minimum(ends, strong + FARTHEST_RESIDUES),
        )
