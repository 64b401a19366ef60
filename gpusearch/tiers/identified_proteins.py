"""A prior for database segments that lie in proteins which the exact tier has identified."""

from dataclasses import dataclass

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.neighbours import count_neighbours
from gpusearch.database.sequences import COPY_SHIFT, Database

_SHARE_WITH_NEIGHBOURS = 0.6  # about this share of true PSMs lie in a protein that has another PSM
_LARGEST_PRIOR_NATS = 4.0
_PROBES = 10_000


@dataclass(frozen=True, eq=False)
class IdentifiedProteins:
    database: Database
    strong_offsets: Array

    def prior_nats(self, position: Array) -> Array:
        """Return the log odds of each position, against one whose protein has no other strong PSM."""
        probes = np.arange(_PROBES) * self.database.size // _PROBES
        by_chance = np.clip(np.mean(self._has_neighbours(probes)), 1e-3, _SHARE_WITH_NEIGHBOURS)
        odds = _SHARE_WITH_NEIGHBOURS / by_chance * (1 - by_chance) / (1 - _SHARE_WITH_NEIGHBOURS)
        offset = position % (1 << COPY_SHIFT)
        return np.asarray(min(np.log(odds), _LARGEST_PRIOR_NATS) * self._has_neighbours(offset))

    def _has_neighbours(self, offset: Array) -> Array:
        return count_neighbours(self.strong_offsets, offset, *self.database.entry_bounds(offset)) > 0
