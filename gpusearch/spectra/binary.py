"""The packed arrays of mzML and mzXML: base64, zlib and zstd."""

import binascii

import numpy as np
from isal import isal_zlib

from gpusearch import limits
from gpusearch.compiled import Array
from gpusearch.spectra.record import Malformed

MAX_ARRAY_BYTES = 16 * limits.MAX_PEAKS  # mzXML holds pairs of float64
_ZSTD_BLOCK_BYTES = 1 << 17


def from_base64(text: str | None) -> bytes:
    try:
        return binascii.a2b_base64(text or "")
    except ValueError:
        raise Malformed("a peak array is not valid base64") from None


def from_zlib(data: bytes) -> bytes:
    if not data:
        return data
    unpacker = isal_zlib.decompressobj()
    try:
        data = unpacker.decompress(data, MAX_ARRAY_BYTES + 1)
    except isal_zlib.error:  # type: ignore[misc]
        raise Malformed("a peak array is not valid zlib data") from None
    check_array_size(len(data))
    if not unpacker.eof:
        raise Malformed("a peak array is cut off")
    return data


def from_zstd(data: bytes) -> bytes:
    import pyarrow as pa

    unpacked = bytearray()
    try:
        with pa.CompressedInputStream(pa.BufferReader(data), "zstd") as stream:
            while block := stream.read(_ZSTD_BLOCK_BYTES):
                unpacked += block
                check_array_size(len(unpacked))
    except OSError:
        raise Malformed("a peak array is not valid zstd data, or is cut off") from None
    return bytes(unpacked)


def check_array_size(byte_count: int) -> None:
    if byte_count > MAX_ARRAY_BYTES:
        raise Malformed(f"a peak array unpacks to more than the limit of {limits.MAX_PEAKS:,} peaks")


def as_numbers(data: bytes, number_type: str) -> Array:
    if len(data) % np.dtype(number_type).itemsize:
        raise Malformed("a peak array is cut off")
    return np.frombuffer(data, number_type)
