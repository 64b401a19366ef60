"""Spectra from files, folders, batches and dictionaries."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NoReturn

from gpusearch.errors import InputError, InputWarning
from gpusearch.sniff import format_of
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.binary_formats import binary_format
from gpusearch.spectra.decimal_commas import with_decimal_points
from gpusearch.spectra.dicts import read_dicts
from gpusearch.spectra.dta import read_dta, read_pkl
from gpusearch.spectra.excerpts import SurveyExcerpts
from gpusearch.spectra.mgf import read_mgf
from gpusearch.spectra.ms2 import read_ms2, with_ms1_file
from gpusearch.spectra.ms3 import with_ms3_peaks
from gpusearch.spectra.mzml import read_mzml
from gpusearch.spectra.mzxml import read_mzxml
from gpusearch.spectra.record import Record, Scan, SurveyScan
from gpusearch.spectra.sources import expand_sources
from gpusearch.spectra.summing import joined_scans
from gpusearch.spectra.survey import usable_survey_scans, with_survey_excerpts
from gpusearch.textio import excerpt, text_chunks, whole_lines

__all__ = ["expand_sources", "read_spectra", "stream_spectra", "stream_survey_scans"]

_BATCH_PEAKS = 8_000_000  # ends a batch early, so that profile scans do not fill the memory
_XML_READERS = {"mzML": read_mzml, "mzXML": read_mzxml}
_PEAK_LIST_READERS = {"MGF": read_mgf, "MS2": read_ms2, "DTA": read_dta, "PKL": read_pkl}
_NOT_SPECTRA = {
    "FASTA": "is a FASTA file of sequences, not spectra",
    "PEFF": "is a PEFF file of sequences, not spectra",
    "XML": "is XML, but neither mzML nor mzXML, or it is cut off",
    "msalign": "holds deconvoluted masses (msalign), which only `gpusearch topdown` reads",
}


def read_spectra(sources: Any, *, centroid: bool = True, ms1: bool = True) -> SpectrumBatch:
    """Read every MS2 spectrum of the sources into memory.

    Args:
        sources: One source or a list of them. A source is a file (mzML, mzMLb, mzXML, MGF, MS2, DTA,
            PKL or Thermo's .raw, gzipped or not), a timsTOF's .d folder, a folder of such runs, a
            SpectrumBatch, or a dictionary from one of pyteomics' readers.
        centroid: Whether to centroid profile spectra. With False, they keep their points and are
            marked in `is_profile`.
        ms1: Whether to keep the MS1 peaks around each isolation window, from which a search finds
            co-isolated peptides. With False, MS1 scans are not decoded, and a batch loses those it has.

    Returns:
        The spectra, in the order of the sources.

    Raises:
        InputError: A source is missing, damaged or not spectra.
    """
    return SpectrumBatch.concatenate(stream_spectra(sources, centroid=centroid, ms1=ms1))


def stream_spectra(
    sources: Any, batch_size: int = 4096, *, centroid: bool = True, ms1: bool = True
) -> Iterator[SpectrumBatch]:
    """Yield what `read_spectra` returns, in batches of at most `batch_size` spectra from one source."""
    if batch_size < 1:
        raise InputError(f"batch_size must be at least 1, not {batch_size}")
    for source in expand_sources(sources):
        if isinstance(source, SpectrumBatch):
            whole = source.centroided() if centroid else source
            whole = whole if ms1 else replace(whole, survey=SurveyExcerpts.of_windows(whole.survey.window_mz))
            yield from (whole[at : at + batch_size] for at in range(0, len(whole), batch_size))
        elif isinstance(source, str):
            yield from _batches(_read_file(source, ms1), source, batch_size, centroid)
        else:
            yield from _batches(_paired(read_dicts(source, ms1), "the input", ms1), "", batch_size, centroid)


def stream_survey_scans(file: str) -> Iterator[SurveyScan]:
    """Yield the undamaged MS1 scans of a file, whole. A peak list has none."""
    scans, is_peak_list = _open_file(file, ms1=True)
    return usable_survey_scans(() if is_peak_list else scans)


def _read_file(file: str, ms1: bool) -> Iterator[Record]:
    scans, is_peak_list = _open_file(file, ms1)
    return _spectra_among(scans) if is_peak_list else _paired(scans, file, ms1)


def _open_file(file: str, ms1: bool) -> tuple[Iterable[Scan], bool]:
    """Return the file's scans, and whether it is a peak list, which holds nothing but MS2 spectra."""
    if binary := binary_format(file):
        return binary.read(file, ms1), False
    chunks = text_chunks(file)
    head = next((chunk for chunk in chunks if not chunk.isspace()), b"")
    name, chunks = format_of(head), chain([head], chunks)
    if name in _XML_READERS:
        return _XML_READERS[name](chunks, file, ms1), False
    if name not in _PEAK_LIST_READERS:
        _refuse(name, head, file)
    records = _PEAK_LIST_READERS[name](with_decimal_points(whole_lines(chunks, file), file), file)
    if name == "MS2" and ms1 and (scans := with_ms1_file(records, file)):
        return scans, False
    return joined_scans(records), True


def _paired(scans: Iterable[Scan], file: str, ms1: bool) -> Iterator[Record]:
    ms1_and_ms2 = with_ms3_peaks(joined_scans(scans), file)
    return with_survey_excerpts(ms1_and_ms2, file) if ms1 else _spectra_among(ms1_and_ms2)


def _spectra_among(scans: Iterable[Scan]) -> Iterator[Record]:
    return (scan for scan in scans if isinstance(scan, Record))


def _refuse(name: str, head: bytes, file: str) -> NoReturn:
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
        peak_count += record.peak_count + (len(record.survey.mz) if record.survey else 0)
        if len(waiting) == size or peak_count > _BATCH_PEAKS:
            yield SpectrumBatch.from_records(waiting, file, first_index, centroid)
            waiting, first_index, peak_count = [], first_index + len(waiting), 0
    if waiting:
        yield SpectrumBatch.from_records(waiting, file, first_index, centroid)
    elif not first_index:
        warnings.warn(f"{file or 'the input'}: holds no MS2 spectra", InputWarning, stacklevel=2)
