"""Reads Thermo's raw files with mzLib, which brings Thermo's own RawFileReader and needs no .NET installed.

The lighter opentfraw is no alternative: it takes the MS2 scans of many Tribrid methods for MS1 scans.
"""

import math
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pymzlib import PyMzLibError, readers

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.isolation import stated_window
from gpusearch.spectra.record import (
    NO_PEAKS,
    Malformed,
    Ms3Scan,
    Record,
    Scan,
    SurveyScan,
    optional_number,
    parse_charges,
    parse_fragmentation,
)
from gpusearch.textio import excerpt, unpacked_file

Row = Mapping[str, str]  # a scan in mzLib's table, by column

_REACTION = re.compile(r"(\d+\.(\d+))@([a-z]+)")  # in a filter string, as in 797.1675@etd14.96
_VOLTAGE = re.compile(r"\bcv=(-?[\d.]+)")
_MONOISOTOPIC_REACH_MZ = 3.0  # some firmware reports the monoisotopic m/z of another ion
_MONOISOTOPIC_ROUNDING_MZ = 1e-4


def read_thermo(file: str, ms1: bool) -> Iterator[Scan]:
    """Yield the MS2 and MS3 spectra and, with `ms1`, the survey scans. mzLib writes them to a table first."""
    with tempfile.TemporaryDirectory(prefix="gpusearch-") as folder:
        table = os.path.join(folder, "scans.tsv")
        with unpacked_file(file, ".raw") as path:
            try:
                readers.read_spectra(os.path.abspath(path), peaks=True, out=table)
            except PyMzLibError as error:
                cause = excerpt(" ".join(str(error).split()), 160)
                raise InputError(
                    f"{file}: Thermo's reader failed on this raw file, which may be cut off, damaged or "
                    f"still being acquired ({cause})"
                ) from None
        with open(table, encoding="utf-8-sig", errors="replace") as lines:
            yield from scans_of_table(lines, file, ms1)


def scans_of_table(lines: Iterable[str], file: str, ms1: bool) -> Iterator[Scan]:
    rows = (line.rstrip("\n").split("\t") for line in lines)
    names = next(rows, [])
    for cells in rows:
        row = dict(zip(names, cells, strict=False))
        try:
            if len(cells) != len(names):
                raise Malformed("Thermo's reader gave a damaged row")
            if row["ms_order"] == "2":
                yield _record(row)
            elif row["ms_order"] == "3":
                yield _ms3_scan(row)
            elif row["ms_order"] == "1" and ms1:
                yield _survey_scan(row)
        except Malformed as error:
            raise InputError(f"{file}: scan {cells[0]}: {error}") from None


def _survey_scan(row: Row) -> SurveyScan:
    scan = SurveyScan(
        60 * optional_number(row["retention_time"]),
        is_negative=row["polarity"] == "Negative",
        is_profile=_is_profile(row),
        is_ion_trap=row["scan_filter"].startswith("ITMS"),
        faims_voltage=_faims_voltage(row),
    )
    scan.set_range(*([optional_number(row[f"scan_window_{side}_mz"])] for side in ("lower", "upper")))
    if not scan.is_ion_trap:
        scan.set_peaks(_numbers(row["mz"]), _numbers(row["intensity"]))
    return scan


def _record(row: Row) -> Record:
    target_mz, width = _isolation_target_mz(row), optional_number(row["isolation_width"])
    record = Record(
        row["native_id"],
        _precursor_mz(optional_number(row["selected_ion_monoisotopic_guess_mz"]), target_mz, width),
        parse_charges(row["selected_ion_charge_state_guess"]),
        60 * optional_number(row["retention_time"]),
        _fragmentation(row["scan_filter"]),
        width if width > 0 else math.nan,
        is_negative=row["polarity"] == "Negative",
        is_profile=_is_profile(row),
        isolation_target_mz=target_mz,
        window_mz=stated_window(target_mz, width / 2, width / 2),
        faims_voltage=_faims_voltage(row),
    )
    record.set_peaks(_numbers(row["mz"]), _numbers(row["intensity"]))
    return record


def _ms3_scan(row: Row) -> Ms3Scan:
    """Its spectrum is found by the m/z in the filter string, since older files name no parent scan."""
    precursors_mz = tuple(float(mz) for mz, _, _ in _REACTION.findall(row["scan_filter"])[:1])
    mz, intensity = _numbers(row["mz"]), _numbers(row["intensity"])
    return Ms3Scan((), precursors_mz, mz, intensity, _is_profile(row)).checked()


def _isolation_target_mz(row: Row) -> float:
    """mzLib moves the target to the nearest MS1 peak. The filter string has the true one, but rounded."""
    moved_mz = optional_number(row["isolation_mz"])
    if not (reaction := _REACTION.search(row["scan_filter"])):
        return moved_mz
    rounded_mz = float(reaction[1])
    return moved_mz if abs(moved_mz - rounded_mz) <= 0.5 * 10 ** -len(reaction[2]) else rounded_mz


def _precursor_mz(monoisotopic_mz: float, target_mz: float, width: float) -> float:
    distance = abs(monoisotopic_mz - target_mz)
    is_corrected = _MONOISOTOPIC_ROUNDING_MZ < distance <= max(_MONOISOTOPIC_REACH_MZ, width / 2)
    return monoisotopic_mz if is_corrected else target_mz


def _fragmentation(scan_filter: str) -> str:
    methods = [method for _, _, method in _REACTION.findall(scan_filter)]
    return "ethcd" if {"etd", "hcd"} <= set(methods) else parse_fragmentation("".join(methods[:1]))


def _is_profile(row: Row) -> bool:
    """An Orbitrap stores centroids beside its profile, and mzLib gives those. An ion trap stores none."""
    return row["scan_filter"].startswith("ITMS") and " p " in row["scan_filter"]


def _faims_voltage(row: Row) -> float:
    return optional_number(stated[1]) if (stated := _VOLTAGE.search(row["scan_filter"])) else math.nan


def _numbers(cell: str) -> Array:
    if not cell:
        return NO_PEAKS
    try:  # Arrow makes no Python object for each number
        return np.asarray(pc.split_pattern(pa.array([cell]), ";").flatten().cast(pa.float64()))
    except pa.ArrowInvalid:
        raise Malformed("Thermo's reader gave peaks that are not numbers") from None
