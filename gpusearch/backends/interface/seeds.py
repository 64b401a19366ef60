"""Infers the likeliest sequence tags from each spectrum."""

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.interface.lattice import Grid, PrecursorHypotheses
from gpusearch.backends.kernel import Kernel

LETTER_BITS = 6
TAG_SHIFT = 16
GREATEST_REGRET = 208  # points: how far a tag's best sequence may score below the best of all


@Kernel
def seeds(
    ions: Ions,
    shapes: Shapes,
    hypotheses: PrecursorHypotheses,
    grid: Grid,
    length: int,
    unseen: int,
    top: int,
) -> Best:
    """Return the `top` likeliest sequence tags of `length` residues for each precursor hypothesis.

    `unseen` is the penalty, in points, for each fragmentation site of a tag that has no ion. In the result,
    `place` is the grid point (side 0) at which the tag starts, and `detail` holds its alphabet entries,
    LETTER_BITS each, with the first in the highest bits.
    """
