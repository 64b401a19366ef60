"""The PSM table of a search. The tiers write it, and every later step reads it a block at a time."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gpusearch.psms.parquet_blocks import ParquetBlocks
from gpusearch.psms.schema import Psms

SPECTRA_PER_BLOCK = 16_384


class PsmTable:
    """Block n holds the PSMs of the n-th SPECTRA_PER_BLOCK spectra of the input."""

    def __init__(self) -> None:
        self._file = ParquetBlocks("the PSMs")

    @property
    def blocks(self) -> list[int]:
        """The numbers of the blocks that hold any PSM."""
        return self._file.blocks

    def append(self, psms: Psms) -> None:
        """Add all the PSMs of some spectra. They must be sorted by spectrum, precursor and candidate rank."""
        blocks, firsts, counts = np.unique(
            psms.spectrum // SPECTRA_PER_BLOCK, return_index=True, return_counts=True
        )
        table = psms.to_arrow()
        for block, first, count in zip(blocks.tolist(), firsts.tolist(), counts.tolist(), strict=True):
            self._file.append(block, table.slice(first, count))

    def read(self, block: int) -> Psms:
        """Return the PSMs of a block. Those of one spectrum stand together, in their order."""
        return Psms.from_arrow(self._file.read(block))

    def select(self, *names: str) -> Iterator[pa.Table]:
        """Yield a few columns of each block, which is much quicker than reading all."""
        return (self._file.read(block, names) for block in self.blocks)
