"""The step from the PSM table to the input of rescoring: the best candidates, with their features."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.compiled import Array
from gpusearch.confidence.consensus import SpectrumVotes
from gpusearch.confidence.features import Experiment, features_for
from gpusearch.confidence.sequence_confidence import sequence_probability
from gpusearch.psms.columns import ColumnTable, column
from gpusearch.psms.parquet_blocks import ParquetBlocks
from gpusearch.psms.schema import LARGEST_DELTA_SCORE, Psms

FOLDS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class BestPsms(ColumnTable):
    """The few columns of the competing PSMs that stay in memory. Those without a text are as in `Psms`."""

    row_in_block: Array = column(np.int32, "The PSM's row in its block of the PSM table.")
    fold: Array = column(np.int8, "Its fold. A peptide's PSMs share one, so that none can vouch for another.")
    sequence_hash: Array = column(np.int64, "A hash of `db_peptide`, with I read as L.")
    entry_length: Array = column(np.int32, "The residues of the protein or reading frame that was scored.")
    sequence_probability: Array = column(np.float64, "The chance of the whole sequence, if the PSM is true.")
    run: Array = column(np.int32, "")
    spectrum: Array = column(np.int64, "")
    rank: Array = column(np.int8, "")
    tier: Array = column(np.int8, "")
    peptide_class: Array = column(np.int8, "")
    is_decoy: Array = column(np.bool_, "")
    score: Array = column(np.float64, "")
    delta_score: Array = column(
        np.float64, "As in `Psms`, but with the evidence that chose among the candidates."
    )


class FeatureTable:
    """The features lie on disk, in the blocks of the PSM table, row for row with `best`."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, features = experiment, features_for(experiment)
        self.names = [feature.name for feature in features]
        self.rows_of_block: dict[int, slice] = {}
        self._file = ParquetBlocks("the features of the PSMs")
        consensus, parts, count = SpectrumVotes.of(experiment.psms), [], 0
        for block in experiment.psms.blocks:
            candidates = experiment.psms.read(block)
            evidence = [one.values(candidates, experiment) for one in features if one.is_log_odds]
            rows, delta_score = _choose(candidates, sum(evidence, consensus.log_odds(candidates)))
            psms = replace(candidates.take(rows), delta_score=delta_score)
            self._file.append(block, pa.table({one.name: one.values(psms, experiment) for one in features}))
            hashes, lengths = _sequence_hashes(psms), psms.entry_end - psms.entry_start
            derived = {"fold": hashes % FOLDS, "sequence_hash": hashes, "entry_length": lengths}
            derived["sequence_probability"] = sequence_probability(psms, experiment)
            parts.append(BestPsms.of(psms, row_in_block=rows, **derived))
            self.rows_of_block[block] = slice(count, count := count + len(rows))
        self.best = BestPsms.concatenate(parts)

    def psms(self, block: int) -> Psms:
        """Return all the columns of a block's competing PSMs."""
        rows = self.rows_of_block[block]
        psms = self.experiment.psms.read(block).take(self.best.row_in_block[rows])
        return replace(psms, delta_score=self.best.delta_score[rows])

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


def _choose(candidates: Psms, log_odds: Array) -> tuple[Array, Array]:
    """Return the row of each precursor's best candidate, given further evidence, and its new delta score."""
    precursor = np.cumsum(candidates.candidate_rank == 1) - 1
    order = np.lexsort((-(candidates.score + candidates.selection_prior + log_odds), precursor))
    first = np.flatnonzero(candidates.candidate_rank == 1)
    best, runner_up = order[first], order[first + (np.bincount(precursor) > 1)]
    delta_score = np.minimum(
        candidates.delta_score[best] + log_odds[best] - log_odds[runner_up], LARGEST_DELTA_SCORE
    )
    # A promoted runner-up may be the peptide that another precursor of the spectrum gives. The first counts.
    sequence = pc.dictionary_encode(pc.replace_substring(candidates.peptide.take(best), "I", "L")).indices
    key = candidates.spectrum[best] * len(best) + sequence.to_numpy()
    distinct = np.sort(np.unique(key, return_index=True)[1])
    return best[distinct], delta_score[distinct]


def _sequence_hashes(psms: Psms) -> Array:
    hashes = (zlib.crc32(peptide.replace("I", "L").encode()) for peptide in psms.db_peptide.to_pylist())
    return np.fromiter(hashes, np.int64, len(psms))
