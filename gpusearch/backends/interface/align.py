"""Aligns spectra to database segments, and reconstructs the peptides."""

from typing import NamedTuple

from gpusearch.backends.arrays import Ions, Shapes
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array


class Anchors(NamedTuple):
    """An anchor pairs a fragmentation site, at a grid point of side 0, with the segment's next residue."""

    hypothesis: Array  # int32, ascending
    point: Array  # int32
    residue: Array  # int32
    segments: Array  # uint8 [anchor, residue], with flags; the first two and last two columns are separators


class Beam(NamedTuple):
    width: int
    drop: int  # points below a step's best state at which the others are given up
    keep: int  # paths for each side; with 1, states at the same point and residue are merged
    max_length: int


class Halves(NamedTuple):
    """The paths of each [anchor, side, path], by falling score. Their steps run outwards from the anchor."""

    score: Array  # int32, or NO_SCORE; side 0 includes the gain at the anchor
    length: Array  # uint8
    terminal: Array  # uint8
    letters: Array  # uint8 [anchor, side, path, step]: alphabet entries
    moves: Array  # uint8: 0 for an insertion, else 1 + the number of database residues skipped


@Kernel
def align(
    ions: Ions,
    shapes: Shapes,
    hypotheses: PrecursorHypotheses,
    grid: Grid,
    changes: Changes,
    anchors: Anchors,
    beam: Beam,
) -> Halves:
    """Return the best peptide halves on each side of each anchor, found by a beam search.

    A half is a sequence of alphabet entries from the anchor to a terminus of the peptide. Its score is the
    fragment evidence of the spectrum plus the log probability, from `changes`, that the database segment
    turned into it. A GPU takes a beam of up to 256 states.
    """
