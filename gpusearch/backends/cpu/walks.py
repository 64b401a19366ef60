"""Memoises the steps of `extend`, since the thousands of walks of one hypothesis share a few paths.

A *node* is a grid point of one side. For each database code, its row of `moves` holds (the step's gain) <<
NODE_BITS | (the node reached), or 0 while that is not known. Nodes below CODES stand for a terminal that was
reached by that code.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.cpu.lattice import Lattice, terminal_at
from gpusearch.backends.interface.lattice import FLOOR, Changes, Grid
from gpusearch.chemistry.masses import CODES
from gpusearch.compiled import Array, hot, inline, int64, uint64

NODE_BITS = 14
NODES = 1 << NODE_BITS


class Walks(NamedTuple):
    node_at: Array  # int16 [side, point]; 0 for none
    place: Array  # int32 [node]: point << 1 | side
    leading: (
        Array  # int8 [node]: the alphabet entry that gives the point's best, or -1 while that is not known
    )
    moves: Array  # int32 [node, code]
    used: Array  # int64 [1]: how many nodes there are


def empty_walks(lattice: Lattice) -> Walks:
    return Walks(
        np.zeros(lattice.gain.shape, np.int16),
        np.empty(NODES, np.int32),
        np.empty(NODES, np.int8),
        np.empty((NODES, CODES), np.int32),
        np.full(1, CODES, np.int64),
    )


@inline
def forget(walks: Walks) -> None:
    """Drop all nodes."""
    for node in range(CODES, walks.used[0]):
        walks.node_at[walks.place[node] & 1, walks.place[node] >> 1] = 0
    walks.used[0] = CODES


@inline
def node_of(walks: Walks, side: int, point: int) -> int:
    """Return the node of a grid point, which is added if it is new."""
    if walks.node_at[side, point] == 0:
        node = walks.used[0]
        walks.node_at[side, point], walks.place[node], walks.leading[node] = node, point << 1 | side, -1
        for code in range(CODES):
            walks.moves[node, code] = 0
        walks.used[0] += 1
    return int64(walks.node_at[side, point])


@hot
def learn_move(
    walks: Walks, lattice: Lattice, grid: Grid, changes: Changes, miss: int, unseen: int, slack: int,
    drop: int, node: int, z: int,
) -> int:  # fmt: skip
    """Compute step(p, z, a) from a node for the database code z, and store and return the move.

    A step that loses more than `drop` ends its walk, so it gets no node of its own.
    """
    side, p = walks.place[node] & 1, int64(walks.place[node] >> 1)
    best, gain = lattice.best[side], lattice.gain[side]
    if walks.leading[node] < 0:
        highest, leading = 2 * FLOOR, 0
        for a in range(len(grid.steps)):
            value = best[uint64(max(p - grid.steps[a], 0))] + grid.prior[a]
            is_higher = (p >= grid.steps[a]) & (value > highest)
            highest, leading = value if is_higher else highest, a if is_higher else leading
        walks.leading[node] = leading
    a, kept = int64(walks.leading[node]), int64(changes.kept[z])
    onward, other = p - grid.steps[a], p - grid.steps[kept]
    value = best[onward] + changes.replace[z, a] if onward >= 0 else 2 * FLOOR
    own = best[other] + changes.replace[z, kept] if kept >= 0 and other >= 0 else 3 * FLOOR
    if own >= value:
        a, value, onward = kept, own, other
    gained = value - unseen * (gain[max(onward, 0)] == miss) - best[p] + gain[p]
    if gained < -drop or terminal_at(grid, side, onward, slack) >= 0:
        reached = int64(grid.code[a])
    else:
        reached = node_of(walks, side, onward)
    walks.moves[node, z] = gained << NODE_BITS | reached
    return int64(walks.moves[node, z])
