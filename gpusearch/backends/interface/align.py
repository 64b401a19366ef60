"""Aligns spectra to database segments, and reconstructs the peptides."""

from typing import NamedTuple

from gpusearch.backends.arrays import Ions, Shapes
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array


class Anchors(NamedTuple):
    """An anchor says that the peptide breaks at a point (side 0), just before a residue of the segment."""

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
    """[anchor, side, path], by falling score; letters and moves run outwards from the anchor."""

    score: Array  # int32, or NO_SCORE; side 0 includes the gain at the anchor
    length: Array  # uint8
    terminal: Array  # uint8
    letters: Array  # uint8 [anchor, side, path, step]
    moves: Array  # uint8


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
