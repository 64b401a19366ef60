"""Looks sequence tags up in the database, and extends each hit along it."""

from typing import Any

import numpy as np

from gpusearch.backends.arrays import NO_SCORE, Best, Ions, Shapes
from gpusearch.backends.cpu.lattice import Lattice, empty_lattice, fill_lattice, terminal_at
from gpusearch.backends.cpu.vectors import prefetch
from gpusearch.backends.cpu.walks import NODE_BITS, NODES, Walks, empty_walks, forget, learn_move, node_of
from gpusearch.backends.interface.best import empty_best, offer, sequence_key
from gpusearch.backends.interface.extend import KEY_FLANK, MOST_STEPS, SEED_BITS, Effort
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses, end_points
from gpusearch.backends.interface.seeds import LETTER_BITS
from gpusearch.chemistry.masses import CODE_MASK, CODES
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64
from gpusearch.database.sequence_tags import BASE, DIGIT, TAG_LENGTH, TagIndex

_LOOK_AHEAD = 12
_SIFTED = 96  # hits at a time
_ROOM_FOR_SIFTED = 2 * (MOST_STEPS * _SIFTED + CODES)  # the most nodes that they can add


def extend(
    ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses, grid: Grid, changes: Changes, seeds: Best,
    index: TagIndex, effort: Effort, top: int,
) -> Best:  # fmt: skip
    """Walk greedily from each end of each hit.

    At the grid point p, with the database residue z next, the alphabet entry a gains

        step(p, z, a) = best[p - steps[a]] + replace[z, a] - (best[p] - gain[p])
                        - unseen, if no ion lies at p - steps[a]

    over what the spectrum gives with no database. `cpu/lattice.py` defines gain and best. Two entries are
    tried: z's own, and the first that gives best[p]. The better before `unseen` is taken, and z's own wins a
    tie.

    A step to a terminal also gains end_bonus + end_points, and ends the walk. A separator, MOST_STEPS steps
    or a fall of `drop` end it too. A first step from a terminal gains 0. Each side counts up to its first
    highest sum, from 0:

        score = the tag's score + sum over the tag of (replace[z, a] - prior[a]) + left + right
    """
    best = empty_best(len(hypotheses.query), top)

    def walk(first: int, last: int) -> None:
        lattice = empty_lattice(hypotheses, grid)
        scratch = (
            empty_walks(lattice),
            np.zeros(2, np.int64),
            np.zeros((2, CODES), np.int32),
            np.zeros(_SIFTED + _LOOK_AHEAD, np.int32),
        )
        _extend(
            first, last, ions, shapes, hypotheses, grid, changes, seeds, index, effort, lattice, scratch, best
        )

    in_threads(walk, len(hypotheses.query))
    return best


@inline
def _walk(
    walks: Walks, lattice: Lattice, grid: Grid, changes: Changes, effort: Effort, residues: Array,
    slack: int, miss: int, side: int, node: int, at: int,
) -> tuple[int, int]:  # fmt: skip
    """Return a side's score and the number of residues that it covers. `at` is the first of `residues`."""
    direction = 1 if side else -1
    total = highest = covered = 0
    if node < CODES:
        code = grid.code[changes.kept[residues[at - direction] & CODE_MASK]]
        return max(effort.end_bonus + end_points(changes, residues, side, at, code), 0), 0
    for taken in range(1, MOST_STEPS + 1):
        code = int64(residues[uint64(at)] & CODE_MASK)
        if code == 0:
            break
        move = int64(walks.moves[uint64(node), uint64(code)])
        if move == 0:
            move = learn_move(
                walks, lattice, grid, changes, miss, effort.unseen, slack, effort.drop, node, code
            )
        total += move >> NODE_BITS
        if total < highest - effort.drop:
            break
        node, at = move & NODES - 1, at + direction
        if node < CODES:
            total += effort.end_bonus + end_points(changes, residues, side, at, node)
        covered = taken if total > highest else covered
        highest = max(highest, total)
        if node < CODES:
            break
    return highest, covered


