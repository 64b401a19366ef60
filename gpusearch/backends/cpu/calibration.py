"""The forward pass: how well all the peptides of a precursor's mass explain a spectrum."""

import numpy as np

from gpusearch.backends.arrays import Ions, Shapes, Windows
from gpusearch.backends.interface.calibration import NODES_PER_SIDE, Calibration, Gaps
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64


def calibration(ions: Ions, shapes: Shapes, windows: Windows, gaps: Gaps) -> Calibration:
    """Z of each window, from the NODES_PER_SIDE heaviest ions of each side, each at its full height.

    The peptide's mass R is the mean of the window's centre and of the sums of prefix and suffix ions
    in the window, weighted by the square of the lesser height. Each ion, or pair that shows one break,
    is then a node at a prefix mass m_j with the evidence e_j. Since exp(e) = 1 + (exp(e) - 1), a sum
    over all peptides is a sum over the sets of nodes that they break at:

        F_0 = 1 at the origin,   F_j = (exp(e_j) - 1) · sum over i < j of F_i · G[m_j - m_i]
        Z = sum over i of F_i · G[R - m_i]

    Sums run in the order of i, with no fused multiply-add.
    """
    result = Calibration(np.zeros(len(windows.low), np.int32), np.zeros(len(windows.low)))

    def forward(first: int, last: int) -> None:
        nodes = 2 * NODES_PER_SIDE + 2
        sides = *np.empty((2, 2, NODES_PER_SIDE), np.int32), np.empty(2, np.int64)
        room = *sides, np.empty(nodes, np.int64), np.empty((nodes, 2), np.int32), np.empty(nodes)
        _calibration(first, last, ions, shapes, windows, gaps, room, result)

    in_threads(forward, len(ions.count))
    return result


@inline
def _refine(mass: Array, height: Array, counts: Array, windows: Windows, window: int, near: int) -> int:
    low, high = windows.low[window], windows.high[window]
    centre = min(max(windows.centre[window], low), high)
    # The sharper the precursor is beside the fragments, the more it weighs.
    trust = min(windows.sharpness[window] * near >> 14, 256)
    weights, pull = trust * trust + 1, 0
    top = counts[1] - 1
    for prefix in range(counts[0]):
        while top >= 0 and mass[0, prefix] + mass[1, top] > high:
            top -= 1
        suffix = top
        while suffix >= 0 and mass[0, prefix] + mass[1, suffix] >= low:
            weight = int64(min(height[0, prefix], height[1, suffix])) ** 2
            weights += weight
            pull += weight * (mass[0, prefix] + mass[1, suffix] - low)
            suffix -= 1
    return low + (pull + (trust * trust + 1) * (centre - low)) // weights


@inline
def _merge_nodes(
    mass: Array, height: Array, counts: Array, whole: int, gaps: Gaps, at: Array, points: Array
) -> int:
    """Both sides by prefix mass. An ion within `near` of the last node joins it: each side counts once."""
    nodes, prefix, suffix = 1, 0, counts[1] - 1
    at[0], near = min(gaps.origin, whole), gaps.near
    while prefix < counts[0] or suffix >= 0:
        if suffix < 0 or (prefix < counts[0] and mass[0, prefix] <= whole - mass[1, suffix]):
            side, position, value = 0, int64(mass[0, prefix]), height[0, prefix]
            prefix += 1
        else:
            side, position, value = 1, whole - mass[1, suffix], height[1, suffix]
            suffix -= 1
        if not at[0] + near < position < whole:
            continue
        if position - at[nodes - 1] > near:
            at[nodes], points[nodes, 0], points[nodes, 1] = position, 0, 0
            nodes += 1
        elif value > max(points[nodes - 1, 0], points[nodes - 1, 1]):
            at[nodes - 1] = position
        points[nodes - 1, side] = max(points[nodes - 1, side], value)
    return nodes


@hot
def _calibration(
    first: int,
    last: int,
    ions: Ions,
    shapes: Shapes,
    windows: Windows,
    gaps: Gaps,
    room: tuple[Array, ...],
    result: Calibration,
) -> None:
    mass, height, counts, at, points, forward = room
    odds, longest = gaps.odds, len(gaps.odds) - 1
    for query in range(first, last):
        for side in range(2):
            counts[side] = 0
            for ion in range(ions.count[query, side]):
                if ions.place[query, side, ion] < NODES_PER_SIDE:
                    mass[side, counts[side]] = ions.mass[query, side, ion]
                    height[side, counts[side]] = shapes.bump[ions.weight[query, side, ion], 0]
                    counts[side] += 1
        for window in range(windows.offsets[query], windows.offsets[query + 1]):
            whole = _refine(mass, height, counts, windows, window, gaps.near)
            nodes = _merge_nodes(mass, height, counts, whole, gaps, at, points)
            at[nodes] = whole
            forward[:] = 0.0
            for i in range(nodes):
                reached = forward[i] * (gaps.exp[points[i, 0] + points[i, 1]] - 1.0) if i else 1.0
                origin = at[i]
                for j in range(uint64(i + 1), uint64(nodes + 1)):
                    forward[j] += reached * odds[uint64(min((at[j] - origin) >> gaps.shift, longest))]
            result.mass[window], result.z[window] = whole, forward[nodes]
