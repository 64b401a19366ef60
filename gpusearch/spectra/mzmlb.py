"""Reads mzMLb: an HDF5 file that holds the XML of mzML, with the arrays in datasets of their own."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import h5py

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.binary import check_array_size
from gpusearch.spectra.mzml import read_mzml
from gpusearch.spectra.mzml_arrays import Terms, decode_text, decode_unpacked
from gpusearch.spectra.record import NO_PEAKS, Malformed, Scan
from gpusearch.spectra.xml_stream import Element
from gpusearch.textio import BLOCK_BYTES, excerpt, unpacked_file

_DATASET, _OFFSET, _LENGTH = "MS:1002841", "MS:1002842", "MS:1002843"
# For each dataset. A chunk that does not fit would be unpacked again for every spectrum in it.
_CHUNK_CACHE_BYTES = 32 << 20


def read_mzmlb(file: str, ms1: bool) -> Iterator[Scan]:
    """Yield what `read_mzml` does."""
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (the import registers the Blosc filter)
    with unpacked_file(file) as path:
        try:
            with h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES, locking=False) as hdf5:
                datasets = _own_datasets(hdf5, file)
                if "mzML" not in datasets:
                    raise InputError(f"{file}: is HDF5, but not mzMLb; convert it to mzML")
                yield from read_mzml(_xml_chunks(datasets["mzML"]), file, ms1, partial(_array, datasets))
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"{file}: the HDF5 file is damaged or cut off ({excerpt(error, 100)})") from None


def _own_datasets(hdf5: Any, file: str) -> dict[str, Any]:
    """Return the arrays of numbers by name, without those that HDF5 would fetch from other files."""
    datasets = {}
    for name in hdf5:
        found = hdf5[name] if isinstance(hdf5.get(name, getlink=True), h5py.HardLink) else None
        if not isinstance(found, h5py.Dataset) or found.external or found.is_virtual or found.ndim != 1:
            continue
        settings = found.id.get_create_plist()
        if not all(h5py.h5z.filter_avail(settings.get_filter(i)[0]) for i in range(settings.get_nfilters())):
            raise InputError(f"{file}: its compression needs a plugin; run pip install hdf5plugin")
        datasets[name] = found
    return datasets


def _xml_chunks(xml: Any) -> Iterator[bytes]:
    for start in range(0, len(xml), BLOCK_BYTES):
        chunk, padding, _ = xml[start : start + BLOCK_BYTES].tobytes().partition(b"\0")
        yield chunk
        if padding:
            return


def _array(datasets: dict[str, Any], array: Element, terms: Terms) -> Array:
    if _DATASET not in terms:
        return decode_text(array, terms)
    name = terms[_DATASET].get("value", "")
    try:
        start, length = (int(terms[key].get("value", "")) for key in (_OFFSET, _LENGTH))
        byte_count = int(array.get("encodedLength") or 0)
    except (KeyError, ValueError):
        raise Malformed("a peak array does not say where in its dataset it lies") from None
    if not length:
        return NO_PEAKS
    dataset = datasets.get(name)
    if dataset is None or dataset.dtype.kind not in "fiuV":
        raise Malformed(f"the file has no dataset of numbers named {excerpt(name, 80)}")
    if dataset.dtype.itemsize == 1:  # numpress, whose length msconvert gives in values and psims in bytes
        length = byte_count or length
    if not 0 <= start < start + length <= len(dataset):
        raise Malformed("a peak array is cut off")
    check_array_size(length * dataset.dtype.itemsize)
    stored = dataset[start : start + length]
    if stored.itemsize == 1:
        return decode_unpacked(stored.tobytes(), terms)
    number_type = stored.dtype.newbyteorder("<").str
    return decode_unpacked(stored.astype(number_type, copy=False).tobytes(), terms, number_type)
