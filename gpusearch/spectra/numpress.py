"""Decodes the three MS-Numpress codings (Teleman et al., 2014)."""

import math
import struct

import numpy as np

from gpusearch.compiled import Array, jit
from gpusearch.spectra.binary import as_numbers
from gpusearch.spectra.record import Malformed


def linear(data: bytes) -> Array:
    """Decode linear prediction: a scale, two scaled values, then each value's second difference."""
    scale = _scale(data)
    first = as_numbers(data[8:16], "<u4").astype(np.int64)
    if len(first) < 2:
        return first / scale
    steps = np.cumsum(np.concatenate([np.diff(first), _integers(data[16:]).view(np.int32)]))
    with np.errstate(over="ignore"):
        return np.cumsum(np.concatenate([first[:1], steps])) / scale


def pic(data: bytes) -> Array:
    """Decode positive integer compression, which rounds each value to a whole number."""
    return _integers(data).astype(np.float64)


def slof(data: bytes) -> Array:
    """Decode short logged floats: a scale, then each log(value + 1), scaled to 16 bits."""
    scale = _scale(data)
    with np.errstate(over="ignore"):
        return np.exp(as_numbers(data[8:], "<u2") / scale) - 1


def _scale(data: bytes) -> float:
    if len(data) < 8:
        raise Malformed("a numpress array is cut off")
    (scale,) = struct.unpack(">d", data[:8])
    if len(data) > 8 and not 0 < scale < math.inf:
        raise Malformed("a numpress array is damaged")
    return scale


def _integers(data: bytes) -> Array:
    packed = np.frombuffer(data, np.uint8)
    halves = np.stack([packed >> 4, packed & 15], axis=1).ravel()
    values = np.empty(len(halves), np.uint32)
    count = _unpack(halves, values)
    if count < 0:
        raise Malformed("a numpress array is cut off")
    return values[:count]


@jit
def _unpack(halves: Array, values: Array) -> int:
    """Unpack 32-bit integers from half bytes, and return their count, or -1 if the data is cut off.

    Each is a header h and then its half bytes, lowest first. The leading half bytes are not stored: they
    are h zeros if h <= 8, and otherwise h - 8 times 0xF.
    """
    at = count = 0
    while at < len(halves):
        head = int(halves[at])
        at += 1
        if head == 0 and at == len(halves):  # padding to a whole byte
            break
        stored = 8 - head if head <= 8 else 16 - head
        if at + stored > len(halves):
            return -1
        value = np.int64(0 if head <= 8 else -1 << (4 * stored))
        for place in range(stored):
            value |= np.int64(halves[at + place]) << (4 * place)
        at += stored
        values[count] = value & 0xFFFFFFFF
        count += 1
    return count
