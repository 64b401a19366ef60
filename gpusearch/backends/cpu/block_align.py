"""SPIDER II's block alignment of de novo reads to a database."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpusearch.backends.interface.block_align import (
    AS_READ,
    IMPOSSIBLE,
    LETTERS,
    LONGEST_BLOCK,
    LONGEST_READ,
    WIDEST_BAND,
    BlockAlignments,
    BlockScores,
    ReadPlacements,
    ReadProfiles,
    step_offsets,
)
from gpusearch.compiled import Array, in_threads, inline, jit

_UNREACHED = -(1 << 20)
# Of steps with equal scores, the one of the higher rank wins.
_RANK_START, _RANK_AS_READ, _RANK_BLOCK = 255, 254, 253
_RANK_LONG, _RANK_DELETION, _RANK_INSERTION = 200, 20, 10
_COLUMNS = LONGEST_READ + 2 * WIDEST_BAND + LONGEST_BLOCK + 6
_BUCKETS = 1024


def block_align(
    reads: ReadProfiles, scores: BlockScores, text: Array, pairs: ReadPlacements, band: int, trace: bool
) -> BlockAlignments:
    """Align read x to text z, with H(i, j) the best score of x[:i] that ends before z[j].

        H(i, j) = max of  edge(i > 0, j = low)                                        a start
                          H(i-1, j-1) + single(i, z[j-1])                             read correctly
                          H(i-a, j-b) + error(i, a) + table(row(i, a), z[j-b:j])      a, b in 1..3
                          H(i-a, j-b) + error(i, a) + Σ unchanged(z[j-b:j])           a long block
                          H(i, j-b) + gap(b),  H(i-a, j) + gap(a)                     a, b in 1..3
        score   = max of  H(i, j) + edge(i < |x|, j = high),  over cells that are no start

    edge is 0 if no residue is left out, else `overhang` at the protein's end and `clip` within it, and
    gap(n) = gap_open + (n - 1)·gap_extend. In a long block, 3 < max(a, b) ≤ `longest`, and b is the least
    for which z[j-b:j] weighs as much as x[i-a:i], within `tolerance`. Only cells with low ≤ j ≤ high and
    |j - i - diagonal| ≤ `band` exist. Ties go to the first line, then the least a and b; at the end, to the
    least i and j.
    """
    offsets = step_offsets(reads, pairs, trace)
    score, steps = np.zeros(len(pairs.read), np.int32), offsets[-1]
    result = BlockAlignments(score, offsets, np.zeros(steps, np.uint8), np.zeros(steps, np.int32))
    in_threads(_align_pairs, len(score), *reads, *scores, text, *pairs, band, trace, *result, grain=64)
    return result


@jit
def _align_pairs(
    first: int, last: int,
    offsets: Array, single: Array, mass: Array, error: Array, row: Array,
    table: Array, letter_mass: Array, unchanged: Array, tolerance: int, longest: int,
    gap_open: int, gap_extend: int, clip: int, overhang: int,
    text: Array, read: Array, diagonal: Array, low: Array, high: Array, band: int, trace: bool,
    score: Array, steps_from: Array, step: Array, end: Array,
) -> None:  # fmt: skip
    """Align the pairs `first:last`.

    The arguments are the fields of `ReadProfiles`, `BlockScores`, `ReadPlacements` and `BlockAlignments`, in
    order. `steps_from` is `BlockAlignments.offsets`.
    """
    # Column c stands for j = diagonal - band - LONGEST_BLOCK + c, so that no step leaves the arrays.
    # Row i has cells from column i + LONGEST_BLOCK to i + width. Unsigned indices spare Numba a test.
    u = np.uint64
    width = LONGEST_BLOCK + 2 * band
    H = np.empty((LONGEST_READ + 1, _COLUMNS), np.int32)
    offers = np.empty((LONGEST_READ + 1, _COLUMNS), np.int32)  # 256·score + rank: one max settles ties too
    block = np.zeros((3, _COLUMNS), np.uint16)
    mass_to, unchanged_to = np.zeros(_COLUMNS, np.int64), np.zeros(_COLUMNS, np.int32)
    # For each bucket of masses, the columns in which a long block of such a mass ends, by their last 6 bits.
    ends_in = np.zeros(_BUCKETS, np.uint64)
    shift = 8
    while 1 << shift <= 2 * tolerance:
        shift += 1

    for pair in range(first, last):
        base = offsets[read[pair]]
        length = offsets[read[pair] + 1] - base
        origin = diagonal[pair] - band - LONGEST_BLOCK
        c_low, c_high = low[pair] - origin, high[pair] - origin
        one = two = 0
        for c in range(1, length + width + 1):
            z = text[u(origin + c - 1)] if c_low < c <= c_high else LETTERS - 1
            block[2, u(c)] = LETTERS + LETTERS**2 + two * LETTERS + z
            two, one = one * LETTERS + z, z
            block[0, u(c)], block[1, u(c)] = one, LETTERS + two
            mass_to[u(c)] = mass_to[u(c - 1)] + letter_mass[z]
            unchanged_to[u(c)] = unchanged_to[u(c - 1)] + unchanged[z]
        if longest > 3:
            for bucket in range(_BUCKETS):
                ends_in[bucket] = 0
            for c in range(LONGEST_BLOCK, length + width + 1):
                for b in range(1, longest + 1):
                    ends_in[u(mass_to[u(c)] - mass_to[u(c - b)] >> shift & _BUCKETS - 1)] |= u(1) << u(c & 63)

        top, top_i, top_c = IMPOSSIBLE, 0, 0
        for i in range(length + 1):
            at, here = u(base + i - 1), u(i)
            c_first, c_end = max(i + LONGEST_BLOCK, c_low), min(i + width, c_high) + 1
            for c in range(i, i + width + 4):
                H[here, u(c)] = _UNREACHED
                offers[here, u(c)] = (0 if i == 0 else overhang if c == c_low else clip) * 256 + _RANK_START
            for c in range(c_first, c_end if i else 0):
                value = H[u(i - 1), u(c - 1)] + single[at, block[0, u(c)]]
                offers[here, u(c)] = max(offers[here, u(c)], value * 256 + _RANK_AS_READ)

            for a in range(1, min(i, 3) + 1):
                above, r = u(i - a), u(row[at, u(a - 1)])
                price = error[at, u(a - 1)] * 256 + _RANK_BLOCK - 4 * a
                gap = (gap_open + (a - 1) * gap_extend) * 256 + _RANK_INSERTION - a
                for c in range(c_first, c_end):
                    best = (H[above, u(c - 1)] + table[r, block[0, u(c)]]) * 256 - 1
                    best = max(best, (H[above, u(c - 2)] + table[r, block[1, u(c)]]) * 256 - 2)
                    best = max(best, (H[above, u(c - 3)] + table[r, block[2, u(c)]]) * 256 - 3)
                    offers[here, u(c)] = max(offers[here, u(c)], best + price, H[above, u(c)] * 256 + gap)

            lightest = -tolerance
            for a in range(1, min(i, longest) + 1 if longest > 3 and c_first < c_end else 0):
                lightest += mass[u(base + i - a)]
                heaviest = lightest + 2 * tolerance
                found = (
                    ends_in[u(lightest >> shift & _BUCKETS - 1)]
                    | ends_in[u(heaviest >> shift & _BUCKETS - 1)]
                )
                found = found >> u(c_first & 63) | found << u(-c_first & 63)
                found &= u((1 << c_end - c_first) - 1)
                while found:
                    c = c_first + np.int64(trailing_zeros(found))  # type: ignore[assignment, call-arg]
                    found &= found - u(1)
                    b = 1
                    for shorter in range(1, longest):
                        b += mass_to[u(c)] - mass_to[u(c - shorter)] < lightest
                    fits = lightest <= mass_to[u(c)] - mass_to[u(c - b)] <= heaviest
                    if fits and max(a, b) > 3 and c - b <= i - a + width:
                        value = H[u(i - a), u(c - b)] + error[at, u(a - 1)]
                        value += unchanged_to[u(c)] - unchanged_to[u(c - b)]
                        offers[here, u(c)] = max(offers[here, u(c)], value * 256 + _RANK_LONG - 16 * a - b)

            for c in range(c_first, c_end):
                best = offers[here, u(c)]
                for b in range(1, 4):
                    value = H[here, u(c - b)] + gap_open + (b - 1) * gap_extend
                    best = max(best, value * 256 + _RANK_DELETION - b)
                H[here, u(c)], offers[here, u(c)] = best >> 8, best
                total = (best >> 8) + (0 if i == length else overhang if c == c_high else clip)
                if total > top and best & 255 != _RANK_START:
                    top, top_i, top_c = total, i, c
        score[pair] = top

        while trace and top_i > 0 and offers[top_i, top_c] & 255 != _RANK_START:
            rank = offers[top_i, top_c] & 255
            a, b = _step_of(rank)
            if a > 0:
                step[steps_from[pair] + top_i - 1] = AS_READ if rank == _RANK_AS_READ else 16 * a + b
                end[steps_from[pair] + top_i - 1] = origin + top_c
            top_i, top_c = top_i - a, top_c - b


@inline
def _step_of(rank: int) -> tuple[int, int]:
    """Return (a, b), the residues of the read and of the text that the step of this tie rank takes."""
    if rank == _RANK_AS_READ:
        return 1, 1
    if rank > _RANK_LONG:
        return (_RANK_BLOCK - rank) >> 2, (_RANK_BLOCK - rank) & 3
    if rank > _RANK_DELETION:
        return (_RANK_LONG - rank) >> 4, (_RANK_LONG - rank) & 15
    if rank > _RANK_INSERTION:
        return 0, _RANK_DELETION - rank
    return _RANK_INSERTION - rank, 0
