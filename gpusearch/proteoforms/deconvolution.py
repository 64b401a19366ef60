"""Deconvolves centroided peaks to neutral monoisotopic masses with IsoDec (Pavek et al. 2025)."""

import io
from contextlib import redirect_stdout
from functools import cache
from typing import Any

import numpy as np

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.proteoforms.spectrum import merge_close

_SPLIT_PEAK_PPM = 12.0  # scans that were summed leave one peak as several; isotopes lie further apart
_FEWEST_PEAKS = 3
_MOST_PEAKS = 50_000
_MZ_RANGE = (50.0, 20_000.0)


def deconvolve(mz: Array, intensity: Array) -> tuple[Array, Array]:
    """Return the ascending monoisotopic masses of the isotope envelopes, and their intensities."""
    inside = (mz >= _MZ_RANGE[0]) & (mz <= _MZ_RANGE[1])
    mz, intensity = merge_close(mz[inside], intensity[inside], mz[inside] * _SPLIT_PEAK_PPM / 1e6)
    if len(mz) < _FEWEST_PEAKS:
        return np.zeros(0), np.zeros(0)
    strongest = np.sort(np.argsort(-intensity, kind="stable")[:_MOST_PEAKS])
    peaks = np.column_stack([mz, intensity * (1e6 / intensity.max())])[strongest]
    with redirect_stdout(io.StringIO()):  # it prints a line for each spectrum
        envelopes = _engine().process_spectrum(peaks)
    found = sorted((float(each.monoiso), float(each.matchedintensity)) for each in envelopes.peaks)
    masses, summed = np.array([pair for pair in found if pair[0] > 0 and pair[1] > 0]).reshape(-1, 2).T
    return masses, summed


@cache
def _engine() -> Any:
    try:
        from isodec import IsoDecWrapper

        return IsoDecWrapper()
    except ImportError as error:
        raise InputError(
            f"deconvolution needs the package isodec, which does not load here ({error}); install it, "
            "or deconvolve the spectra first and give msalign or --deconvolved"
        ) from None
