"""Bytes that stay in memory while they are few, and move to a nameless temporary file beyond that."""

import pickle
import tempfile
import threading
import weakref
from array import array
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, Generic, TypeVar

from gpusearch.compiled import Array
from gpusearch.errors import GpusearchError

Record = TypeVar("Record")


class Spool:
    """The operating system removes the file when the spool is freed, or however the process ends.

    `content` names what is kept, for the message when the disk is full.
    """

    def __init__(self, content: str = "the database", in_memory_bytes: int = 32 << 20) -> None:
        self.size = 0
        self._content, self._in_memory_bytes = content, in_memory_bytes
        self._file = tempfile.SpooledTemporaryFile(in_memory_bytes)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, _close, self._file)

    def append(self, data: bytes | memoryview) -> int:
        """Add the data at the end, and return the offset at which it starts."""
        with self._lock:
            offset = self.size
            try:
                self._file.seek(offset)
                self.size += self._file.write(data)
                self._file.flush()
            except OSError as error:
                raise GpusearchError(
                    f"{tempfile.gettempdir()}: cannot keep {self._content} there while it is in use: "
                    f"{error.strerror}; make room, or set TMPDIR to another folder"
                ) from None
        return offset

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(max(min(size, self.size - offset), 0))

    def read_into(self, offset: int, array: Array) -> None:
        """Fill an array of bytes. Whatever lies beyond the end of the spool stays as it is."""
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(array[: max(self.size - offset, 0)].data)

    def clear(self) -> None:
        self.size = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """Results hold spools, and programs pickle results to cache them or to leave a worker process."""
        return Spool, (self._content, self._in_memory_bytes), {"data": self.read(0, self.size)}

    def __setstate__(self, state: dict[str, bytes]) -> None:
        self.append(state["data"])


class RecordSpool(Generic[Record]):
    """A list that only grows, and keeps its items in a spool."""

    def __init__(self) -> None:
        self._spool = Spool(in_memory_bytes=4 << 20)
        self._bounds = array("q", [0])

    def append(self, record: Record) -> int:
        """Add a record, and return its index."""
        self._spool.append(pickle.dumps(record, pickle.HIGHEST_PROTOCOL))
        self._bounds.append(self._spool.size)
        return len(self) - 1

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, index: int) -> Record:
        start, end = self._bounds[index], self._bounds[index + 1]
        record: Record = pickle.loads(self._spool.read(start, end - start))
        return record

    def __iter__(self) -> Iterator[Record]:
        return (self[index] for index in range(len(self)))


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, closing tries the failed write again
        file.close()
