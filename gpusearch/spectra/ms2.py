"""Reads the MS2 format: an S line starts a spectrum, Z lines give its charges, I lines the rest.

The survey scans of NAME.ms2 are in NAME.ms1, in the same format without precursors.
"""

import heapq
import math
import os
import re
from collections.abc import Iterable, Iterator

from gpusearch import limits
from gpusearch.chemistry.masses import PROTON
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.decimal_commas import with_decimal_points
from gpusearch.spectra.peak_lines import PeakRuns, parse_lines
from gpusearch.spectra.record import (
    Malformed,
    Record,
    SurveyScan,
    mz_of_protonated,
    optional_number,
    parse_charges,
    parse_fragmentation,
    parse_number,
    parse_peak,
    parse_time,
)
from gpusearch.textio import excerpt, text_blocks

_MAX_CORRECTION_MZ = 5.0
_ROUNDING_DA = 0.002


def read_ms2(blocks: Iterable[bytes], file: str) -> Iterator[Record]:
    return parse_lines(blocks, _Ms2Parser(), file)


def with_ms1_file(records: Iterable[Record], ms2_file: str) -> Iterator[Record | SurveyScan] | None:
    """Merge in the scans of the .ms1 file beside this file, by scan number. Return None if there is none."""
    stem, count = re.subn(r"(?i)\.ms2(\.gz)?$", "", ms2_file)
    files = (stem + suffix for suffix in (".ms1", ".ms1.gz", ".MS1", ".MS1.gz") if count)
    if not (ms1_file := next(filter(os.path.isfile, files), None)):
        return None
    spectra = ((_scan_number(record), record) for record in records)
    merged: Iterable[tuple[float, Record | SurveyScan]] = heapq.merge(
        _read_ms1(ms1_file), spectra, key=lambda numbered: numbered[0]
    )
    return (scan for _, scan in merged)


def _read_ms1(file: str) -> Iterator[tuple[float, SurveyScan]]:
    try:
        for record in parse_lines(
            with_decimal_points(text_blocks(file), file), _Ms2Parser(has_precursors=False), file
        ):
            scan = SurveyScan(record.retention_time, record.is_negative)
            if record.mz is not None and record.intensity is not None:
                scan.set_peaks(record.mz, record.intensity)
            yield _scan_number(record), scan
    except InputError as error:
        yield 0, SurveyScan(damage=f"{error}; the rest of the file is not read")


def _scan_number(record: Record) -> float:
    return optional_number(record.spectrum_id.removeprefix("scan="))


class _Ms2Parser:
    def __init__(self, has_precursors: bool = True) -> None:
        self._has_precursors = has_precursors
        self._record: Record | None = None
        self._peaks = PeakRuns()
        self._z_line_mass = ""

    def text(self, line: str) -> Record | None:
        kind, *words = line.split()
        kind = kind.upper()
        if kind == "S":
            finished = self.end()
            self._record = _start(words if self._has_precursors else [*words[:2], "nan"], line)
            return finished
        if kind == "Z":
            self._add_charge(words, line)
        elif kind == "I":
            _add_information(self._current(), words)
        elif kind not in ("H", "D") and kind[0] not in "#\x1a":
            peak = parse_peak(line, "a peak or an H, S, I, Z or D line")
            self._current()
            self._peaks.add_one(*peak)
        return None

    def peaks(self, mz: Array, intensity: Array) -> None:
        self._current()
        self._peaks.add(mz, intensity)

    def end(self) -> Record | None:
        if self._record is None:
            return None
        if len(self._record.charges) == 1:
            self._record.precursor_mz = _corrected_mz(self._record, self._z_line_mass)
        return self._peaks.move_to(self._record)

    def _add_charge(self, words: list[str], line: str) -> None:
        record = self._current()
        if len(words) < 2:
            raise Malformed(f"a Z line holds a charge and a mass, not {excerpt(line)}")
        charges, mass_da = parse_charges(words[0]), parse_number(words[1], "the Z line's mass")
        if charges:
            record.charges = tuple(dict.fromkeys(record.charges + charges))[: limits.MAX_CHARGE]
            self._z_line_mass = words[1]
            if not record.precursor_mz > 0 and mass_da > 0:
                record.precursor_mz = mz_of_protonated(mass_da, charges[0])

    def _current(self) -> Record:
        if self._record is None:
            raise Malformed("expected an S line before this one")
        return self._record


def _start(words: list[str], line: str) -> Record:
    if len(words) < 3:
        raise Malformed(f"an S line holds two scan numbers and the precursor's m/z, not {excerpt(line)}")
    return Record(f"scan={words[0].lstrip('0') or 0}", parse_number(words[2], "the precursor's m/z"))


def _corrected_mz(record: Record, z_line_mass: str) -> float:
    """Tools that find the monoisotopic peak write it to the Z line, and leave the isolation target on S.

    A difference that is rounding, or a whole number of protons, is only another way to write the S line.
    """
    charge = abs(record.charges[0])
    mz = mz_of_protonated(parse_number(z_line_mass, "the Z line's mass"), charge)
    if len(z_line_mass.partition(".")[2]) < 3 or not abs(mz - record.precursor_mz) < _MAX_CORRECTION_MZ:
        return record.precursor_mz
    is_same = abs(math.remainder((mz - record.precursor_mz) * charge, PROTON)) < _ROUNDING_DA
    return record.precursor_mz if is_same else mz


def _add_information(record: Record, words: list[str]) -> None:
    if len(words) < 2:
        return
    key = words[0].lower()
    if key in ("rtime", "rettime"):
        record.retention_time = 60 * parse_time(words[1])
    elif key == "activationtype":
        record.fragmentation = parse_fragmentation(words[1])
    elif key == "filter":
        record.is_negative = "-" in words[1:3]
