"""The forward pass, which sums how well all peptides of a precursor's mass explain a spectrum."""

from typing import NamedTuple

from gpusearch.backends.arrays import Ions, Shapes, Windows
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array

NODES_PER_SIDE = 48


class Gaps(NamedTuple):
    """G[m >> shift] is the sum of P(y) · exp(miss · length) over the sequences y of a mass near m."""

    odds: Array  # float32: G; the last entry stands for all longer gaps
    shift: int
    near: int  # a prefix and a suffix ion this close belong to one fragmentation site
    origin: int  # the mass of a fixed N-terminal modification
    exp: Array  # float64: exp(points / 16), for up to two ions


class Calibration(NamedTuple):
    mass: Array  # int32 for each window: the likeliest peptide mass in it
    z: Array  # float64


@Kernel
def calibration(ions: Ions, shapes: Shapes, windows: Windows, gaps: Gaps) -> Calibration:
    """Return, for each precursor window, the likeliest peptide mass in it and the normaliser Z.

    Z is the sum, over all sequences of that mass, of the sequence's prior probability times the exponential
    of its fragment evidence. It is a float, and is summed in one order, so its bits are the same everywhere.
    """
