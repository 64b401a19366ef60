"""Deconvolves centroided peaks to neutral monoisotopic masses.

IsoDec (Pavek et al. 2025) does that where it is installed, and our own search for envelopes elsewhere.
"""

import io
from contextlib import redirect_stdout
from functools import cache
from typing import Any

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.envelopes import find_fragment_envelopes
from gpusearch.proteoforms.spectrum import Centroids, merge_close

_SPLIT_PEAK_PPM = 12.0  # scans that were summed leave one peak as several; isotopes lie further apart
_FEWEST_PEAKS = 3
_MOST_PEAKS = 50_000
_MZ_RANGE = (50.0, 20_000.0)
_TALLEST_INTENSITY = 1e6


def clean_centroids(mz: Array, intensity: Array) -> Centroids | None:
    """Return the peaks that are worth deconvolving, with split ones joined, or None if they are too few."""
    inside = (mz >= _MZ_RANGE[0]) & (mz <= _MZ_RANGE[1])
    mz, intensity = merge_close(mz[inside], intensity[inside], mz[inside] * _SPLIT_PEAK_PPM / 1e6)
    if len(mz) < _FEWEST_PEAKS:
        return None
    strongest = np.sort(np.argsort(-intensity, kind="stable")[:_MOST_PEAKS])
    return Centroids(mz[strongest], intensity[strongest] * (_TALLEST_INTENSITY / intensity.max()))


def deconvolve(peaks: Centroids, precursor_charge: int) -> tuple[Array, Array]:
    """Return the ascending monoisotopic masses of the isotope envelopes, and their intensities."""
    if (isodec := _isodec()) is None:
        own = find_fragment_envelopes(peaks, precursor_charge)
        return own.mass_da, own.intensity
    with redirect_stdout(io.StringIO()):  # it prints a line for each spectrum
        envelopes = isodec.process_spectrum(np.column_stack(peaks))
    found = sorted((float(each.monoiso), float(each.matchedintensity)) for each in envelopes.peaks)
    masses, summed = np.array([pair for pair in found if pair[0] > 0 and pair[1] > 0]).reshape(-1, 2).T
    return masses, summed


def deconvolution_method() -> str:
    return "IsoDec" if _isodec() else "gpusearch's own method, since IsoDec is not available"


@cache
def _isodec() -> Any:
    try:
        from isodec import IsoDecWrapper

        return IsoDecWrapper()
    except (ImportError, OSError):  # OSError: its compiled library does not suit this system
        return None