@hot
def _first_steps(
    walks: Walks, lattice: Lattice, grid: Grid, changes: Changes, effort: Effort, slack: int, miss: int,
    side: int, point: int, first_gain: Array,
) -> int:  # fmt: skip
    """Return the node at which a side's walks start, or 0 at a terminal.

    `first_gain[side, code]` gets the gain of a first step to each database residue.
    """
    node = 0 if terminal_at(grid, side, point, slack) >= 0 else node_of(walks, side, point)
    for code in range(1, 27):
        move = int64(walks.moves[node, code]) if node else 1
        if move == 0:
            move = learn_move(
                walks, lattice, grid, changes, miss, effort.unseen, slack, effort.drop, node, code
            )
        first_gain[side, code] = move >> NODE_BITS
    return node


@hot
def _sift(index: TagIndex, first: int, last: int, first_gain: Array, least: int, starts: Array) -> int:
    """Write to `starts` the positions of the hits `first:last` whose flanks gain `least`, and count them."""
    count = 0
    for hit in range(uint64(first), uint64(last)):
        flanks = uint64(index.flanks[hit])
        starts[uint64(count)] = index.start[hit]
        count += first_gain[0, flanks // uint64(CODES)] + first_gain[1, flanks % uint64(CODES)] >= least
    for nth in range(min(count, _LOOK_AHEAD)):
        prefetch(index.residues, starts[nth])
    return count


@hot
def _extend(
    first: int, last: int, ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses,
    grid: Grid, changes: Changes, seeds: Best, index: TagIndex, effort: Effort, lattice: Lattice,
    scratch: tuple[Any, ...], best: Best,
) -> None:  # fmt: skip
    """Fill `best` for the hypotheses `first:last`.

    The scratch is the `Walks`, each side's first node, first_gain[side, code], and the starts from `_sift`.
    """
    (walks, nodes, first_gain, starts), miss, residues = scratch, int64(shapes.miss), index.residues
    for hypothesis in range(first, last):
        size = fill_lattice(ions, shapes, hypotheses, hypothesis, grid, lattice)
        slack = int64(hypotheses.slack[hypothesis])
        forget(walks)
        for seed in range(seeds.score.shape[1]):
            if seeds.score[hypothesis, seed] == NO_SCORE:
                break
            tag, end, base = 0, seeds.place[hypothesis, seed], int64(seeds.score[hypothesis, seed])
            for place in range(TAG_LENGTH - 1, -1, -1):
                a = seeds.detail[hypothesis, seed] >> place * LETTER_BITS & (1 << LETTER_BITS) - 1
                tag, end = tag * BASE + DIGIT[grid.code[a]], end + grid.steps[a]
                base += changes.replace[grid.code[a], a] - grid.prior[a]
            points = seeds.place[hypothesis, seed], size - 1 - end
            for hit in range(index.first[tag], index.first[tag + 1], _SIFTED):
                if walks.used[0] > NODES - _ROOM_FOR_SIFTED:
                    forget(walks)
                for side in range(2):
                    nodes[side] = _first_steps(
                        walks, lattice, grid, changes, effort, slack, miss, side, points[side], first_gain
                    )
                stop = min(hit + _SIFTED, index.first[tag + 1])
                for nth in range(_sift(index, hit, stop, first_gain, effort.least_flanks - base, starts)):
                    prefetch(residues, starts[uint64(nth + _LOOK_AHEAD)])
                    start = int64(starts[uint64(nth)])
                    score, begin, length = base, start, TAG_LENGTH
                    for side in range(2):
                        at = start + TAG_LENGTH if side else start - 1
                        gained, covered = _walk(
                            walks, lattice, grid, changes, effort, residues, slack, miss, side, nodes[side],
                            at,
                        )  # fmt: skip
                        score, begin, length = score + gained, begin - covered * (1 - side), length + covered
                    if score >= max(best.score[hypothesis, -1], effort.least_score):
                        key = sequence_key(residues, begin - KEY_FLANK, length + 2 * KEY_FLANK, 0)
                        offer(best, hypothesis, score, key, start << SEED_BITS | seed, points[0])
