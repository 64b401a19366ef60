"""A long table on disk, as blocks of Parquet that are written and read one at a time."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from gpusearch.spool import Spool

_IN_MEMORY_BYTES = 4 << 20


class ParquetBlocks:
    """Blocks are numbered by the caller, and each may be written in several parts with the same columns."""

    def __init__(self, content: str) -> None:
        self._spool = Spool(content, _IN_MEMORY_BYTES)
        self._parts: dict[int, list[tuple[int, int]]] = {}  # the offset and size of each, by block

    @property
    def blocks(self) -> list[int]:
        return sorted(self._parts)

    def append(self, block: int, table: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        # The file lives only as long as the search, so speed counts for more than size.
        pq.write_table(table, sink, compression="snappy", use_dictionary=False, write_statistics=False)
        data = sink.getvalue()
        self._parts.setdefault(block, []).append((self._spool.append(memoryview(data)), data.size))

    def read(self, block: int, columns: Sequence[str] | None = None) -> pa.Table:
        files = (pq.ParquetFile(pa.BufferReader(self._spool.read(*part))) for part in self._parts[block])
        return pa.concat_tables(file.read(columns, use_threads=False) for file in files)
