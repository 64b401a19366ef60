"""The base64 arrays of mzML and mzXML."""

import binascii

import numpy as np
from isal import isal_zlib

from gpusearch import limits
from gpusearch.compiled import Array
from gpusearch.spectra.record import Malformed

_MAX_ARRAY_BYTES = 16 * limits.MAX_PEAKS  # mzXML holds pairs of float64


def decode_bytes(text: str | None, is_zlib: bool) -> bytes:
    try:
        data = binascii.a2b_base64(text or "")
    except ValueError:
        raise Malformed("a peak array is not valid base64") from None
    if not (is_zlib and data):
        return data
    unpacker = isal_zlib.decompressobj()
    try:
        data = unpacker.decompress(data, _MAX_ARRAY_BYTES + 1)
    except isal_zlib.error:  # type: ignore[misc]
        raise Malformed("a peak array is not valid zlib data") from None
    if len(data) > _MAX_ARRAY_BYTES:
        raise Malformed(f"a peak array unpacks to more than the limit of {limits.MAX_PEAKS:,} peaks")
    if not unpacker.eof:
        raise Malformed("a peak array is cut off")
    return data


def as_numbers(data: bytes, number_type: str) -> Array:
    if len(data) % np.dtype(number_type).itemsize:
        raise Malformed("a peak array is cut off")
    return np.frombuffer(data, number_type)
