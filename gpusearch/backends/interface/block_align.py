"""SPIDER II's block alignment of de novo reads to a database."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array

LETTERS = 20  # 19 residues, since I is L, and one for any other
BLOCKS = LETTERS + LETTERS**2 + LETTERS**3
PROFILE_WIDTH = 32
LONGEST_READ = 100
LONGEST_BLOCK = 8
WIDEST_BAND = 15
IMPOSSIBLE = -16000
# A step is coded 16·a + b, for a residues of the read and b of the text; these two codes are special.
START, AS_READ = 0, 255


class ReadProfiles(NamedTuple):
    """De novo reads, one after another. Every field but `offsets` has a row for each residue."""

    offsets: Array  # int32
    single: Array  # int16 [PROFILE_WIDTH]: the residue, as it was read, against each database residue
    mass: Array  # int32
    error: Array  # int16 [LONGEST_BLOCK]: the score of an error in the 1, 2... residues that end here
    row: Array  # int32 [3]: the row of `BlockScores.table` for the mass of those residues


class BlockScores(NamedTuple):
    table: Array  # int16 [rows, BLOCKS]: the best true block of a mass, against each block of the text
    letter_mass: Array  # int32 [LETTERS]
    unchanged: Array  # int32 [LETTERS]: what a database residue adds to a long block
    tolerance: int
    longest: int  # residues in a block
    gap_open: int
    gap_extend: int
    clip: int  # the score for leaving out an end of the read
    overhang: int  # the score for an end of the read that lies beyond the protein's end


class ReadPlacements(NamedTuple):
    """The pairs to align, as int32: a read, where in the text it would start, and its protein's bounds."""

    read: Array
    diagonal: Array
    low: Array
    high: Array


class BlockAlignments(NamedTuple):
    score: Array  # int32, for each pair
    offsets: Array  # int32: each pair's place in the arrays below, which are empty without `trace`
    step: Array  # uint8, for each residue: the step that ends with it; START within a block or a clipped end
    end: Array  # int32: the place in the text after that step


@Kernel
def block_align(
    reads: ReadProfiles, scores: BlockScores, text: Array, pairs: ReadPlacements, band: int, trace: bool
) -> BlockAlignments:
    """Return the score of the best alignment of each read at its placement in the database `text`.

    The alignment stays within `band` residues (at most WIDEST_BAND) of the placement's diagonal, and
    within its protein. With `trace`, its steps are returned too. A placement with no alignment above
    IMPOSSIBLE scores IMPOSSIBLE, and has no steps.
    """


def step_offsets(reads: ReadProfiles, pairs: ReadPlacements, trace: bool) -> Array:
    """Return `BlockAlignments.offsets`: a step for each residue of each read, or none without `trace`."""
    offsets = np.zeros(len(pairs.read) + 1, np.int32)
    if trace:
        np.cumsum(np.diff(reads.offsets)[pairs.read], out=offsets[1:])
    return offsets
