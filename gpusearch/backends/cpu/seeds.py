"""Reads the likeliest short words off each spectrum."""

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.cpu.lattice import Lattice, empty_lattice, fill_lattice, shortest_letter
from gpusearch.backends.interface.best import empty_best, offer
from gpusearch.backends.interface.lattice import REACHED, Grid, PrecursorHypotheses
from gpusearch.backends.interface.seeds import GREATEST_REGRET, LETTER_BITS, WORD_SHIFT
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64

_BLOCK = 512  # points; most blocks hold no start, and are passed over


def seeds(
    ions: Ions,
    shapes: Shapes,
    hypotheses: PrecursorHypotheses,
    grid: Grid,
    length: int,
    unseen: int,
    top: int,
) -> Best:
    """The `top` best words of `length` letters, each with the point p_0 (side 0) where it starts.

        through(p) = best_0[p] + best_1[p] - gain[p]
        score = best_0[p_0] + sum of prior[a_i] + sum of gain at the inner breaks + best_1[p_length]
                - the highest through(p) - unseen · (breaks p_0 ... p_length whose gain is just a miss)

    is how much worse than the best sequence the best one with this word is. A word in a hole of the spectrum
    shares its chance with many, which `unseen` allows for. Scores under -GREATEST_REGRET are left out.
    Words start only where through(p) is above the `slack` points before and no lower than the `slack` after.

    In the result, `place` is p_0; `detail` has the letters, the first in the highest LETTER_BITS; `key` is
    detail << WORD_SHIFT | p_0 // (the shortest letter's steps // 2).
    """
    best = empty_best(len(hypotheses.query), top)

    def find(first: int, last: int) -> None:
        lattice, stack = empty_lattice(hypotheses, grid), np.empty((length, 3), np.int64)
        room = np.empty(lattice.gain.shape, np.int16)
        _seeds(first, last, ions, shapes, hypotheses, grid, length, unseen, lattice, room, stack, best)

    in_threads(find, len(hypotheses.query))
    return best


@inline
def _is_summit(through: Array, point: int, slack: int) -> bool:
    for other in range(max(point - slack, 0), min(point + slack + 1, len(through))):
        if through[other] > through[point] or (through[other] == through[point] and other < point):
            return False
    return True


@inline
def _offer_words(
    lattice: Lattice, size: int, grid: Grid, start: int, highest: int, length: int, unseen: int, miss: int,
    stack: Array, best: Best, hypothesis: int,
) -> None:  # fmt: skip
    """Depth first; `stack` holds the point, the score so far and the next letter at each depth."""
    gain, onward, letters = lattice.gain[0], lattice.best[1], len(grid.steps)
    stretch = max(shortest_letter(grid) // 2, 1)
    stack[0, 0], stack[0, 1], stack[0, 2] = (
        start,
        lattice.best[0, start] - highest - unseen * (gain[start] == miss),
        0,
    )
    depth = 0
    while depth >= 0:
        letter = stack[depth, 2]
        if letter == letters:
            depth -= 1
            continue
        stack[depth, 2] += 1
        point = stack[depth, 0] + grid.steps[letter]
        if point >= size:
            continue
        so_far = stack[depth, 1] + grid.prior[letter] - unseen * (gain[point] == miss)
        score = so_far + onward[size - 1 - point]
        if score < max(best.score[hypothesis, -1], -GREATEST_REGRET):
            continue
        if depth + 1 < length:
            depth += 1
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = point, so_far + gain[point], 0
        else:
            word = 0
            for level in range(length):
                word = word << LETTER_BITS | stack[level, 2] - 1
            offer(best, hypothesis, score, word << WORD_SHIFT | start // stretch, start, word)


@hot
def _seeds(
    first: int, last: int, ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses, grid: Grid,
    length: int, unseen: int, lattice: Lattice, room: Array, stack: Array, best: Best,
) -> None:  # fmt: skip
    for hypothesis in range(first, last):
        size = fill_lattice(ions, shapes, hypotheses, hypothesis, grid, lattice)
        through, block_highest = room[0, :size], room[1]
        before, after, gain = lattice.best[0], lattice.best[1], lattice.gain[0]
        highest, slack = np.int16(REACHED), hypotheses.slack[hypothesis]
        for block in range(-(-size // _BLOCK)):
            highest_here = np.int16(REACHED)
            for at in range(uint64(block * _BLOCK), uint64(min((block + 1) * _BLOCK, size))):
                through[at] = before[at] + after[uint64(size - 1) - at] - gain[at]
                highest_here = max(highest_here, through[at])
            block_highest[block], highest = highest_here, max(highest, highest_here)
        if highest == REACHED:
            continue
        # The likeliest starts go first, and raise the bar for the rest.
        above = int64(highest)
        for regret in (32, GREATEST_REGRET):
            bar = int64(highest) + max(best.score[hypothesis, -1], -regret)
            for block in range(-(-size // _BLOCK)):
                if block_highest[block] < bar:
                    continue
                for point in range(block * _BLOCK, min((block + 1) * _BLOCK, size)):
                    height = through[uint64(point)]
                    may_enter = height - highest >= best.score[hypothesis, -1]
                    if may_enter and bar <= height <= above and _is_summit(through, point, slack):
                        _offer_words(
                            lattice, size, grid, point, int64(highest), length, unseen, shapes.miss, stack,
                            best, hypothesis,
                        )  # fmt: skip
            above = bar - 1
