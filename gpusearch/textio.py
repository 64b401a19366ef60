"""Opens every input file, and deals with gzip, encodings, line ends and the limits on size."""

import codecs
import io
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

from isal import igzip, isal_zlib  # unpacks three times as fast as zlib

from gpusearch import limits
from gpusearch.errors import InputError, InputWarning

PathLike = str | os.PathLike[str]

BLOCK_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_PACKED_BLOCK_BYTES = 1 << 14
_OTHER_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ\x00": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"7z\xbc\xaf": "a 7z archive",
}
_NON_ASCII_WORD = re.compile(rb"(?<=[\x00-\x7f])[\x80-\xff]{4,}+(?=[\x00-\x7f])")
_IS_NON_ASCII = bytes(byte >> 7 for byte in range(256))
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_binary(path: PathLike) -> BinaryIO:
    """Open the file, and unpack it if it is gzip, whatever its name. Any failure is an InputError."""
    return io.BufferedReader(_InputStream(os.fspath(path)))


@contextmanager
def unpacked_file(path: str, suffix: str = "") -> Iterator[str]:
    """Give a path for a library to open: the file, or a copy if it is gzipped or lacks this suffix."""
    with open(path, "rb") as file:
        is_packed = file.read(2) == _GZIP_MAGIC
    if not is_packed and path.lower().endswith(suffix):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="gpusearch-") as folder:
        copy = os.path.join(folder, f"unpacked{suffix}")
        try:
            with open_binary(path) as source, open(copy, "wb") as target:
                shutil.copyfileobj(source, target, BLOCK_BYTES)
        except OSError as error:
            cause = f"cannot be unpacked to a temporary file ({error.strerror})"
            raise InputError(f"{path}: {cause}; set TMPDIR to a folder with room") from None
        yield copy


def text_chunks(path: PathLike) -> Iterator[bytes]:
    """Yield the file as UTF-8 with \\n line ends and no byte-order mark, cut anywhere between characters."""
    carriage_returns = b""  # Those that end a chunk are held back, as a line feed may follow.
    for chunk in _utf8_chunks(path):
        if b"\0" in chunk:
            raise InputError(f"{path}: holds binary data where text was expected")
        if carriage_returns or b"\r" in chunk:
            chunk = carriage_returns + chunk
            carriage_returns = chunk[-2:][len(chunk[-2:].rstrip(b"\r")) :]
            # CR CR LF is CRLF that was converted twice.
            chunk = chunk.removesuffix(carriage_returns).replace(b"\r\r\n", b"\n")
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if chunk:
            yield chunk
    if carriage_returns:
        yield b"\n" * len(carriage_returns)


def text_blocks(path: PathLike) -> Iterator[bytes]:
    """Yield the file as UTF-8 in blocks of whole lines. Every line ends in \\n, the last one too."""
    return whole_lines(text_chunks(path), path)


def numbered_lines(path: PathLike) -> Iterator[tuple[int, str]]:
    """Yield each line's number, from 1, and its text without the line end."""
    return enumerate((line for block in text_blocks(path) for line in block.decode().split("\n")[:-1]), 1)


def unquoted_field(field: str) -> str:
    """Return a field of a table without the quotes that a spreadsheet puts around it."""
    field = field.strip()
    return field[1:-1].replace('""', '"') if field.startswith('"') and field.endswith('"') else field


def read_text(path: PathLike) -> str:
    """Return the whole of a text file, with \\n line ends."""
    return b"".join(text_blocks(path)).decode()


def whole_lines(chunks: Iterable[bytes], path: PathLike) -> Iterator[bytes]:
    """Yield the same bytes in blocks that end at line ends."""
    rest, offset = b"", 0
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1
        if len(rest) + (chunk.find(b"\n") if end else len(chunk)) > limits.MAX_LINE_BYTES:
            raise InputError(
                f"{path}: byte {offset - len(rest):,}: "
                f"a line is longer than the limit of {limits.MAX_LINE_BYTES >> 20} MB"
            )
        offset += len(chunk)
        if end:
            yield rest + memoryview(chunk)[:end]
            rest = chunk[end:]
        else:
            rest += chunk
    if rest:
        yield rest + b"\n"


def excerpt(text: object, length: int = 40) -> str:
    """Return a user's text, quoted and short enough for a one-line message."""
    text = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    return repr(text if len(text) <= length else text[:length] + "...")


