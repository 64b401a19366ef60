"""Looks sequence tags up in the database, and extends each hit along it."""

from typing import NamedTuple

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses
from gpusearch.backends.kernel import Kernel
from gpusearch.database.sequence_tags import TagIndex
from gpusearch.records import stored_as

SEED_BITS = 10  # a hypothesis has at most 2^SEED_BITS sequence tags
MOST_STEPS = 40  # residues on each side of a tag
# Hits with one key count once, at the first position, which is a target's. So a key must cover so many
# residues that only true repeats share it, or decoys would lose hits to chance matches among the targets.
KEY_FLANK = 8


@stored_as("Effort")
class Effort(NamedTuple):
    """The thresholds at which extension gives up, and its bonuses, in points."""

    least_flanks: int  # a hit must score this much after one step to each side
    drop: int  # a side stops this far below its best
    least_score: int
    unseen: int  # the penalty for a fragmentation site with no ion
    end_bonus: int  # for reaching the peptide's terminus, which confirms the precursor mass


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
