"""Predicts the intensities of peptides' b and y ions with a small network, and compares them with spectra.

An *amplitude* is the square root of an intensity. A *token* is a residue's code, or one of four modified
residues. The network's inputs are categories, and each category selects one row of its first layer.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Ions, Pairs, Queries, Shapes
from gpusearch.backends.kernel import HostKernel, Kernel
from gpusearch.chemistry.masses import CODES, RESIDUE_MASS, UNITS_PER_DA, by_code, code_of, to_units
from gpusearch.compiled import Array

FLANK = 4  # the residues that are read on either side of a fragmentation site
# Each input with its number of categories. The first PEPTIDE_INPUTS are the same at all sites of a peptide.
INPUTS = {
    "length": 40,
    "first token": CODES,
    "last token": CODES,
    "acetylated N terminus": 2,
    "residues before": 24,
    "residues after": 24,
    "charge and place in 16ths": 4 * 16,
    "charge and R, K, H before": 4 * 27,
    "P, acids and phosphates before": 40,
    "charge and R, K, H after": 4 * 27,
    "P, acids and phosphates after": 40,
    **{f"token {place} of the window": CODES for place in range(2 * FLANK)},
}
INPUT_COUNT, PEPTIDE_INPUTS = len(INPUTS), 4
FIRST_ROW = np.cumsum([0, *INPUTS.values()], dtype=np.int32)  # of each input; the last is the number of rows

# By residue code: the token of its modified form, and the mass that the modification adds.
MODIFIED_TOKEN = by_code({"M": 27, "S": 28, "T": 29, "Y": 30}).astype(np.int32)
MODIFICATION_UNITS = to_units(by_code({"M": 15.995, **dict.fromkeys("STY", 79.966)}))
RESIDUE_UNITS = to_units(by_code(RESIDUE_MASS))
ACETYL_UNITS, SAME_MODIFICATION_UNITS = int(to_units(42.011)), UNITS_PER_DA // 32

# Six classes of tokens are counted in one int64, with COUNT_BITS for each. Other tokens have the class -1.
COUNT_BITS = 10
TOKEN_CLASS = np.full(CODES, -1, np.int32)
TOKEN_CLASS[[*map(code_of, "RKHPDE"), *MODIFIED_TOKEN[[*map(code_of, "STY")]]]] = 0, 1, 2, 3, 4, 4, 5, 5, 5

FIRST_UNITS, SECOND_UNITS = 64, 16
WEIGHT_BITS = 8  # weights and activations are integers of 1/256
# Within these limits, the first layer's sums fit in an int16, and the others in an int32.
LARGEST_ROW_VALUE, LARGEST_WEIGHT, LARGEST_SECOND = 32767 // (INPUT_COUNT + 1), 1023, 32767
# The output is a log amplitude in sixteenths, which indexes AMPLITUDES from LOWEST_LEVEL to HIGHEST_LEVEL.
LEVEL_SHIFT, LOWEST_LEVEL, HIGHEST_LEVEL = 2 * WEIGHT_BITS - 4, -96, 64
AMPLITUDES = np.rint(512 * np.exp(np.arange(LOWEST_LEVEL, HIGHEST_LEVEL + 1) / 16)).astype(np.int32)


class IntensityNetwork(NamedTuple):
    """All are int16."""

    rows: Array  # [FIRST_ROW[-1], FIRST_UNITS]; this and `first_bias` are within LARGEST_ROW_VALUE
    first_bias: Array  # [FIRST_UNITS]
    second: Array  # [SECOND_UNITS, FIRST_UNITS]; this and `output` are within LARGEST_WEIGHT
    second_bias: Array  # [SECOND_UNITS]
    output: Array  # [side, SECOND_UNITS]


NETWORK_SHAPES = (
    (int(FIRST_ROW[-1]), FIRST_UNITS),
    (FIRST_UNITS,),
    (SECOND_UNITS, FIRST_UNITS),
    (SECOND_UNITS,),
    (2, SECOND_UNITS),
)


@Kernel
def intensity(
    ions: Ions, shapes: Shapes, queries: Queries, amplitudes: Array, pairs: Pairs, network: IntensityNetwork
) -> Array:
    """Return Σ predicted · observed, Σ predicted² and Σ observed² for each pair, as int64 [pair, 3].

    The sums are over the amplitudes of both sides of every fragmentation site. `amplitudes` is uint8
    [spectrum, peak rank]. The observed one is that of the peak that `score` matches, or 0.
    """


@HostKernel
def intensity_inputs(pairs: Pairs, charge: Array) -> Array:
    """Return the rows that `intensity` adds up, as int16 [site of each pair, input], given each charge."""


@HostKernel
def observed_amplitudes(
    ions: Ions, shapes: Shapes, queries: Queries, amplitudes: Array, pairs: Pairs
) -> Array:
    """Return the amplitudes that `intensity` observes, as uint8 [site of each pair, side]."""
