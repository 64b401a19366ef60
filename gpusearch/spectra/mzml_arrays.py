"""Decodes the arrays of mzML and mzMLb, by the PSI-MS terms for their compression and their numbers."""

from collections.abc import Callable, Mapping

import numpy as np

from gpusearch.compiled import Array, jit
from gpusearch.spectra import numpress
from gpusearch.spectra.binary import as_numbers, from_base64, from_zlib, from_zstd
from gpusearch.spectra.record import NO_PEAKS, Malformed
from gpusearch.spectra.xml_stream import Element
from gpusearch.textio import excerpt

Terms = dict[str, Mapping[str, str]]  # maps an accession to the attributes of its cvParam
ArrayDecoder = Callable[[Element, Terms], Array]  # takes a <binaryDataArray>

_NUMBER_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_NUMPRESS = {
    **dict.fromkeys(["MS:1002312", "MS:1002746", "MS:1003783"], numpress.linear),
    **dict.fromkeys(["MS:1002313", "MS:1002747", "MS:1003784"], numpress.pic),
    **dict.fromkeys(["MS:1002314", "MS:1002748", "MS:1003785"], numpress.slof),
}
_DELTA, _LINEAR, _SHUFFLED, _DICTIONARY = "MS:1003089", "MS:1003090", "MS:1003781", "MS:1003782"
_ZLIB = {"MS:1000574", "MS:1002746", "MS:1002747", "MS:1002748", "MS:1003088", _DELTA, _LINEAR}
_ZSTD = {"MS:1003780", _SHUFFLED, _DICTIONARY, "MS:1003783", "MS:1003784", "MS:1003785"}
_KNOWN_COMPRESSION = {"MS:1000576", *_NUMPRESS, *_ZLIB, *_ZSTD}
_DICTIONARY_HEADER_BYTES = 16


def decode_text(array: Element, terms: Terms) -> Array:
    """Decode an array that stands in the XML."""
    binary = next(array.iterchildren("{*}binary"), None)
    if binary is None or not (text := binary.text):
        return NO_PEAKS
    data = from_base64(text)
    if not _ZLIB.isdisjoint(terms):
        data = from_zlib(data)
    elif not _ZSTD.isdisjoint(terms):
        data = from_zstd(data)
    return decode_unpacked(data, terms)


def decode_unpacked(data: bytes, terms: Terms, number_type: str = "") -> Array:
    """Decode an array that is rid of zlib or zstd. Without a `number_type`, the terms must give it."""
    if _KNOWN_COMPRESSION.isdisjoint(terms):
        _refuse_unknown_compression(terms)
    for accession in terms:
        if accession in _NUMPRESS:
            return _NUMPRESS[accession](data)
        number_type = number_type or _NUMBER_TYPES.get(accession, "")
    if not number_type:
        raise Malformed("a peak array does not say whether it holds 32-bit or 64-bit numbers")
    if _DICTIONARY in terms and data:
        return _from_dictionary(data, number_type)
    if _SHUFFLED in terms:
        return _unshuffled(data, number_type)
    numbers = as_numbers(data, number_type)
    if _DELTA in terms or _LINEAR in terms:
        return _undo_prediction(numbers.copy(), _LINEAR in terms)
    return numbers


def _unshuffled(data: bytes, number_type: str) -> Array:
    """Shuffled data holds the first byte of every number, then every second byte, and so on."""
    stored = as_numbers(data, number_type)
    return as_numbers(stored.view(np.uint8).reshape(stored.itemsize, -1).T.tobytes(), number_type)


def _from_dictionary(data: bytes, number_type: str) -> Array:
    """The data holds where the indices start, the number of values, the values, and indices into them."""
    start, count = (int.from_bytes(data[at : at + 8], "little") for at in (0, 8))
    values = _unshuffled(data[_DICTIONARY_HEADER_BYTES:start], number_type)
    packed = data[start:]
    width = 1 if count <= 1 << 8 else 2 if count <= 1 << 16 else 4
    if count == 1 << 8 * width and not any(packed[len(packed) // 2 :]):
        width *= 2  # writers differ on a dictionary that just fills the indices; wide ones end in zeros
    indices = _unshuffled(packed, f"<u{width}")
    if len(values) != count or (indices >= count).any():
        raise Malformed("a peak array has a damaged dictionary")
    return values[indices]


@jit
def _undo_prediction(values: Array, is_linear: bool) -> Array:
    """Turn residuals into values, in place, and round at each step as the writer did.

    A value was predicted from the one before it, or with `is_linear` from the two before it. Each residual
    has the array's first value added to it, or with `is_linear` its second.
    """
    for at in range(2, len(values)):
        last = values[at - 1]
        if is_linear:
            values[at] = values[at] + (last + last) - values[at - 2] - values[1]
        else:
            values[at] = values[at] + last - values[0]
    return values


def _refuse_unknown_compression(terms: Terms) -> None:
    for term in terms.values():
        if "compression" in (name := term.get("name", "")):
            raise Malformed(f"{excerpt(name, 80)} is not supported; convert the file again with zlib")
