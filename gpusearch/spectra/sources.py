"""Turns the spectra that a user names into a list of sources, and checks them all before any is read."""

import os
import warnings
from collections.abc import Iterable, Mapping
from itertools import chain, groupby
from typing import Any

from gpusearch.errors import InputError, InputWarning
from gpusearch.sniff import SPECTRUM_FORMATS, format_of
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.binary_formats import binary_format
from gpusearch.textio import open_binary

Source = str | SpectrumBatch | list[Mapping[str, Any]]

# A folder stands for the files of the first of these groups that it has, so that no run is read twice.
_SUFFIX_GROUPS = ((".mzml", ".mzxml", ".mgf", ".ms2", ".dta", ".pkl"), (".mzmlb",), (".raw", ".d"))
_OTHER_VENDORS = (".wiff", ".wiff2", ".scan", ".baf", ".tsf", ".tdf", ".tdf_bin", ".yep", ".lcd")
_VENDOR_SUFFIXES = (*_SUFFIX_GROUPS[-1], *_OTHER_VENDORS)
_VENDOR_FOLDER_MARKS = ("analysis.baf", "analysis.tsf", "analysis.tdf_bin", "acqdata")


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


def is_pipe(source: Source) -> bool:
    """Whether the source can be read only once."""
    return isinstance(source, str) and not (os.path.isfile(source) or os.path.isdir(source))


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
    paths = [os.path.join(path, name) for name in names or () if not name.startswith(".")]
    if files := _runs_among(paths):
        return [_checked(file) for file in files]
    if names is None or binary_format(path):
        return [_checked(path)]
    if _suffix(path) in _VENDOR_SUFFIXES or any(name.lower() in _VENDOR_FOLDER_MARKS for name in names):
        raise _vendor_error(path)
    if unreadable := [file for file in paths if _suffix(file) in _OTHER_VENDORS]:
        raise _vendor_error(unreadable[0])
    raise InputError(f"{path}: the folder holds no mzML, mzMLb, mzXML, MGF, MS2, DTA, PKL, .raw or .d run")


def _runs_among(paths: list[str]) -> list[str]:
    paths = [path for path in paths if _suffix(path) in _VENDOR_SUFFIXES or not os.path.isdir(path)]
    groups = [[path for path in paths if _suffix(path) in suffixes] for suffixes in _SUFFIX_GROUPS]
    runs, *others = [group for group in groups if group] or [[]]
    stems = set(map(_stem, runs))
    left_out = [path for path in chain(*others) if _stem(path) not in stems]
    if left_out:
        message = f"{left_out[0]}: is not read, since its folder has converted runs; name it to read it"
        more = f" (and {len(left_out) - 1} more)" if len(left_out) > 1 else ""
        warnings.warn(message + more, InputWarning, stacklevel=2)
    return runs


def _checked(path: str) -> str:
    """Refuse a vendor's data that cannot be read here."""
    if binary := binary_format(path):
        binary.check_installed(path)
    elif _suffix(path) in _VENDOR_SUFFIXES and (os.path.isdir(path) or _is_unknown_file(path)):
        raise _vendor_error(path)
    return path


def _is_unknown_file(path: str) -> bool:
    if not os.path.isfile(path):  # a pipe can be read only once
        return False
    with open_binary(path) as file:
        head = file.read(4096)
    return bool(head) and format_of(head) not in SPECTRUM_FORMATS


def _vendor_error(path: str) -> InputError:
    return InputError(
        f"{path}: is neither a Thermo raw file nor a timsTOF folder with an analysis.tdf; "
        "convert other vendors' data to mzML with ProteoWizard's msconvert"
    )


def _stem(path: str) -> str:
    return os.path.splitext(path.lower().removesuffix(".gz"))[0]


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
