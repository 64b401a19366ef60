"""One spectrum as a reader finds it, and the fields that several formats write alike."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpusearch import limits
from gpusearch.compiled import Array
from gpusearch.textio import excerpt

NO_PEAKS = np.empty(0)

_CHARGE = re.compile(r"([+-]?)(\d{1,9})(?:\.0*)?([+-]?)")
_CHARGE_SEPARATOR = re.compile(r"and|or|[\s,;/]")
_NO_VALUE = {"", "none", "null", "nan", "na", "n/a", "unknown", "?", "-", "+"}
_NUMBER = r"(\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)"
_TIME_RANGE = re.compile(rf"{_NUMBER}(?:\s*-\s*{_NUMBER})?(?:,\s*\d+\.\d.*|\s*s(?:ec)?)?")
_FRAGMENTATIONS = {name: name for name in ("hcd", "cid", "etd", "ecd", "ethcd")} | {
    "cad": "cid",
    "pqd": "cid",
    "etcid": "etd",
    "etd+sa": "etd",
    "ead": "ecd",
}


class Malformed(ValueError):
    """A cause without a place. The reader that catches it adds the file and the place."""


@dataclass(slots=True)
class Record:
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

    def set_peaks(self, mz: Array, intensity: Array) -> None:
        if len(mz) != len(intensity):
            raise Malformed(f"has {len(mz)} m/z values but {len(intensity)} intensities")
        check_peak_count(len(mz))
        self.mz, self.intensity = mz, intensity


def check_peak_count(count: int) -> None:
    if count > limits.MAX_PEAKS:
        raise Malformed(f"a spectrum has more peaks than the limit of {limits.MAX_PEAKS:,}")


def parse_number(text: str | None, what: str) -> float:
    """NaN where there is no value."""
    try:
        return float(text or "nan")
    except ValueError:
        if str(text).strip().lower() in _NO_VALUE:
            return math.nan
        advice = "; write numbers with a decimal point and no commas" if "," in str(text) else ""
        raise Malformed(f"{what} is not a number: {excerpt(text)}{advice}") from None


@lru_cache(maxsize=256)
def parse_charges(text: str) -> tuple[int, ...]:
    """`2`, `+2`, `2.0`, `2-`, `2+ and 3+`. Charge 0 means that none is known."""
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
    """A time, the middle of a range, or the first of a list."""
    try:
        return float(text)
    except ValueError:
        match = _TIME_RANGE.fullmatch(text.strip()[:200])
        if not match:
            return parse_number(text, "the retention time")
        return (float(match[1]) + float(match[2] or match[1])) / 2


def parse_fragmentation(text: str) -> str:
    return _FRAGMENTATIONS.get(text.strip().lower(), "")
