"""The ion mobility of an MS2 spectrum, the range of it that was isolated, and their PSI-MS terms."""

import math
import re

import numpy as np

from gpusearch.compiled import Array
from gpusearch.spectra.record import Record, optional_number

FAIMS_VOLTAGE, FAIMS_VOLTAGE_NAME = "MS:1001581", "FAIMS compensation voltage"
MOBILITY_VALUES = {"MS:1002815": "inverse reduced ion mobility", "MS:1002476": "ion mobility drift time"}
MOBILITY_ARRAYS = {
    "MS:1002477": "mean ion mobility drift time array",
    "MS:1002816": "mean ion mobility array",
    "MS:1002893": "ion mobility array",
    "MS:1003006": "mean inverse reduced ion mobility array",
    "MS:1003007": "raw ion mobility array",
    "MS:1003008": "raw inverse reduced ion mobility array",
    "MS:1003153": "raw ion mobility drift time array",
}
MOBILITY_LIMITS = ("ion mobility lower limit", "ion mobility upper limit")  # msconvert's userParams

_HALF_PEAK_WIDTH = 0.025  # as a share of the mobility
_IN_TITLE = re.compile(r"1/K0[=:] ?(\d+\.\d+)")


def set_mobility(record: Record, limits: list[float], value: float, array: Array | None) -> None:
    """Describe the mobility of a spectrum that has its peaks. `array` holds that of each peak.

    The limits and the value are NaN where the file does not give them.
    """
    record.mobility = _isolated_range(limits, value, array)
    if array is not None and (np.diff(array) != 0).any():
        record.is_profile = False  # the points of several scans form no profile, and are summed instead
    if value > 0:
        record.ion_mobility = value
    elif record.mobility:
        record.ion_mobility = sum(record.mobility) / 2
        if array is not None and record.intensity is not None and len(array) == record.peak_count:
            usable = np.isfinite(array) & np.isfinite(record.intensity) & (record.intensity > 0)
            if usable.any():
                weights = record.intensity[usable].astype(np.float64)
                record.ion_mobility = float(np.average(array[usable], weights=weights))


def peak_list_mobility(line: str, title: str) -> float:
    """Return the mobility in an ION_MOBILITY line, which may follow m/z and intensity, or in a title."""
    if words := line.split():
        mobility = optional_number(words[-1])
        return mobility if mobility > 0 else math.nan
    return float(stated[1]) if (stated := _IN_TITLE.search(title)) else math.nan


def _isolated_range(limits: list[float], value: float, array: Array | None) -> tuple[float, float] | None:
    """Return the stated limits, or else the span of the peaks' mobilities, or else a range around `value`."""
    if all(limit > 0 for limit in limits) and limits[0] != limits[1]:
        return min(limits), max(limits)
    if array is not None and (array := array[np.isfinite(array)]).size:
        if array.min() < array.max():
            return float(array.min()), float(array.max())
        value = float(array[0])
    return (value * (1 - _HALF_PEAK_WIDTH), value * (1 + _HALF_PEAK_WIDTH)) if value > 0 else None
