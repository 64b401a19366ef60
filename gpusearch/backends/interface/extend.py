"""Looks seeds up in the database, and extends each hit along it."""

from typing import NamedTuple

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses
from gpusearch.backends.kernel import Kernel
from gpusearch.database.sequence_tags import TagIndex
from gpusearch.records import stored_as

SEED_BITS = 10  # no more seeds than fit
MOST_STEPS = 40
# Hits of one key count once, at the first place, which is a target's. So a key must see enough residues that
# only true repeats share it, or decoys would lose their hits to chance twins among the targets.
KEY_FLANK = 8


@stored_as("Effort")
class Effort(NamedTuple):
    """Where extension gives up, in points."""

    least_flanks: int  # a hit must score this much after one step to each side
    drop: int  # a side stops this far below its best
    least_score: int
    unseen: int  # as in `seeds`
    end_bonus: int  # for reaching the peptide's end, which a stretch that stops short has not shown


@Kernel
def extend(
    ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses, grid: Grid, changes: Changes, seeds: Best,
    index: TagIndex, effort: Effort, top: int,
) -> Best:  # fmt: skip
    """Return the `top` best ungapped extensions of each hypothesis's sequence tags in the database.

    `seeds` is the result of the kernel of that name. In the result, `key` hashes the residues covered and
    KEY_FLANK more on each side, `place` is (the tag's start in the chunk) << SEED_BITS | (its column in
    `seeds`), and `detail` is the grid point at which the tag starts.
    """
