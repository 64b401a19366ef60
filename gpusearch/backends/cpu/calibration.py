"""The forward pass, which sums how well all peptides of a precursor's mass explain a spectrum."""

import numpy as np

from gpusearch.backends.arrays import Ions, Shapes, Windows
from gpusearch.backends.interface.calibration import NODES_PER_SIDE, Calibration, Gaps
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64


def calibration(ions: Ions, shapes: Shapes, windows: Windows, gaps: Gaps) -> Calibration:
    """Compute Z from the NODES_PER_SIDE ions of the highest weight on each side, each at its full height.

    The peptide's mass R is the mean of the window's centre and of the sums of prefix and suffix ions in the
    window, each weighted by the square of its lesser height. Each ion, or pair of ions of one fragmentation
    site, is then a node at a prefix mass m_j with the evidence e_j. Since exp(e) = 1 + (exp(e) - 1), a sum
    over all peptides is a sum over the sets of nodes at which they have a fragmentation site:

        F_0 = 1 at the origin,   F_j = (exp(e_j) - 1) · sum over i < j of F_i · G[m_j - m_i]
        Z = sum over i of F_i · G[R - m_i]

    Sums run in the order of i, with no fused multiply-add.
    """
    result = Calibration(np.zeros(len(windows.low), np.int32), np.zeros(len(windows.low)))

    def forward(first: int, last: int) -> None:
        nodes = 2 * NODES_PER_SIDE + 2
        sides = *np.empty((2, 2, NODES_PER_SIDE), np.int32), np.empty(2, np.int64)
        scratch = *sides, np.empty(nodes, np.int64), np.empty((nodes, 2), np.int32), np.empty(nodes)
        _calibration(first, last, ions, shapes, windows, gaps, scratch, result)

    in_threads(forward, len(ions.count))
    return result


@inline
def _refine(mass: Array, height: Array, counts: Array, windows: Windows, window: int, near: int) -> int:
    """Return R. `mass` and `height` are [side, ion], by rising mass, with `counts[side]` ions set."""
    low, high = windows.low[window], windows.high[window]
    centre = min(max(windows.centre[window], low), high)
    # The more precise the precursor is, relative to the fragments, the more it weighs.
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
    mass: Array, height: Array, counts: Array, R: int, gaps: Gaps, m: Array, points: Array
) -> int:
    """Merge both sides' ions into nodes, and return their count.

    `m[node]` gets the prefix mass, and `points[node, side]` the height of the side's highest ion. An ion
    within `near` of the last node joins it.
    """
    nodes, prefix, suffix = 1, 0, counts[1] - 1
    m[0], near = min(gaps.origin, R), gaps.near
    while prefix < counts[0] or suffix >= 0:
        if suffix < 0 or (prefix < counts[0] and mass[0, prefix] <= R - mass[1, suffix]):
            side, position, value = 0, int64(mass[0, prefix]), height[0, prefix]
            prefix += 1
        else:
            side, position, value = 1, R - mass[1, suffix], height[1, suffix]
            suffix -= 1
        if not m[0] + near < position < R:
            continue
        if position - m[nodes - 1] > near:
            m[nodes], points[nodes, 0], points[nodes, 1] = position, 0, 0
            nodes += 1
        elif value > max(points[nodes - 1, 0], points[nodes - 1, 1]):
            m[nodes - 1] = position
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
    scratch: tuple[Array, ...],
    result: Calibration,
) -> None:
    """Compute R and Z for the queries `first:last`. `_refine` and `_merge_nodes` describe the scratch."""
    mass, height, counts, m, points, F = scratch
    G, longest = gaps.odds, len(gaps.odds) - 1
    for query in range(first, last):
        for side in range(2):
            counts[side] = 0
            for ion in range(ions.count[query, side]):
                if ions.place[query, side, ion] < NODES_PER_SIDE:
                    mass[side, counts[side]] = ions.mass[query, side, ion]
                    height[side, counts[side]] = shapes.bump[ions.weight[query, side, ion], 0]
                    counts[side] += 1
        for window in range(windows.offsets[query], windows.offsets[query + 1]):
            R = _refine(mass, height, counts, windows, window, gaps.near)
            nodes = _merge_nodes(mass, height, counts, R, gaps, m, points)
            m[nodes] = R
            F[:] = 0.0
            for i in range(nodes):
                F_i = F[i] * (gaps.exp[points[i, 0] + points[i, 1]] - 1.0) if i else 1.0
                m_i = m[i]
                for j in range(uint64(i + 1), uint64(nodes + 1)):
                    F[j] += F_i * G[uint64(min((m[j] - m_i) >> gaps.shift, longest))]
            result.mass[window], result.z[window] = R, F[nodes]
