"""The step from the PSM table to the input of rescoring: each precursor's best PSM, with its features."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gpusearch.compiled import Array
from gpusearch.confidence.features import Experiment, features_for
from gpusearch.psms.columns import ColumnTable, column
from gpusearch.psms.parquet_blocks import ParquetBlocks
from gpusearch.psms.schema import Psms

FOLDS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class BestPsms(ColumnTable):
    """The few columns of the competing PSMs that stay in memory. Those without a text are as in `Psms`."""

    row_in_block: Array = column(np.int32, "The PSM's row in its block of the PSM table.")
    fold: Array = column(np.int8, "Its fold. A peptide's PSMs share one, so that none can vouch for another.")
    spectrum: Array = column(np.int64, "")
    tier: Array = column(np.int8, "")
    novel: Array = column(np.bool_, "")
    is_decoy: Array = column(np.bool_, "")
    score: Array = column(np.float64, "")


class FeatureTable:
    """The features lie on disk, in the blocks of the PSM table, row for row with `best`."""

    def __init__(self, experiment: Experiment) -> None:
        features = features_for(experiment)
        self.names = [feature.name for feature in features]
        self.rows_of_block: dict[int, slice] = {}
        self._file = ParquetBlocks("the features of the PSMs")
        parts, count = [], 0
        for block in experiment.psms.blocks:
            candidates = experiment.psms.read(block)
            rows = np.flatnonzero(candidates.candidate_rank == 1)
            psms = candidates.take(rows)
            self._file.append(block, pa.table({one.name: one.values(psms, experiment) for one in features}))
            parts.append(BestPsms.of(psms, row_in_block=rows, fold=_folds(psms)))
            self.rows_of_block[block] = slice(count, count := count + len(rows))
        self.best = BestPsms.concatenate(parts)

    def read(self, block: int) -> pa.Table:
        return self._file.read(block)

    def matrices(self) -> Iterator[tuple[slice, Array]]:
        """Yield the rows of each block, and their features as [PSM, feature]."""
        for block, rows in self.rows_of_block.items():
            yield rows, np.stack([values.to_numpy() for values in self.read(block).columns]).T

    def take(self, rows: Array) -> Array:
        """Return the features of these rows, in this order."""
        taken = np.empty((len(rows), len(self.names)))
        for block_rows, matrix in self.matrices():
            inside = (block_rows.start <= rows) & (rows < block_rows.stop)
            taken[inside] = matrix[rows[inside] - block_rows.start]
        return taken


def _folds(psms: Psms) -> Array:
    hashes = (zlib.crc32(peptide.replace("I", "L").encode()) for peptide in psms.db_peptide.to_pylist())
    return np.fromiter(hashes, np.int64, len(psms)) % FOLDS
