"""msalign, the format in which TopFD, FLASHDeconv and others write deconvolved spectra."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusearch import limits
from gpusearch.chemistry.masses import PROTON
from gpusearch.errors import InputError
from gpusearch.proteoforms.spectrum import MassSpectrum
from gpusearch.spectra.record import (
    Malformed,
    check_peak_count,
    parse_charges,
    parse_fragmentation,
    parse_number,
    parse_time,
)
from gpusearch.textio import excerpt, text_blocks

_PADDING = " \t\x1a\xa0"
_COMMENT_MARKS = "#;!/"
_DECIMAL_COMMA = re.compile(r"\d,\d")


def read_msalign(file: str) -> Iterator[MassSpectrum]:
    """Yield the file's MS2 spectra. If a spectrum lists several precursors, the first is taken."""
    fields: dict[str, Any] | None = None
    peaks: list[tuple[float, float]] = []
    index = number = 0
    lines = (line for block in text_blocks(file) for line in block.decode().split("\n")[:-1])
    try:
        for number, line in enumerate(lines, 1):  # noqa: B007
            line = line.strip(_PADDING)
            if not line or line[0] in _COMMENT_MARKS:
                continue
            words = line.upper().split()
            if words == ["BEGIN", "IONS"]:
                if fields is not None:
                    raise Malformed("BEGIN IONS comes before the last spectrum's END IONS")
                fields, peaks = {}, []
            elif fields is None:
                if words == ["END", "IONS"] or re.match(r"\d+\.\d+\s+\d|PRECURSOR_M", line.upper()):
                    raise Malformed(f"{excerpt(line)} has no BEGIN IONS before it")
            elif words == ["END", "IONS"]:
                if fields.get("LEVEL") != 1:
                    yield _spectrum(file, index, fields, peaks)
                    index += 1
                fields = None
            elif "=" in line:
                key, _, value = line.partition("=")
                _set_field(fields, key.strip(_PADDING).upper(), value.strip(_PADDING))
            else:
                peaks.append(_peak(line))
                check_peak_count(len(peaks))
        if fields is not None:
            raise Malformed("the last spectrum has no END IONS; the file may be cut off")
    except Malformed as error:
        raise InputError(f"{file}: line {number}: {error}") from None


def _set_field(fields: dict[str, Any], key: str, value: str) -> None:
    first = value.partition(":")[0]
    if key in ("PRECURSOR_MASS", "PRECURSOR_MZ", "LEVEL"):
        fields[key] = parse_number(first, key)
    elif key == "PRECURSOR_CHARGE":
        fields[key] = (*parse_charges(first), 0)[0]
    elif key == "RETENTION_TIME":
        fields[key] = parse_time(value)
    elif key in ("ACTIVATION", "SCANS", "ID", "SPECTRUM_ID", "TITLE"):
        fields[key] = value


def _peak(line: str) -> tuple[float, float]:
    """Return the mass and the intensity of a peak's line. Its charge is ignored."""
    words = line.partition("#")[0].split()
    if len(words) == 1 and "." in line:
        words = re.split("[,;]", words[0])
    try:
        mass, intensity = float(words[0]), float(words[1]) if len(words) > 1 else 1.0
    except ValueError:
        advice = "; write numbers with a decimal point and no commas" if _DECIMAL_COMMA.search(line) else ""
        raise Malformed(f"{excerpt(line)} is not a mass and an intensity{advice}") from None
    if not (0 <= mass <= limits.MAX_PRECURSOR_MASS_DA and 0 <= intensity < 1e38):
        raise Malformed(f"{excerpt(line)}: the mass or the intensity is negative, or beyond all real data")
    return mass, intensity


def _spectrum(
    file: str, index: int, fields: dict[str, Any], peaks: list[tuple[float, float]]
) -> MassSpectrum:
    masses, intensity = np.array(sorted(peak for peak in peaks if peak[0]), np.float64).reshape(-1, 2).T
    charge = fields.get("PRECURSOR_CHARGE", 0)
    mz, mass = (_positive(fields.get(key, 0.0)) for key in ("PRECURSOR_MZ", "PRECURSOR_MASS"))
    stated = not math.isnan(mass)
    if not stated and charge > 0:
        mass = (mz - PROTON) * charge
    time = fields.get("RETENTION_TIME", math.nan)
    number = fields.get("SPECTRUM_ID") or fields.get("ID") or index
    return MassSpectrum(
        file=file,
        spectrum_index=index,
        spectrum_id=f"scan={fields['SCANS']}"
        if fields.get("SCANS")
        else fields.get("TITLE") or f"id={number}",
        charge=charge,
        precursor_mz=mz,
        retention_time=time if math.isfinite(time) else math.nan,
        fragmentation=parse_fragmentation(fields.get("ACTIVATION", "")),
        masses=masses,
        intensity=intensity,
        precursor_mass=mass,
        monoisotopic=stated,
        problem="negative ions" if charge < 0 else "",
    )


def _positive(value: float) -> float:
    return value if 0 < value < math.inf else math.nan
