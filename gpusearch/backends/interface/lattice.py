"""The mass grid, precursor hypotheses and mutation scores that `seeds`, `extend` and `align` share."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.compiled import Array, inline
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import starts_protein
from gpusearch.records import stored_as

FLOOR = -12_000
REACHED = FLOOR // 2  # a point whose best is not above this cannot be reached
STEP_SHIFT = 8


@stored_as("Grid")
class Grid(NamedTuple):
    step: int  # mass units of one step, << STEP_SHIFT
    pad: int  # room for the slack, and for terminals that lose mass
    code: Array  # uint8 for each letter
    steps: Array  # int32
    prior: Array  # int32: log P(letter)
    terminal: Array  # int32 [side, n]: where a peptide may end, in steps from the side's terminus
    terminal_points: Array  # int32 [side, n]


@stored_as("Readings")
class PrecursorHypotheses(NamedTuple):
    query: Array  # int32
    mass: Array  # int32: R
    slack: Array  # int32 steps


@stored_as("Changes")
class Changes(NamedTuple):
    """log P(y | z), in points."""

    replace: Array  # int32 [database code, letter], for a kept residue too
    kept: Array  # int32 [database code]: its own unmodified letter, or -1
    insert: int  # with the letter's prior
    delete: Array  # int32: for skipping 0, 1 or 2 database residues
    bonds: Array  # bool [code, code]: where the enzyme cuts
    nonenzymatic_end: int


def to_steps(mass: Array, grid: Grid) -> Array:
    return np.asarray(((mass.astype(np.int64) << STEP_SHIFT) + grid.step // 2) // grid.step)


@inline
def end_points(changes: Changes, residues: Array, side: int, beyond: int, code: int) -> int:
    """0 if the enzyme or the protein could end a peptide here, else `nonenzymatic_end`.

    `beyond` is the first database residue outside the peptide, and `code` its outermost residue.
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
