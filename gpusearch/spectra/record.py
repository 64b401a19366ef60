"""One spectrum as a reader finds it, and the fields that several formats write alike."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpusearch import limits
from gpusearch.chemistry.masses import PROTON
from gpusearch.compiled import Array
from gpusearch.spectra.native_ids import NO_SCAN
from gpusearch.textio import excerpt

NO_PEAKS = np.empty(0)

_CHARGE = re.compile(r"([+-]?)(\d{1,9})(?:\.0*)?([+-]?)")
_CHARGE_SEPARATOR = re.compile(r"and|or|[\s,;/]")
_NO_VALUE = {"", "none", "null", "nan", "na", "n/a", "unknown", "?", "-", "+"}
_NUMBER = r"(\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)"
_TIME_RANGE = re.compile(rf"(?:PT)?{_NUMBER}(?:\s*-\s*{_NUMBER}(?:,.*)?|,\s*\d+\.\d.*)?\s*(?:S|s|sec)?")
_FRAGMENTATIONS = {name: name for name in ("hcd", "cid", "etd", "ecd", "ethcd")} | {
    "cad": "cid",
    "pqd": "cid",
    "etcid": "etd",
    "etd+sa": "etd",
    "ead": "ecd",
}


class Malformed(ValueError):
    """Says what is wrong with the input. The reader that catches it adds the file and the place."""


class Excerpt(NamedTuple):
    """One spectrum's part of SurveyExcerpts, which describes the fields."""

    delay_s: list[float]
    mz: Array
    intensity: Array
    scan: Array


@dataclass(slots=True)
class SurveyScan:
    """One MS1 scan as read."""

    retention_time: float = math.nan
    is_negative: bool = False
    is_profile: bool | None = None
    is_ion_trap: bool = False  # True where the file says so
    faims_voltage: float = math.nan
    range_mz: tuple[float, float] = (0.0, math.inf)
    mz: Array = field(default_factory=lambda: NO_PEAKS)
    intensity: Array = field(default_factory=lambda: NO_PEAKS)
    mobility: Array | None = None  # of each peak
    damage: str = ""  # the file, the place and the cause, if the scan could not be read

    def set_peaks(self, mz: Array, intensity: Array, mobility: Array | float = math.nan) -> None:
        """`mobility` is one value for each peak, or one for all, or NaN."""
        _check_peaks(mz, intensity)
        self.mz, self.intensity = mz, intensity
        if isinstance(mobility, np.ndarray):
            if len(mobility) != len(mz):
                raise Malformed(f"has {len(mz)} m/z values but {len(mobility)} ion mobilities")
            self.mobility = mobility
        elif mobility > 0:
            self.mobility = np.full(len(mz), mobility)

    def set_range(self, lows_mz: list[float], highs_mz: list[float]) -> None:
        """Set the range from the bounds of the scan's windows, if the file gives them."""
        if min(lows_mz, default=math.nan) < max(highs_mz, default=math.nan):
            self.range_mz = (min(lows_mz), max(highs_mz))


class Ms3Scan(NamedTuple):
    """One MS3 scan as read. Only its reporter ions are used."""

    parent_ids: tuple[str, ...]  # the `spectrum_id` of each scan that it refers to
    precursors_mz: tuple[float, ...]  # of the fragments that it isolated, and in most files of their peptide
    mz: Array
    intensity: Array
    is_profile: bool | None = None

    def checked(self) -> "Ms3Scan":
        _check_peaks(self.mz, self.intensity)
        return self


@dataclass(slots=True)
class Record:
    """One MS2 spectrum as read. SpectrumBatch describes the fields."""

    spectrum_id: str = ""
    precursor_mz: float = math.nan
    charges: tuple[int, ...] = ()
    retention_time: float = math.nan
    fragmentation: str = ""
    isolation_width: float = math.nan
    label: str = ""
    is_negative: bool = False
    is_profile: bool | None = None  # None where the file does not say
    mz: Array | None = None
    intensity: Array | None = None
    isolation_target_mz: float = math.nan
    window_mz: tuple[float, float] | None = None  # the bounds of the isolation window
    faims_voltage: float = math.nan
    mobility: tuple[float, float] | None = None  # the range that was isolated
    survey: Excerpt | None = None
    scan: int = NO_SCAN  # where the file states it apart from `native_id` and `spectrum_id`
    native_id: str = ""  # where the file states it apart from a title
    ion_mobility: float = math.nan
    ms3_peaks: Array | None = None
    is_ion_trap: bool = False

    @property
    def peak_count(self) -> int:
        return 0 if self.mz is None else len(self.mz)

    def set_peaks(self, mz: Array, intensity: Array) -> None:
        _check_peaks(mz, intensity)
        self.mz, self.intensity = mz, intensity


