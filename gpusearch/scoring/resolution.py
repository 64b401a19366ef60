"""Tells from the peaks alone whether fragments were measured at high resolution.

At high resolution, strong peaks that lie about a residue, a neutral loss or an isotope apart lie exactly that
far apart, and some peaks lie closer together than an ion trap can resolve.
"""

from functools import cache

import numpy as np

from gpusearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, RESIDUE_MASS, UNITS_PER_DA, WATER
from gpusearch.compiled import Array
from gpusearch.spectra.preprocess import StoredPeaks
from gpusearch.spectra.stored import SpectrumSource, sample_rows

_SAMPLE, _SPECTRA_AT_ONCE, _STRONG_PEAKS = 600, 4096, 40
_ISOTOPE_DA = 1.003
_STEPS_DA = [_ISOTOPE_DA, AMMONIA, WATER, CARBON_MONOXIDE, *(RESIDUE_MASS[one] for one in "ADEFGLNPQSTVY")]
_BIN_SHIFT = 6
# The log odds of high resolution, in tenths of a nat, for a distance that misses a step by up to so many Da.
# They were counted on four Orbitrap and Q-TOF runs and four ion-trap runs.
_EVIDENCE_BY_ERROR_DA = {0.008: 15, 0.025: 6, 0.05: 3, 0.1: -8, 0.3: -19}
_UNRESOLVED_DA, _CLOSE_PAIR_EVIDENCE, _MOST_CLOSE_PAIRS = 0.15, 80, 4
_CLEAR = 200
# A sharp spectrum is often still identified with a wide tolerance, but a coarse one never with a narrow one.
_HIGH_IN_A_MIXTURE = 80
_FEWEST_OF_A_KIND, _LEAST_SHARE_OF_A_KIND = 5, 0.015


def is_high_resolution(spectra: SpectrumSource, rows: Array) -> bool:
    """Whether most of these spectra have sharp fragments."""
    return _is_mostly_high(_evidence_of_sample(spectra, rows))


def has_high_resolution(spectra: SpectrumSource, rows: Array) -> Array:
    """Return a flag for each row. They all get the same one, unless both kinds are clearly among them."""
    evidence = _evidence_of_sample(spectra, rows)
    if not (_stands_apart(evidence) and _stands_apart(-evidence)):
        return np.full(len(rows), _is_mostly_high(evidence))
    parts = np.split(rows, range(_SPECTRA_AT_ONCE, len(rows), _SPECTRA_AT_ONCE))
    return np.concatenate([_evidence(spectra.take(part).peaks) > _HIGH_IN_A_MIXTURE for part in parts])


def _is_mostly_high(evidence: Array) -> bool:
    return bool(np.clip(evidence, -_CLEAR, _CLEAR).sum() >= 0)


def _stands_apart(evidence: Array) -> bool:
    """Whether the spectra with clear evidence are a group of their own, and not the tail of the others."""
    clear = int(np.sum(evidence >= _CLEAR))
    nearly = int(np.sum(evidence >= _CLEAR // 2)) - clear
    return clear >= max(_FEWEST_OF_A_KIND, _LEAST_SHARE_OF_A_KIND * len(evidence), 2 * nearly)


def _evidence_of_sample(spectra: SpectrumSource, rows: Array) -> Array:
    """The sample has one spectrum for each precursor m/z, since repeats tell nothing new."""
    rows = rows[np.argsort(spectra.content_key[rows], kind="stable")]
    _, first = np.unique(spectra.content_key[rows] >> np.uint64(32), return_index=True)
    return _evidence(spectra.take(sample_rows(spectra, rows[first], _SAMPLE)).peaks)


def _evidence(peaks: StoredPeaks) -> Array:
    """Return each spectrum's log odds of high resolution, in tenths of a nat."""
    count = len(peaks.offsets) - 1
    spectrum = np.repeat(np.arange(count), np.diff(peaks.offsets))
    rank = np.arange(len(spectrum)) - peaks.offsets[spectrum]
    by_height = peaks.mz[np.argsort((spectrum << 16) - peaks.height, kind="stable")]
    is_strong = rank < _STRONG_PEAKS
    # The empty columns lie far from every peak and from each other.
    strong = np.tile(np.arange(-_STRONG_PEAKS, 0, dtype=np.int32) * 200 * UNITS_PER_DA, (count, 1))
    strong[spectrum[is_strong], rank[is_strong]] = by_height[is_strong]
    one, other = np.triu_indices(_STRONG_PEAKS, 1)
    steps = _evidence_by_distance().take(np.abs(strong[:, one] - strong[:, other]) >> _BIN_SHIFT, mode="clip")
    is_close = (np.diff(peaks.mz, prepend=0) < _UNRESOLVED_DA * UNITS_PER_DA) & (rank > 0)
    close_pairs = np.minimum(np.bincount(spectrum[is_close], minlength=count), _MOST_CLOSE_PAIRS)
    return np.asarray(steps.sum(axis=1) + _CLOSE_PAIR_EVIDENCE * close_pairs)


@cache
def _evidence_by_distance() -> Array:
    bins_per_da = UNITS_PER_DA >> _BIN_SHIFT
    table = np.zeros(round((max(_STEPS_DA) + 1) * bins_per_da), np.int8)
    for error_da, evidence in reversed(_EVIDENCE_BY_ERROR_DA.items()):
        for step_da in _STEPS_DA:
            low, high = (round((step_da + side * error_da) * bins_per_da) for side in (-1, 1))
            table[low:high] = evidence
    return table
