"""Places one unexpected mass on a peptide."""

from typing import NamedTuple

from gpusearch.backends.arrays import Ions, Pairs, Shapes, Windows
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array

NOWHERE = -1
PRIOR_SHIFT = 8


class ShiftPrior(NamedTuple):
    lowest: int  # the smallest shift allowed
    points: Array  # int16: log P(shift), by (shift - lowest) >> PRIOR_SHIFT; nothing beyond is allowed
    nowhere: int  # added for a shift that no fragment shows


class Shifted(NamedTuple):
    score: Array  # int32 for each pair; NO_SCORE where no window allows it
    window: Array  # int32
    site: Array  # int32: the residue that holds the shift, or NOWHERE


@Kernel
def shift(
    ions: Ions, shapes: Shapes, windows: Windows, window_mass: Array, pairs: Pairs, prior: ShiftPrior
) -> Shifted:
    """Return, for each pair, the best precursor window and the best residue for one mass shift.

    The shift is the window's `window_mass` less the peptide's mass. Windows that hold the unshifted
    peptide are skipped.
    """
