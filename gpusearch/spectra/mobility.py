"""The PSI-MS terms for ion mobility, and the range of it that an MS2 spectrum covers."""

import numpy as np

from gpusearch.compiled import Array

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


def mobility_range(limits: list[float], value: float, array: Array | None) -> tuple[float, float] | None:
    """Return the stated limits, or else the span of the peaks' mobilities, or else a range around `value`.

    The limits and the value are NaN where the file does not give them.
    """
    if all(limit > 0 for limit in limits) and limits[0] != limits[1]:
        return min(limits), max(limits)
    if array is not None and (array := array[np.isfinite(array)]).size:
        if array.min() < array.max():
            return float(array.min()), float(array.max())
        value = float(array[0])
    return (value * (1 - _HALF_PEAK_WIDTH), value * (1 + _HALF_PEAK_WIDTH)) if value > 0 else None
