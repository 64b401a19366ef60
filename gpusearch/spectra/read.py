"""Spectra from files, folders, batches and dictionaries."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from gpusearch.errors import InputError, InputWarning
from gpusearch.sniff import format_of
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.dicts import read_dicts
from gpusearch.spectra.dta import read_dta, read_pkl
from gpusearch.spectra.mgf import read_mgf
from gpusearch.spectra.ms2 import read_ms2
from gpusearch.spectra.mzml import read_mzml
from gpusearch.spectra.mzxml import read_mzxml
from gpusearch.spectra.record import Record
from gpusearch.spectra.sources import expand_sources
from gpusearch.textio import excerpt, text_chunks

__all__ = ["expand_sources", "read_spectra", "stream_spectra"]

Reader = Callable[[Iterable[bytes], str], Iterator[Record]]

_BATCH_PEAKS = 8_000_000  # ends a batch early, so that profile scans do not fill the memory
_READERS: dict[str, Reader] = {
    "mzML": read_mzml,
    "mzXML": read_mzxml,
    "MGF": read_mgf,
    "MS2": read_ms2,
    "DTA": read_dta,
    "PKL": read_pkl,
}
_NOT_SPECTRA = {
    "FASTA": "is a FASTA file of sequences, not spectra",
    "PEFF": "is a PEFF file of sequences, not spectra",
    "XML": "is XML, but neither mzML nor mzXML, or it is cut off",
    "msalign": "holds deconvoluted masses (msalign), which only `gpusearch topdown` reads",
}


def read_spectra(sources: Any, *, centroid: bool = True) -> SpectrumBatch:
    """Read every MS2 spectrum of the sources into memory.

    Args:
        sources: One source or a list of them. A source is a file (mzML, mzXML, MGF, MS2, DTA or PKL,
            gzipped or not), a folder of such files, a SpectrumBatch, or a dictionary from one of
            pyteomics' readers.
        centroid: Whether to centroid profile spectra. With False, they keep their points and are
            marked in `is_profile`.

    Returns:
        The spectra, in the order of the sources.

    Raises:
        InputError: A source is missing, damaged or not spectra.
    """
    return SpectrumBatch.concatenate(stream_spectra(sources, centroid=centroid))


def stream_spectra(sources: Any, batch_size: int = 4096, *, centroid: bool = True) -> Iterator[SpectrumBatch]:
    """Yield what `read_spectra` returns, in batches of at most `batch_size` spectra from one source."""
    if batch_size < 1:
        raise InputError(f"batch_size must be at least 1, not {batch_size}")
    for source in expand_sources(sources):
        if isinstance(source, SpectrumBatch):
            whole = source.centroided() if centroid else source
            yield from (whole[at : at + batch_size] for at in range(0, len(whole), batch_size))
        elif isinstance(source, str):
            yield from _batches(_read_file(source), source, batch_size, centroid)
        else:
            yield from _batches(read_dicts(source), "", batch_size, centroid)


def _read_file(file: str) -> Iterator[Record]:
    chunks = text_chunks(file)
    head = next((chunk for chunk in chunks if not chunk.isspace()), b"")
    return _reader(head, file)(chain([head], chunks), file)


def _reader(head: bytes, file: str) -> Reader:
    name = format_of(head)
    if name in _READERS:
        return _READERS[name]
    if not head:
        raise InputError(f"{file}: the file is empty")
    if name in _NOT_SPECTRA:
        raise InputError(f"{file}: {_NOT_SPECTRA[name]}")
    if file.lower().endswith((".mgf", ".mgf.gz")):
        raise InputError(f"{file}: has no BEGIN IONS line, so it is not MGF, or it is cut off")
    start = excerpt(head.lstrip().partition(b"\n")[0])
    raise InputError(f"{file}: is not mzML, mzXML, MGF, MS2, DTA or PKL; it starts with {start}")


def _batches(records: Iterable[Record], file: str, size: int, centroid: bool) -> Iterator[SpectrumBatch]:
    waiting: list[Record] = []
    first_index = peak_count = 0
    for record in records:
        waiting.append(record)
        peak_count += 0 if record.mz is None else len(record.mz)
        if len(waiting) == size or peak_count > _BATCH_PEAKS:
            yield SpectrumBatch.from_records(waiting, file, first_index, centroid)
            waiting, first_index, peak_count = [], first_index + len(waiting), 0
    if waiting:
        yield SpectrumBatch.from_records(waiting, file, first_index, centroid)
    elif not first_index:
        warnings.warn(f"{file or 'the input'}: holds no MS2 spectra", InputWarning, stacklevel=2)
