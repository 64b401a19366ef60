"""The odds that some sequence of residues fills the mass gap between two ions, for the forward pass."""

from functools import lru_cache

import numpy as np

from gpusearch.backends.interface.calibration import Gaps
from gpusearch.chemistry.masses import UNITS_PER_DA, to_units
from gpusearch.compiled import Array, jit
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.instrument import MISS_NATS
from gpusearch.spectra.preprocess import HIGHEST_MZ, POINTS_PER_NAT

_FINE_SHIFT = 8
_UNKNOWN_MASS_SHARE = 1e-3  # a gap that no residues fit may still hold an unknown modification
_FLOOR = 1e-37


def gap_odds(alphabet: Alphabet, fragment_sd_da: float) -> Gaps:
    # Both ends of a gap are measured, so its error is larger than that of one fragment.
    gap_sd_da = max(fragment_sd_da * 1.5, 0.008)
    shift = int(np.clip(np.log2(gap_sd_da * UNITS_PER_DA), 9, 13))
    per_bin = 1 << shift - _FINE_SHIFT
    exact = _by_mass(tuple(alphabet.mass_da), tuple(alphabet.frequency)).reshape(-1, per_bin) @ np.ones(
        per_bin
    )
    bins_per_da = UNITS_PER_DA >> shift
    width = int(3 * gap_sd_da * bins_per_da) + 1
    odds = np.convolve(
        exact, np.exp(-0.5 * (np.arange(-width, width + 1) / (gap_sd_da * bins_per_da)) ** 2), "same"
    )
    by_da = odds.reshape(-1, bins_per_da)
    by_da += _UNKNOWN_MASS_SHARE * by_da.mean(axis=1, keepdims=True) + _FLOOR
    exp = np.exp(np.arange(512) / POINTS_PER_NAT)
    return Gaps(
        odds.astype(np.float32), shift, int(to_units(2 * gap_sd_da)), int(to_units(alphabet.nterm_da)), exp
    )


@lru_cache(maxsize=1)
def _by_mass(masses_da: tuple[float, ...], frequency: tuple[float, ...]) -> Array:
    steps = np.rint(np.array(masses_da) * (UNITS_PER_DA >> _FINE_SHIFT)).astype(np.int64)
    odds = np.zeros(HIGHEST_MZ * UNITS_PER_DA >> _FINE_SHIFT)
    _extend(odds, steps, np.array(frequency) * np.exp(MISS_NATS), int(steps.min()))
    return odds


@jit
def _extend(odds: Array, steps: Array, weights: Array, block: int) -> None:
    odds[0] = 1.0
    for start in range(0, len(odds), block):
        for entry in range(len(steps)):
            source, target = odds[start : start + block], odds[start + steps[entry] :]
            for at in range(min(len(source), len(target))):
                target[at] += weights[entry] * source[at]
    odds[0] = 0.0
