"""Turns the spectra that a user names into a list of sources, and checks them all before any is read."""

import os
import warnings
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from gpusearch.errors import InputError, InputWarning
from gpusearch.sniff import SPECTRUM_FORMATS, format_of
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.textio import open_binary

Source = str | SpectrumBatch | list[Mapping[str, Any]]

_SUFFIXES = (".mzml", ".mzxml", ".mgf", ".ms2", ".dta", ".pkl")
_MSCONVERT = "ProteoWizard's msconvert"
_CONVERTERS = {
    ".raw": f"ThermoRawFileParser (Thermo) or {_MSCONVERT}",
    ".d": f"{_MSCONVERT} or tdf2mzml (timsTOF)",
} | dict.fromkeys((".wiff", ".wiff2", ".scan", ".baf", ".tdf", ".tdf_bin", ".yep", ".lcd"), _MSCONVERT)
_THERMO_MARK = b"\x01\xa1F\0i\0n\0n\0"


def expand_sources(sources: Any) -> list[Source]:
    """Return the sources as paths, batches and lists of dictionaries. A folder becomes its files."""
    expanded: list[Source] = []
    for is_dict, group in groupby(_flatten(sources), lambda source: isinstance(source, Mapping)):
        if is_dict:
            expanded.append(list(group))
            continue
        for source in group:
            expanded += [source] if isinstance(source, SpectrumBatch) else _files(os.fsdecode(source))
    return _each_file_once(expanded)


def _flatten(sources: Any) -> Iterable[Any]:
    if isinstance(sources, str | bytes | os.PathLike | SpectrumBatch | Mapping):
        yield sources
    elif isinstance(sources, Iterable):
        for source in sources:
            yield from _flatten(source)
    else:
        raise InputError(
            "spectra are paths, a SpectrumBatch or pyteomics' dictionaries, "
            f"not {type(sources).__name__}; for arrays use SpectrumBatch.from_arrays"
        )


def _files(path: str) -> list[str]:
    if not os.path.exists(path):
        raise InputError(f"{path}: no such file or folder")
    try:
        names = sorted(os.listdir(path)) if os.path.isdir(path) else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if names is None:
        _refuse_vendor_file(path)
        return [path]
    _refuse_vendor_folder(path, names)
    paths = [os.path.join(path, name) for name in names if not name.startswith(".")]
    files = [file for file in paths if _suffix(file) in _SUFFIXES and not os.path.isdir(file)]
    raw_files = [file for file in paths if _suffix(file) in _CONVERTERS]
    if raw_files and not files:
        raise _vendor_error(raw_files[0], _suffix(raw_files[0]))
    if not files:
        raise InputError(f"{path}: the folder holds no mzML, mzXML, MGF, MS2, DTA or PKL file")
    return files


def _refuse_vendor_file(path: str) -> None:
    if not os.path.isfile(path):  # a pipe can be read only once
        return
    with open_binary(path) as file:
        head = file.read(4096)
    if head.startswith(_THERMO_MARK):
        raise _vendor_error(path, ".raw")
    if _suffix(path) in _CONVERTERS and format_of(head) not in SPECTRUM_FORMATS:
        raise _vendor_error(path, _suffix(path))


def _refuse_vendor_folder(path: str, names: list[str]) -> None:
    has_vendor_files = any(name.lower() in ("analysis.tdf", "analysis.baf", "acqdata") for name in names)
    has_spectra = any(_suffix(name) in _SUFFIXES for name in names)
    if not has_spectra and (has_vendor_files or _suffix(path) in (".d", ".raw")):
        raise _vendor_error(path, ".raw" if _suffix(path) == ".raw" else ".d")


def _vendor_error(path: str, suffix: str) -> InputError:
    return InputError(f"{path}: is a vendor's raw data; convert it to mzML with {_CONVERTERS[suffix]}")


def _suffix(path: str) -> str:
    return os.path.splitext(os.path.normpath(path).lower().removesuffix(".gz"))[1]


def _each_file_once(sources: list[Source]) -> list[Source]:
    real_paths: set[str] = set()
    kept = []
    for source in sources:
        if isinstance(source, str):
            if (real_path := os.path.realpath(source)) in real_paths:
                warnings.warn(f"{source}: is given twice, and is read once", InputWarning, stacklevel=2)
                continue
            real_paths.add(real_path)
        kept.append(source)
    return kept
