"""The mass grid, precursor hypotheses and mutation scores that `seeds`, `extend` and `align` share."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.compiled import Array, inline
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import starts_protein
from gpusearch.records import stored_as

FLOOR = -12_000  # the score of a grid point that no sequence reaches
REACHED = FLOOR // 2  # a point whose best is not above this cannot be reached
STEP_SHIFT = 8


@stored_as("Grid")
class Grid(NamedTuple):
    """The grid of prefix masses, and the alphabet whose entries step along it."""

    step: int  # mass units of one step, << STEP_SHIFT
    pad: int  # room for the slack, and for terminals that lose mass
    code: Array  # uint8: the residue code of each alphabet entry
    steps: Array  # int32: its mass, in steps
    prior: Array  # int32: its log probability, in points
    terminal: Array  # int32 [side, n]: where a peptide may end, in steps from the side's terminus
    terminal_points: Array  # int32 [side, n]


@stored_as("Readings")
class PrecursorHypotheses(NamedTuple):
    """Each hypothesis is a query with one peptide mass, from one charge and isotope error."""

    query: Array  # int32
    mass: Array  # int32: R
    slack: Array  # int32: how many steps from a terminal a path may end


@stored_as("Changes")
class Changes(NamedTuple):
    """The log probability, in points, that a database sequence z turned into the peptide y."""

    replace: Array  # int32 [database code, alphabet entry], for a kept residue too
    kept: Array  # int32 [database code]: its own unmodified alphabet entry, or -1
    insert: int  # the inserted entry's prior is added to it
    delete: Array  # int32: for skipping 0, 1 or 2 database residues
    bonds: Array  # bool [code, code]: where the enzyme cuts
    nonenzymatic_end: int


def to_steps(mass: Array, grid: Grid) -> Array:
    """Round masses to whole steps of the grid."""
    return np.asarray(((mass.astype(np.int64) << STEP_SHIFT) + grid.step // 2) // grid.step)


@inline
def end_points(changes: Changes, residues: Array, side: int, beyond: int, code: int) -> int:
    """Return 0 if the enzyme or the protein could end a peptide here, and otherwise `nonenzymatic_end`.

    `beyond` indexes the first of the flagged database `residues` outside the peptide, and `code` is the
    peptide's outermost residue.
    """
    outside, inside = residues[beyond] & CODE_MASK, beyond - 1 if side else beyond + 1
    is_kept = SAME_MASS_CODE[residues[inside] & CODE_MASK] == code
    if side:
        is_site = outside == 0 or changes.bonds[code, outside] or (is_kept and residues[beyond] >= CUT)
    else:
        is_site = (
            starts_protein(residues, inside)
            or changes.bonds[outside, code]
            or (is_kept and residues[inside] >= CUT)
        )
    return 0 if is_site else changes.nonenzymatic_end
