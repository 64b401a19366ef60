"""The dense tables that seeds, extension and alignment walk on.

A *hypothesis* is a query with one peptide mass R. Its prefix masses lie on a grid, from -pad to R + pad steps.
Side 0 counts points from the N terminus and side 1 from the C terminus, so that either walks towards 0:
point p of one side is point size - 1 - p of the other.

    gain[p]  = miss + E_0[mass(p)] + E_1[R - mass(p)], or 0 within `slack` of a terminal of either side
    best[p]  = gain[p] + max(points of a terminal of this side within slack of p,
                             max over letters a of best[p - steps[a]] + prior[a])

so best is the score of the best sequence from the terminus up to p, with no database.
Where the maximum is not above REACHED, best is FLOOR.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Ions, Shapes
from gpusearch.backends.cpu.tables import error_steps
from gpusearch.backends.cpu.vectors import LANES, WIDE_LANES, aligned_vectors, load_wide, max_plus, store_wide
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.compiled import Array, hot, inline, int64, uint64
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import starts_protein
from gpusearch.records import stored_as

FLOOR = -12_000
REACHED = FLOOR // 2  # a point whose best is not above this cannot be reached
STEP_SHIFT = 8

_BLOCK = 4096  # points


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


class Lattice(NamedTuple):
    gain: Array  # int16 [side, point]
    best: Array  # int16 [side, point]
    by_steps: Array  # the letters, from the shortest


def to_steps(mass: Array, grid: Grid) -> Array:
    return np.asarray(((mass.astype(np.int64) << STEP_SHIFT) + grid.step // 2) // grid.step)


def empty_lattice(hypotheses: PrecursorHypotheses, grid: Grid) -> Lattice:
    """Room for the largest of the hypotheses."""
    size = int(to_steps(hypotheses.mass, grid).max(initial=0)) + 2 * grid.pad + 1
    gain, best = aligned_vectors(4 * -(-size // (LANES // 2)), 0).view(np.int16).reshape(2, 2, -1)
    return Lattice(gain, best, np.argsort(grid.steps))


@hot
def fill_lattice(
    ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses, hypothesis: int, grid: Grid, lattice: Lattice
) -> int:
    """Returns the number of points."""
    query, whole, slack = (
        hypotheses.query[hypothesis],
        int64(hypotheses.mass[hypothesis]),
        hypotheses.slack[hypothesis],
    )
    size = ((whole << STEP_SHIFT) + grid.step // 2) // grid.step + 2 * grid.pad + 1
    gain, best = lattice.gain, lattice.best
    for side in range(2):
        gains, bests = gain[side], best[side]
        for at in range(uint64(size)):
            gains[at], bests[at] = shapes.miss, FLOOR
    table = best[0]  # lends its room to E_side, where there are ions
    for side in range(2):
        for is_adding in (False, True):
            for ion in range(ions.count[query, side]):
                mass, spread = int64(ions.mass[query, side, ion]), ions.spread[query, side, ion]
                mass, reach = whole - mass if side else mass, shapes.reach[spread]
                first = max(-(((reach - mass) << STEP_SHIFT) // grid.step), 0)
                for at in range(first, min(((mass + reach) << STEP_SHIFT) // grid.step + 1, size - grid.pad)):
                    point = at + grid.pad
                    if is_adding:
                        gain[0, point] += max(table[point], 0)
                        gain[1, size - 1 - point], table[point] = gain[0, point], FLOOR
                    else:
                        error = error_steps((at * grid.step >> STEP_SHIFT) - mass, shapes.sharpness[spread])
                        table[point] = max(table[point], shapes.bump[ions.weight[query, side, ion], error])
    for side in range(2):
        for terminal in range(grid.terminal.shape[1]):
            centre = grid.terminal[side, terminal] + grid.pad
            for at in range(max(centre - slack, 0), min(centre + slack + 1, size)):
                gain[side, at] = gain[1 - side, size - 1 - at] = 0
                best[side, at] = max(best[side, at], grid.terminal_points[side, terminal])
    for side in range(2):
        _sweep(gain[side, :size], best[side, :size], grid, lattice.by_steps)
    return size


@inline
def shortest_letter(grid: Grid) -> int:
    shortest = grid.steps[0]
    for steps in grid.steps:
        shortest = min(shortest, steps)
    return shortest


@inline
def _sweep(gain: Array, best: Array, grid: Grid, by_steps: Array) -> None:
    """No letter is shorter than a block, so a block depends only on those before it, and vectorises.

    Letters of like length go together: they read the same points, which are then in the nearest cache.
    """
    shortest = grid.steps[by_steps[0]]
    block = min(shortest - shortest % WIDE_LANES or shortest, _BLOCK)
    for start in range(0, len(best), block):
        end = min(start + block, len(best))
        for first in range(0, len(by_steps), 4):
            last = len(by_steps) - 1
            a, b = by_steps[first], by_steps[min(first + 1, last)]
            c, d = by_steps[min(first + 2, last)], by_steps[min(first + 3, last)]
            steps = grid.steps[a], grid.steps[b], grid.steps[c], grid.steps[d]
            prior = grid.prior[a], grid.prior[b], grid.prior[c], grid.prior[d]
            together = end - max(end - max(start, steps[3]), 0) // WIDE_LANES * WIDE_LANES
            for nth in range(4):
                for at in range(uint64(max(start, steps[nth])), uint64(together)):
                    best[at] = max(best[at], np.int16(best[at - uint64(steps[nth])] + prior[nth]))
            for at in range(together, end, WIDE_LANES):
                highest = load_wide(best, at)
                for nth in range(4):
                    highest = max_plus(highest, load_wide(best, at - steps[nth]), prior[nth])
                store_wide(best, at, highest)
        target, source = best[start:end], gain[start:end]
        for at in range(uint64(end - start)):
            target[at] = (
                np.int16(target[at] + source[at]) if target[at] > np.int16(REACHED) else np.int16(FLOOR)
            )


@inline
def terminal_at(grid: Grid, side: int, point: int, slack: int) -> int:
    """The first of the side's terminals within slack of the point, or -1."""
    for terminal in range(grid.terminal.shape[1]):
        if abs(point - grid.pad - grid.terminal[side, terminal]) <= slack:
            return terminal
    return -1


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
