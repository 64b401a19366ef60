"""Looks seeds up in the database, and extends each hit along it."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import NO_SCORE, Best, Ions, Shapes
from gpusearch.backends.cpu.best import empty_best, offer, sequence_key
from gpusearch.backends.cpu.lattice import (
    FLOOR,
    Changes,
    Grid,
    Lattice,
    Readings,
    empty_lattice,
    end_points,
    fill_lattice,
    terminal_at,
)
from gpusearch.backends.cpu.seeds import LETTER_BITS
from gpusearch.backends.cpu.vectors import prefetch
from gpusearch.chemistry.masses import CODE_MASK, CODES
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64
from gpusearch.database.words import BASE, DIGIT, WORD_LENGTH, WordIndex

SEED_BITS = 10  # no more seeds than fit
MOST_STEPS = 40
# Hits of one key count once, at the first place, which is a target's. So a key must see enough residues that
# only true repeats share it, or decoys would lose their hits to chance twins among the targets.
KEY_FLANK = 8

_LOOK_AHEAD = 24


class Effort(NamedTuple):
    """Where extension gives up, in points."""

    least_flanks: int  # a hit must score this much after one step to each side
    drop: int  # a side stops this far below its best
    least_score: int
    unseen: int  # as in `seeds`
    end_bonus: int  # for reaching the peptide's end, which a stretch that stops short has not shown


def extend(
    ions: Ions, shapes: Shapes, readings: Readings, grid: Grid, changes: Changes, seeds: Best,
    index: WordIndex, effort: Effort, top: int,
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
    best = empty_best(len(readings.query), top)

    def walk(first: int, last: int) -> None:
        lattice = empty_lattice(readings, grid)
        room = np.empty(lattice.gain.shape, np.uint8), np.zeros((2, CODES), np.int32), np.empty(2, np.int64)
        _extend(first, last, ions, shapes, readings, grid, changes, seeds, index, effort, lattice, room, best)

    in_threads(walk, len(readings.query))
    return best


@inline
def _step(
    lattice: Lattice,
    leading: Array,
    grid: Grid,
    changes: Changes,
    miss: int,
    unseen: int,
    side: int,
    point: int,
    code: int,
) -> tuple[int, int]:
    """The better letter and its gain. `leading` remembers 1 + the letter that gives a point's best."""
    best, at = lattice.best, uint64(point)
    if leading[side, at] == 0:
        highest = 2 * FLOOR
        leading[side, at] = 1
        for letter in range(len(grid.steps)):
            if (
                point >= grid.steps[letter]
                and best[side, point - grid.steps[letter]] + grid.prior[letter] > highest
            ):
                highest, leading[side, at] = (
                    best[side, point - grid.steps[letter]] + grid.prior[letter],
                    letter + 1,
                )
    letter, kept = int64(leading[side, at] - 1), int64(changes.kept[code])
    onward, other = point - grid.steps[letter], point - grid.steps[kept]
    value = best[side, uint64(max(onward, 0))] + changes.replace[code, letter] if onward >= 0 else 2 * FLOOR
    own = (
        best[side, uint64(max(other, 0))] + changes.replace[code, kept]
        if kept >= 0 and other >= 0
        else 3 * FLOOR
    )
    if own >= value:
        letter, value, onward = kept, own, other
    value -= unseen * (lattice.gain[side, uint64(max(onward, 0))] == miss)
    return letter, value - best[side, at] + lattice.gain[side, at]


@inline
def _walk(
    lattice: Lattice, leading: Array, grid: Grid, changes: Changes, effort: Effort, residues: Array,
    slack: int, miss: int, side: int, point: int, at: int,
) -> tuple[int, int]:  # fmt: skip
    """The side's score, and how many residues it covers. `at` is the first database residue to take."""
    direction = 1 if side else -1
    total = highest = covered = 0
    if terminal_at(grid, side, point, slack) >= 0:
        code = residues[at - direction] & CODE_MASK
        return max(
            effort.end_bonus + end_points(changes, residues, side, at, grid.code[changes.kept[code]]), 0
        ), 0
    for taken in range(1, MOST_STEPS + 1):
        code = uint64(residues[uint64(at)] & CODE_MASK)
        if code == 0:
            break
        letter, gained = _step(lattice, leading, grid, changes, miss, effort.unseen, side, point, code)
        total += gained
        if total < highest - effort.drop:
            break
        point, at = point - grid.steps[letter], at + direction
        is_end = terminal_at(grid, side, point, slack) >= 0
        if is_end:
            total += effort.end_bonus + end_points(changes, residues, side, at, grid.code[letter])
        if total > highest:
            highest, covered = total, taken
        if is_end:
            break
    return highest, covered


@hot
def _extend(
    first: int, last: int, ions: Ions, shapes: Shapes, readings: Readings, grid: Grid, changes: Changes,
    seeds: Best, index: WordIndex, effort: Effort, lattice: Lattice, room: tuple[Array, ...], best: Best,
) -> None:  # fmt: skip
    leading, first_gain, points = room
    for reading in range(first, last):
        size, slack = fill_lattice(ions, shapes, readings, reading, grid, lattice), readings.slack[reading]
        leading[:, :size] = 0
        for seed in range(seeds.score.shape[1]):
            if seeds.score[reading, seed] == NO_SCORE:
                break
            word, end, base = 0, seeds.place[reading, seed], int64(seeds.score[reading, seed])
            for place in range(WORD_LENGTH - 1, -1, -1):
                letter = seeds.detail[reading, seed] >> place * LETTER_BITS & (1 << LETTER_BITS) - 1
                word, end = word * BASE + DIGIT[grid.code[letter]], end + grid.steps[letter]
                base += changes.replace[grid.code[letter], letter] - grid.prior[letter]
            points[0], points[1] = seeds.place[reading, seed], size - 1 - end
            for side in range(2):
                is_end = terminal_at(grid, side, points[side], slack) >= 0
                for code in range(1, 27):
                    gained = _step(
                        lattice,
                        leading,
                        grid,
                        changes,
                        shapes.miss,
                        effort.unseen,
                        side,
                        points[side],
                        uint64(code),
                    )[1]
                    first_gain[side, code] = 0 if is_end else gained
            for hit in range(uint64(index.first[word]), uint64(index.first[word + 1])):
                prefetch(
                    index.residues, index.start[min(hit + uint64(_LOOK_AHEAD), uint64(len(index.start) - 1))]
                )
                flanks = uint64(index.flanks[hit])
                before, after = flanks // uint64(CODES), flanks % uint64(CODES)
                if base + first_gain[0, before] + first_gain[1, after] < effort.least_flanks:
                    continue
                start = int64(index.start[hit])
                score, begin, length = base, start, WORD_LENGTH
                for side in range(2):
                    at = start + WORD_LENGTH if side else start - 1
                    gained, covered = _walk(
                        lattice,
                        leading,
                        grid,
                        changes,
                        effort,
                        index.residues,
                        slack,
                        shapes.miss,
                        side,
                        points[side],
                        at,
                    )
                    score, begin, length = score + gained, begin - covered * (1 - side), length + covered
                if score >= max(best.score[reading, -1], effort.least_score):
                    key = sequence_key(index.residues, begin - KEY_FLANK, length + 2 * KEY_FLANK, 0)
                    offer(best, reading, score, key, start << SEED_BITS | seed, points[0])
