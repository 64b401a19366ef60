"""Looks seeds up in the database, and extends each hit along it."""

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
    """Walk greedily from each end of each hit. With the database residue z next, the letter a gains

        step(p, z, a) = best[p - steps[a]] + replace[z, a] - (best[p] - gain[p])
                        - unseen, if the gain at p - steps[a] is just a miss

    over what the spectrum gives with no database. Of two letters, the better before `unseen` is taken: z's
    own, which wins a tie, or the first that gives best[p].

    A step to a terminal also gains end_bonus + end_points, and ends the walk; so do
    a separator, MOST_STEPS, and a fall of `drop`. A side counts up to its first highest sum, from 0:

        score = the seed's score + sum over the word of (replace[z, a] - prior[a]) + left + right

    A first step from a terminal gains 0. In the result, `key` hashes the residues covered and KEY_FLANK more
    on each side, `place` is the word's start << SEED_BITS | the seed's column, and `detail` the point where
    the word starts.
    """
    best = empty_best(len(hypotheses.query), top)

    def walk(first: int, last: int) -> None:
        lattice = empty_lattice(hypotheses, grid)
        room = (
            empty_walks(lattice),
            np.zeros(2, np.int64),
            np.zeros((2, CODES), np.int32),
            np.zeros(_SIFTED + _LOOK_AHEAD, np.int32),
        )
        _extend(
            first, last, ions, shapes, hypotheses, grid, changes, seeds, index, effort, lattice, room, best
        )

    in_threads(walk, len(hypotheses.query))
    return best


@inline
def _walk(
    walks: Walks, lattice: Lattice, grid: Grid, changes: Changes, effort: Effort, residues: Array,
    slack: int, miss: int, side: int, node: int, at: int,
) -> tuple[int, int]:  # fmt: skip
    """The side's score, and how many residues it covers. `at` is the first database residue to take."""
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
    """The node where a side's walks start, or 0 at a terminal. Fills in each code's gain there."""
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
    """Lists the hits whose flanks gain enough, with no branch."""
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
    room: tuple[Any, ...], best: Best,
) -> None:  # fmt: skip
    (walks, nodes, first_gain, starts), miss, residues = room, int64(shapes.miss), index.residues
    for hypothesis in range(first, last):
        size = fill_lattice(ions, shapes, hypotheses, hypothesis, grid, lattice)
        slack = int64(hypotheses.slack[hypothesis])
        forget(walks)
        for seed in range(seeds.score.shape[1]):
            if seeds.score[hypothesis, seed] == NO_SCORE:
                break
            word, end, base = 0, seeds.place[hypothesis, seed], int64(seeds.score[hypothesis, seed])
            for place in range(TAG_LENGTH - 1, -1, -1):
                letter = seeds.detail[hypothesis, seed] >> place * LETTER_BITS & (1 << LETTER_BITS) - 1
                word, end = word * BASE + DIGIT[grid.code[letter]], end + grid.steps[letter]
                base += changes.replace[grid.code[letter], letter] - grid.prior[letter]
            points = seeds.place[hypothesis, seed], size - 1 - end
            for hit in range(index.first[word], index.first[word + 1], _SIFTED):
                if walks.used[0] > NODES - _ROOM_FOR_SIFTED:
                    forget(walks)
                for side in range(2):
                    nodes[side] = _first_steps(
                        walks, lattice, grid, changes, effort, slack, miss, side, points[side], first_gain
                    )
                stop = min(hit + _SIFTED, index.first[word + 1])
                for nth in range(_sift(index, hit, stop, first_gain, effort.least_flanks - base, starts)):
                    prefetch(residues, starts[uint64(nth + _LOOK_AHEAD)])
                    start = int64(starts[uint64(nth)])
                    score, begin, length = base, start, TAG_LENGTH
                    for side in range(2):
                        at = start + TAG_LENGTH if side else start - 1
                        gained, covered = _walk(
                            walks,
                            lattice,
                            grid,
                            changes,
                            effort,
                            residues,
                            slack,
                            miss,
                            side,
                            nodes[side],
                            at,
                        )
                        score, begin, length = score + gained, begin - covered * (1 - side), length + covered
                    if score >= max(best.score[hypothesis, -1], effort.least_score):
                        key = sequence_key(residues, begin - KEY_FLANK, length + 2 * KEY_FLANK, 0)
                        offer(best, hypothesis, score, key, start << SEED_BITS | seed, points[0])
