"""The dense tables that `seeds`, `extend` and `align` walk on.

A precursor hypothesis is a query with one peptide mass R. Its prefix masses lie on a grid, whose points run
from -pad to R + pad steps. Side 0 counts points from the N terminus and side 1 from the C terminus, so that
both walk towards 0: point p of one side is point size - 1 - p of the other. A *terminal* is a point at which
a peptide may end, with or without a terminal modification.

    gain[p]  = miss + E_0[mass(p)] + E_1[R - mass(p)], or 0 within `slack` of a terminal of either side
    best[p]  = gain[p] + max(points of a terminal of this side within slack of p,
                             max over alphabet entries a of best[p - steps[a]] + prior[a])

So best[p] is the score of the best sequence from the terminus up to p, with no database. Where the maximum is
not above REACHED, best[p] is FLOOR.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Ions, Shapes
from gpusearch.backends.cpu.tables import error_steps
from gpusearch.backends.cpu.vectors import LANES, WIDE_LANES, aligned_vectors, load_wide, max_plus, store_wide
from gpusearch.backends.interface.lattice import (
    FLOOR,
    REACHED,
    STEP_SHIFT,
    Grid,
    PrecursorHypotheses,
    to_steps,
)
from gpusearch.compiled import Array, hot, inline, int64, uint64

_BLOCK = 4096  # points


class Lattice(NamedTuple):
    gain: Array  # int16 [side, point]
    best: Array  # int16 [side, point]
    by_steps: Array  # the alphabet entries, from the lightest


def empty_lattice(hypotheses: PrecursorHypotheses, grid: Grid) -> Lattice:
    """Allocate tables that are large enough for each of the hypotheses."""
    size = int(to_steps(hypotheses.mass, grid).max(initial=0)) + 2 * grid.pad + 1
    gain, best = aligned_vectors(4 * -(-size // (LANES // 2)), 0).view(np.int16).reshape(2, 2, -1)
    return Lattice(gain, best, np.argsort(grid.steps))


@hot
def fill_lattice(
    ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses, hypothesis: int, grid: Grid, lattice: Lattice
) -> int:
    """Compute gain and best for one hypothesis, and return the number of its grid points."""
    query, slack = hypotheses.query[hypothesis], hypotheses.slack[hypothesis]
    R = int64(hypotheses.mass[hypothesis])
    size = ((R << STEP_SHIFT) + grid.step // 2) // grid.step + 2 * grid.pad + 1
    gain, best = lattice.gain, lattice.best
    for side in range(2):
        gains, bests = gain[side], best[side]
        for at in range(uint64(size)):
            gains[at], bests[at] = shapes.miss, FLOOR
    table = best[0]  # holds E_side for now, at the points that have ions
    for side in range(2):
        for is_adding in (False, True):
            for ion in range(ions.count[query, side]):
                mass, spread = int64(ions.mass[query, side, ion]), ions.spread[query, side, ion]
                mass, reach = R - mass if side else mass, shapes.reach[spread]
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
    """Return the number of steps of the lightest alphabet entry."""
    shortest = grid.steps[0]
    for steps in grid.steps:
        shortest = min(shortest, steps)
    return shortest


@inline
def _sweep(gain: Array, best: Array, grid: Grid, by_steps: Array) -> None:
    """Compute one side's `best`, by grid point, in place. It comes with the terminals' points.

    No alphabet entry is shorter than a block, so a block depends only on earlier blocks, and vectorises.
    Entries of similar mass go together, since they read the same points, which are then in the nearest cache.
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
    """Return the first of the side's terminals within `slack` of the point, or -1."""
    for terminal in range(grid.terminal.shape[1]):
        if abs(point - grid.pad - grid.terminal[side, terminal]) <= slack:
            return terminal
    return -1
