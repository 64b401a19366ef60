"""The best few places in the database for each query, with their residues: no chunk is needed again."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpusearch.backends.arrays import NO_SCORE, Best
from gpusearch.backends.interface.best import empty_best, offer
from gpusearch.compiled import Array, hot, int64
from gpusearch.database.sequences import Chunk
from gpusearch.records import stored_as


@stored_as("Shortlist")
class Shortlist(NamedTuple):
    """The candidates of each query, in the order that `Best` describes."""

    score: Array  # [query, k]
    key: Array
    position: Array  # in the database
    detail: Array
    length: Array
    residues: Array  # uint8 [query, k, residue], with flags; what follows `length` is the database's too

    @classmethod
    def of(
        cls, best: Best, chunk: Chunk, residues: Array, start: Array, length: Array, width: int
    ) -> "Shortlist":
        """`start` says where in the chunk's `residues` each of the best begins."""
        rows = sliding_window_view(residues, width)[start]
        return cls(best.score, best.key, chunk.positions(start), best.detail, length.astype(np.uint8), rows)

    def merge(self, other: "Shortlist") -> "Shortlist":
        best = empty_best(*self.score.shape)
        both = [np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)]
        _merge(both[0], both[1], both[2], best)
        chosen = np.arange(len(best.score))[:, None], best.detail
        return Shortlist(best.score, best.key, *(array[chosen] for array in both[2:]))

    def filled(self, most: int | None = None) -> tuple[Array, ...]:
        """The query and the column of each candidate, or of each query's `most` best."""
        return np.nonzero(self.score[:, :most] != NO_SCORE)


@hot
def _merge(score: Array, key: Array, position: Array, best: Best) -> None:
    for query in range(len(score)):
        for column in range(score.shape[1]):
            if score[query, column] != NO_SCORE:
                offer(
                    best,
                    query,
                    int64(score[query, column]),
                    key[query, column],
                    position[query, column],
                    column,
                )
