"""Infers the likeliest sequence tags from each spectrum."""

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.cpu.lattice import Lattice, empty_lattice, fill_lattice, shortest_letter
from gpusearch.backends.interface.best import empty_best, offer
from gpusearch.backends.interface.lattice import REACHED, Grid, PrecursorHypotheses
from gpusearch.backends.interface.seeds import GREATEST_REGRET, LETTER_BITS, TAG_SHIFT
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
    """Score each tag a_1 ... a_length, whose fragmentation sites are the grid points p_0 ... p_length.

    `cpu/lattice.py` defines gain and best.

        through(p) = best_0[p] + best_1[p] - gain[p]
        score = best_0[p_0] + sum of prior[a_i] + sum of gain at the inner sites + best_1[p_length]
                - the highest through(p) - unseen · (the number of the tag's sites with no ion)

    The score says how much worse the best sequence with this tag is than the best of all. A tag in a gap of
    the spectrum shares its probability with many others, which `unseen` allows for. Scores under
    -GREATEST_REGRET are left out. Tags start only where through(p) is above the `slack` points before it and
    no lower than the `slack` points after it.

    A tag's key is its `detail` << TAG_SHIFT | p_0 // (half the steps of the lightest alphabet entry).
    """
    best = empty_best(len(hypotheses.query), top)

    def find(first: int, last: int) -> None:
        lattice, stack = empty_lattice(hypotheses, grid), np.empty((length, 3), np.int64)
        scratch = np.empty(lattice.gain.shape, np.int16)
        _seeds(first, last, ions, shapes, hypotheses, grid, length, unseen, lattice, scratch, stack, best)

    in_threads(find, len(hypotheses.query))
    return best


@inline
def _is_local_maximum(through: Array, point: int, slack: int) -> bool:
    """Return whether `through`, by grid point, has its first maximum within `slack` of the point there."""
    for other in range(max(point - slack, 0), min(point + slack + 1, len(through))):
        if through[other] > through[point] or (through[other] == through[point] and other < point):
            return False
    return True


@inline
def _offer_tags(
    lattice: Lattice, size: int, grid: Grid, start: int, highest: int, length: int, unseen: int, miss: int,
    stack: Array, best: Best, hypothesis: int,
) -> None:  # fmt: skip
    """Offer the tags from one start to `best`, depth first.

    `stack[depth]` holds the grid point, the score so far and the next alphabet entry to try.
    """
    gain, onward, alphabet_size = lattice.gain[0], lattice.best[1], len(grid.steps)
    stretch = max(shortest_letter(grid) // 2, 1)
    stack[0, 0], stack[0, 1], stack[0, 2] = (
        start,
        lattice.best[0, start] - highest - unseen * (gain[start] == miss),
        0,
    )
    depth = 0
    while depth >= 0:
        a = stack[depth, 2]
        if a == alphabet_size:
            depth -= 1
            continue
        stack[depth, 2] += 1
        point = stack[depth, 0] + grid.steps[a]
        if point >= size:
            continue
        so_far = stack[depth, 1] + grid.prior[a] - unseen * (gain[point] == miss)
        score = so_far + onward[size - 1 - point]
        if score < max(best.score[hypothesis, -1], -GREATEST_REGRET):
            continue
        if depth + 1 < length:
            depth += 1
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = point, so_far + gain[point], 0
        else:
            tag = 0
            for level in range(length):
                tag = tag << LETTER_BITS | stack[level, 2] - 1
            offer(best, hypothesis, score, tag << TAG_SHIFT | start // stretch, start, tag)


@hot
def _seeds(
    first: int, last: int, ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses, grid: Grid,
    length: int, unseen: int, lattice: Lattice, scratch: Array, stack: Array, best: Best,
) -> None:  # fmt: skip
    """Fill `best` for the hypotheses `first:last`. `scratch` holds through(p), and its maximum by block."""
    for hypothesis in range(first, last):
        size = fill_lattice(ions, shapes, hypotheses, hypothesis, grid, lattice)
        through, block_highest = scratch[0, :size], scratch[1]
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
                    if may_enter and bar <= height <= above and _is_local_maximum(through, point, slack):
                        _offer_tags(
                            lattice, size, grid, point, int64(highest), length, unseen, shapes.miss, stack,
                            best, hypothesis,
                        )  # fmt: skip
            above = bar - 1
