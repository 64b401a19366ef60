"""Predicts the retention of peptides with a small convolutional network, in integers."""

from typing import NamedTuple

from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array

HIDDEN_UNITS = 64
NEIGHBOURS = 4  # the convolution reads this many residues on either side
END_DISTANCES = 16  # distances from a terminus that are told apart
LENGTH_CLASSES = 48  # peptide lengths that are told apart
OUTSIDE_TOKEN = 0  # stands beyond the peptide's ends
DENSE_SHIFT = 9  # the dense layers' weights are integers of 1/512
# Within these limits, the sum at a position fits in an int16, and every other sum in an int32.
LARGEST_TABLE_VALUE = 32767 // (2 * NEIGHBOURS + 4)
LARGEST_ACTIVATION = 16383
LARGEST_DENSE_WEIGHT = 1023


class RetentionNetwork(NamedTuple):
    """All are int16, with HIDDEN_UNITS as the last dimension."""

    window: Array  # [2 · NEIGHBOURS + 1, token, unit]; this and the next three are within LARGEST_TABLE_VALUE
    from_start: Array  # [END_DISTANCES, unit]
    from_end: Array  # [END_DISTANCES, unit]
    by_length: Array  # [LENGTH_CLASSES, unit]
    dense: Array  # [hidden unit, unit]; this, `output` and `direct` are within LARGEST_DENSE_WEIGHT
    bias: Array
    output: Array
    direct: Array


@Kernel
def retention(tokens: Array, length: Array, network: RetentionNetwork) -> Array:
    """Return the network's int32 result for each peptide.

    `tokens` is uint8 [peptide, position]. Position 0 is the N terminus, and positions 1 to the int32
    `length` are the residues; the rest of a row is not read.
    """
