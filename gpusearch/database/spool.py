"""Bytes kept in memory while they are few, and in a nameless temporary file beyond that."""

import tempfile
import threading
import weakref
from contextlib import suppress
from typing import IO

from gpusearch.compiled import Array
from gpusearch.errors import GpusearchError

_IN_MEMORY_BYTES = 32 << 20


class Spool:
    def __init__(self) -> None:
        self.size = 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, _close, self._file)

    def append(self, data: bytes | memoryview) -> int:
        """Returns the offset of the data."""
        offset = self.size
        try:
            self._file.seek(offset)
            self.size += self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise GpusearchError(
                f"{tempfile.gettempdir()}: cannot keep the database there while it is in use: "
                f"{error.strerror}; make room, or set TMPDIR to another folder"
            ) from None
        return offset

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(max(min(size, self.size - offset), 0))

    def read_into(self, offset: int, array: Array) -> None:
        """Beyond the spool's end, the array stays as it is."""
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(array[: max(self.size - offset, 0)].data)

    def clear(self) -> None:
        self.size = 0


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, closing tries the failed write again
        file.close()
