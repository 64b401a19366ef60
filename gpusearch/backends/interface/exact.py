"""Scores every database peptide of a query's mass."""

from gpusearch.backends.arrays import Best, Ions, Shapes, Windows
from gpusearch.backends.kernel import Kernel
from gpusearch.database.digestion import (
    PeptideIndex,
)


@Kernel
def exact(ions: Ions, shapes: Shapes, windows: Windows, index: PeptideIndex, top: int) -> Best:
    """Return the `top` best peptidoforms of the index for each query, among those in its precursor windows.

    In the result, `place` is the peptidoform's `span`, and `detail` is its `marks`.
    """
