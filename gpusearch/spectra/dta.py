"""Reads DTA and PKL. A spectrum is a precursor line and then peaks, and a blank line ends it."""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from gpusearch.errors import InputError
from gpusearch.spectra.record import (
    Malformed,
    Record,
    check_peak_count,
    mz_of_protonated,
    parse_charges,
    parse_number,
    parse_peak,
)

# Takes the columns of a line and of the line before, and returns a record if it is a precursor line.
PrecursorParser = Callable[[list[str], list[str]], Record | None]

_CHARGE = re.compile(r"[+-]?\d{1,2}(?:\.0*)?[+-]?")
_COMMENT_MARKS = "#\x1a"
_SEPARATOR = "="  # stands between the spectra of joined DTA files


def read_dta(blocks: Iterable[bytes], file: str) -> Iterator[Record]:
    return _read(blocks, file, _start_dta)


def read_pkl(blocks: Iterable[bytes], file: str) -> Iterator[Record]:
    return _read(blocks, file, _start_pkl)


def _start_dta(words: list[str], before: list[str]) -> Record | None:
    """A DTA's precursor line holds the MH+ mass and the charge."""
    if before or len(words) != 2 or not _CHARGE.fullmatch(words[1]):
        return None
    mass_da, charges = parse_number(words[0], "the precursor's mass"), parse_charges(words[1])
    return Record(precursor_mz=mz_of_protonated(mass_da, charges[0] if charges else 1), charges=charges)


def _start_pkl(words: list[str], before: list[str]) -> Record | None:
    """A PKL's precursor line holds m/z, intensity and charge. After another such line, it is a peak."""
    if len(before) > 2 or len(words) != 3:
        return None
    return Record(precursor_mz=parse_number(words[0], "the precursor's m/z"), charges=parse_charges(words[2]))


def _read(blocks: Iterable[bytes], file: str, start: PrecursorParser) -> Iterator[Record]:
    record = None
    peaks: list[tuple[float, float]] = []
    before: list[str] = []
    lines = (line for block in blocks for line in block.decode().split("\n")[:-1])
    for number, line in enumerate(lines, 1):
        words = [] if line.startswith(_SEPARATOR) else line.split()
        if words and words[0][0] in _COMMENT_MARKS:
            continue
        try:
            if started := start(words, before):
                if record:
                    yield _with_peaks(record, peaks)
                record, peaks = started, []
            elif words and not record:
                raise Malformed("expected the precursor and its charge")
            elif words:
                peaks.append(parse_peak(line, "a peak"))
                check_peak_count(len(peaks))
        except Malformed as error:
            raise InputError(f"{file}: line {number}: {error}") from None
        before = words
    if record:
        yield _with_peaks(record, peaks)


def _with_peaks(record: Record, peaks: list[tuple[float, float]]) -> Record:
    record.set_peaks(*np.array(peaks).reshape(-1, 2).T)
    return record