def _utf8_chunks(path: PathLike) -> Iterator[bytes]:
    with open_binary(path) as stream:
        chunk = stream.read(BLOCK_BYTES)
        for mark, kind in _OTHER_ARCHIVES.items():
            if chunk.startswith(mark):
                raise InputError(f"{path}: is {kind}; unpack it, or save it as text (gzip is read as it is)")
        encoding = _encoding(chunk)
        is_wide = encoding != "utf-8"
        decoder = codecs.getincrementaldecoder(encoding)("strict" if is_wide else "gpusearch.western")
        is_encoding_checked = is_wide
        try:
            while chunk:
                if not is_encoding_checked and not chunk.isascii():
                    is_encoding_checked = _warn_of_code_page(chunk, path)
                if is_wide or not chunk.isascii() or decoder.getstate()[0]:
                    # Files that were joined have byte-order marks in the middle too.
                    chunk = decoder.decode(chunk).replace("\ufeff", "").encode()
                if chunk:
                    yield chunk
                chunk = stream.read(BLOCK_BYTES)
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError:
            raise InputError(f"{path}: is not valid {encoding.upper()} text; it may be cut off") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if 0 not in low and high.count(0) > 0.8 * len(high):
            return encoding
    return "utf-8"


def _warn_of_code_page(chunk: bytes, path: PathLike) -> bool:
    """Warn if the chunk seems to be in a code page other than Windows-1252, and return whether it does.

    Western text has isolated accented letters, so a whole word that is not UTF-8 points to another script.
    """
    if b"\1\1\1\1" not in chunk.translate(_IS_NON_ASCII):  # far quicker than the pattern
        return False
    try:
        b" ".join(_NON_ASCII_WORD.findall(chunk)).decode()
    except UnicodeError:
        message = f"{path}: is neither UTF-8 nor Western text, so names may be garbled; save it as UTF-8"
        warnings.warn(message, InputWarning, stacklevel=2)
        return True
    return False


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not UTF-8 as Windows-1252, which holds every letter of Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("gpusearch.western", _as_western)


class _PackedBlocks(io.RawIOBase):
    """Hands a gzip file on in small blocks, so that a stretch that unpacks hugely shows early."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file
        self.unpacked_bytes = 0  # since the latest block was read; the reader adds to it

    def readinto(self, buffer: Any) -> int:
        self.unpacked_bytes = 0
        return self._file.readinto(memoryview(buffer)[:_PACKED_BLOCK_BYTES])


class _InputStream(io.RawIOBase):
    """A file or a pipe, unpacked, that reports its failures in the user's terms."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._open_files = ExitStack()
        self._packed_bytes = 0  # of a gzip file whose unpacked size is still to be checked
        try:
            file = self._open_files.enter_context(open(path, "rb"))  # noqa: SIM115
            self._stream: io.BufferedIOBase = file
            if file.peek(2).startswith(_GZIP_MAGIC):
                self._blocks = _PackedBlocks(file)
                self._stream = self._open_files.enter_context(igzip.GzipFile(mode="rb", fileobj=self._blocks))
                self._packed_bytes = os.fstat(file.fileno()).st_size if file.seekable() else 0
        except FileNotFoundError:
            raise InputError(f"{path}: no such file") from None
        except (OSError, ValueError) as error:
            cause = "is a folder, not a file" if os.path.isdir(path) else _unreadable(error)
            raise InputError(f"{path}: {cause}") from None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(buffer)
            if self._packed_bytes:
                self._blocks.unpacked_bytes += count
                if self._blocks.unpacked_bytes > limits.MAX_UNPACKED_RATIO // 2 * _PACKED_BLOCK_BYTES:
                    self._check_unpacked_size()
        except EOFError:
            raise InputError(f"{self._path}: the gzip file is cut off; copy or download it again") from None
        except (isal_zlib.error, igzip.BadGzipFile) as error:  # type: ignore[misc]
            raise InputError(f"{self._path}: the gzip file is damaged ({error})") from None
        except OSError as error:
            raise InputError(f"{self._path}: {_unreadable(error)}") from None
        return count

    def _check_unpacked_size(self) -> None:
        """Measure the whole file at once, which is far quicker than letting a reader run into the limit."""
        allowed_bytes = max(limits.MAX_UNPACKED_BYTES, limits.MAX_UNPACKED_RATIO * self._packed_bytes)
        self._packed_bytes = 0
        with igzip.open(self._path) as stream:
            while stream.read(BLOCK_BYTES):
                if stream.tell() > allowed_bytes:
                    raise InputError(
                        f"{self._path}: unpacks to more than the limit of {limits.MAX_UNPACKED_RATIO} times "
                        "its size; if it is real data, unpack it first"
                    )

    def close(self) -> None:
        self._open_files.close()
        super().close()


def _unreadable(error: Exception) -> str:
    return f"cannot be read ({getattr(error, 'strerror', None) or error})"
