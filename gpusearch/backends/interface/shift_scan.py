"""Finds the peptides that may explain a spectrum but for one unexpected mass."""

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array
from gpusearch.database.digestion import (
    PeptideIndex,
)

COARSE_IONS = 48
POINT_SHIFT = 2  # the scan counts in fours of points, so that a sum fits a byte
SITE_COST = 1  # for each fragmentation site
LEAST_SCORE = 12


@Kernel
def shift_scan(ions: Ions, shapes: Shapes, low: Array, high: Array, index: PeptideIndex, top: int) -> Best:
    """Return the `top` best peptidoforms of each query by a coarse score that ignores one mass shift.

    Query q is compared with all peptidoforms of a mass from `low[q]` to `high[q]`. Scores under LEAST_SCORE
    are left out. In the result, `place` is the peptidoform's `span`, and `detail` is its `marks`.
    """


def coarse_shift(shapes: Shapes) -> int:
    """Return log2 of the width of a bin of the coarse table, in mass units."""
    return max(shapes.bin_shift + 1, 11)
