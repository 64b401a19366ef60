"""DTSeq's dynamic programme (Shen 2005), which grows a prefix and a suffix so that no peak counts twice."""

from typing import NamedTuple

from gpusearch.backends.arrays import Ions, Shapes
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array

LONGEST = 60  # residues
MOST_LETTERS = 256
WIDEST_BEAM = 256
MARGIN = 255  # an arc this many points behind its slab's best is dropped
UNREACHED, CEILING = -16000, 16000
FIRST, LAST, INNER = range(3)


class Steps(NamedTuple):
    """The alphabet entries allowed at each place in a peptide: place p has bounds[p]:bounds[p + 1]."""

    mass: Array  # int32, ascending within a place
    cost: Array  # int32: log P(entry) in points, plus the miss of a fragmentation site
    bounds: Array  # int32 [4], for FIRST, LAST and INNER
    scale: int  # a mass m falls in the cell (m · scale + 2^31) >> 32 of the outlook
    mirror: int  # a prefix this much heavier than a suffix explains the same peaks
    near: int  # the tolerance of that mass difference


class Targets(NamedTuple):
    """What to sequence. Each target is a query at one peptide mass."""

    query: Array  # int32
    mass: Array  # int32: R
    low: Array  # int32: a peptide's mass lies in low..high, a range narrower than any residue
    high: Array  # int32


class Paths(NamedTuple):
    score: Array  # int32 [target, k], falling; NO_SCORE where unfilled
    length: Array  # uint8 [target, k]
    letters: Array  # uint8 [target, k, LONGEST]: alphabet entries


@Kernel
def dtseq(ions: Ions, shapes: Shapes, targets: Targets, steps: Steps, beam: int, top: int) -> Paths:
    """Return the `top` best de novo sequences of each target: the best path, and its best alternatives.

    `beam`, at most WIDEST_BEAM, is the number of arcs kept in each slab of mass.
    """