Scan = Record | SurveyScan | Ms3Scan


def _check_peaks(mz: Array, intensity: Array) -> None:
    if len(mz) != len(intensity):
        raise Malformed(f"has {len(mz)} m/z values but {len(intensity)} intensities")
    check_peak_count(len(mz))


def record_of_values(
    mz: Any,
    intensity: Any,
    precursor_mz: Any,
    charges: Any = None,
    retention_time: Any = None,
    spectrum_id: Any = None,
    fragmentation: Any = None,
    isolation_width: Any = None,
    label: Any = None,
    is_profile: Any = None,
) -> Record:
    """Build a record from a caller's own values, of which any but the peaks may be None."""
    record = Record(
        "" if spectrum_id is None else str(spectrum_id),
        _float(precursor_mz),
        parse_charges(",".join(str(z) for z in np.atleast_1d(np.asarray(charges, object)) if z is not None)),
        _float(retention_time),
        parse_fragmentation(str(fragmentation)),
        _float(isolation_width),
        str(label or ""),
        is_profile=None if is_profile is None else bool(is_profile),
    )
    if fragmentation and not record.fragmentation:
        raise Malformed(f"unknown fragmentation {fragmentation!r}; use hcd, cid, etd, ecd or ethcd")
    mz, intensity = np.asarray(mz, np.float64), np.asarray(intensity, np.float64)
    if mz.ndim != 1 or intensity.ndim != 1:
        raise Malformed("m/z and intensities must be one list of numbers each for every spectrum")
    record.set_peaks(mz, intensity)
    return record


def check_peak_count(count: int) -> None:
    if count > limits.MAX_PEAKS:
        raise Malformed(f"a spectrum has more peaks than the limit of {limits.MAX_PEAKS:,}")


def parse_number(text: str | None, what: str) -> float:
    """Return the number, or NaN if the text gives no value. An error calls the field `what`."""
    try:
        return float(text or "nan")
    except ValueError:
        if str(text).strip().lower() in _NO_VALUE:
            return math.nan
        advice = "; write numbers with a decimal point and no commas" if "," in str(text) else ""
        raise Malformed(f"{what} is not a number: {excerpt(text)}{advice}") from None


def optional_number(value: Any) -> float:
    """Return the number, or NaN if it is none. This is for fields that a search can do without."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def parse_peak(line: str, expected: str, default_intensity: float | None = None) -> tuple[float, float]:
    words = line.split()
    if words[0][0] not in "0123456789+-." and words[0].lower() not in ("nan", "inf"):
        raise Malformed(f"expected {expected}, found {excerpt(line)}")
    mz = parse_number(words[0], "the peak's m/z")
    if len(words) > 1:
        return mz, parse_number(words[1], "the peak's intensity")
    if default_intensity is None:
        raise Malformed(f"the peak {excerpt(line)} has no intensity; the file may be cut off")
    return mz, default_intensity


@lru_cache(maxsize=256)
def parse_charges(text: str) -> tuple[int, ...]:
    """Parse charges such as `2`, `+2`, `2.0`, `2-` or `2+ and 3+`. Charge 0 means that none is known."""
    text = text.strip().lower()
    if text in _NO_VALUE:
        return ()
    charges = []
    for word in filter(None, _CHARGE_SEPARATOR.split(re.sub(r"(?<=\d) ([+-])(?!\d)", r"\1", text))):
        match = _CHARGE.fullmatch(word)
        if not match:
            raise Malformed(f"the charge is not like 2+ or 2+ and 3+: {excerpt(text)}")
        charges.append(-int(match[2]) if "-" in (match[1], match[3]) else int(match[2]))
    return tuple(dict.fromkeys(filter(None, charges)))


def parse_time(text: str) -> float:
    """Parse a retention time. A range gives its middle, and a list its first value."""
    try:
        return float(text)
    except ValueError:
        match = _TIME_RANGE.fullmatch(text.strip()[:200])
        if not match:
            return parse_number(text, "the retention time")
        return (float(match[1]) + float(match[2] or match[1])) / 2


def parse_fragmentation(text: str) -> str:
    return _FRAGMENTATIONS.get(text.strip().lower(), "")


def mz_of_protonated(mass_da: float, charge: int) -> float:
    """Convert an MH+ mass to the m/z at this charge."""
    return (mass_da - PROTON) / abs(charge) + PROTON


def _float(value: Any) -> float:
    return math.nan if value is None else float(value)
