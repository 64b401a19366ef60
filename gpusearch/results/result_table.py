"""The rows of a search's results, on disk. Writers read a block, or a few columns, at a time."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import ACCEPTED
from gpusearch.psms.parquet_blocks import ParquetBlocks
from gpusearch.psms.table import SPECTRA_PER_BLOCK
from gpusearch.results.columns import FEATURE_PREFIX, HIDDEN_COLUMNS, complete


class ResultTable:
    """Every spectrum has a row of rank 1, and a row for each further PSM.

    `columns` are those that users see. HIDDEN_COLUMNS and the rescoring features are stored beside them.
    """

    def __init__(self, blocks: Iterable[pa.Table]) -> None:
        self._file = ParquetBlocks("the results")
        self._first_rows = [0]
        for number, block in enumerate(blocks):
            self._file.append(number, block)
            self._first_rows.append(self._first_rows[-1] + len(block))
            self.schema: pa.Schema = block.schema
        self.feature_columns = [name for name in self.schema.names if name.startswith(FEATURE_PREFIX)]
        self.columns = [
            name for name in self.schema.names if name not in (*self.feature_columns, *HIDDEN_COLUMNS)
        ]

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "ResultTable":
        """Store a DataFrame, with empty values for the columns that it lacks."""
        table = pa.Table.from_pandas(complete(frame), preserve_index=False).replace_schema_metadata()
        return cls(
            table.slice(first, SPECTRA_PER_BLOCK) for first in range(0, len(table) or 1, SPECTRA_PER_BLOCK)
        )

    def __len__(self) -> int:
        return self._first_rows[-1]

    @cached_property
    def accepted(self) -> Array:
        """The rows of the accepted target PSMs."""
        status, is_decoy = pa.concat_tables(self.blocks(["status", "is_decoy"])).columns
        return np.flatnonzero(pc.and_not(pc.equal(status, ACCEPTED), is_decoy))

    @cached_property
    def is_first(self) -> Array:
        """Whether each row is the first of its spectrum."""
        return np.asarray(self.frame(["rank"])["rank"].to_numpy() == 1)

    @property
    def spectrum_count(self) -> int:
        return int(self.is_first.sum())

    def spectrum_blocks(self) -> Iterator[pa.Table]:
        """Yield the first row of each spectrum, with the precursor as it was read."""
        sources = [f"{name}_as_read" if name in ("precursor_mz", "charge") else name for name in self.columns]
        return (
            block.rename_columns(self.columns)
            for block in self.blocks(sources, np.flatnonzero(self.is_first))
        )

    @cached_property
    def first_spectra(self) -> pd.DataFrame:
        """The `file` and `spectrum_id` of each file's first row."""
        firsts = (chunk.drop_duplicates("file") for chunk in self.chunks(["file", "spectrum_id"]))
        return pd.concat(firsts).drop_duplicates("file")

    def blocks(self, columns: Sequence[str] | None = None, rows: Array | None = None) -> Iterator[pa.Table]:
        """Yield these rows, which must ascend, in at least one block. Unknown columns are skipped."""
        return (block for _, block in self._blocks(columns, rows))

    def chunks(
        self, columns: Sequence[str] | None = None, rows: Array | None = None
    ) -> Iterator[pd.DataFrame]:
        """Yield the same as DataFrames, indexed by row."""
        for index, block in self._blocks(columns, rows):
            yield block.to_pandas(use_threads=False).set_axis(index)

    def frame(self, columns: Sequence[str] | None = None, rows: Array | None = None) -> pd.DataFrame:
        """Return the same as one DataFrame, indexed from 0."""
        return pa.concat_tables(self.blocks(columns, rows)).to_pandas(use_threads=False)

    def _blocks(self, columns: Sequence[str] | None, rows: Array | None) -> Iterator[tuple[Array, pa.Table]]:
        names = self.columns if columns is None else [name for name in columns if name in self.schema.names]
        wanted = np.arange(len(self)) if rows is None else rows
        bounds = np.searchsorted(wanted, self._first_rows)
        for number in np.flatnonzero(np.diff(bounds)).tolist() or [0]:
            block, index = self._file.read(number, names), wanted[bounds[number] : bounds[number + 1]]
            yield index, block if len(index) == len(block) else block.take(index - self._first_rows[number])
