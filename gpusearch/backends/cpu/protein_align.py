"""Aligns spectra of whole proteins to a protein database, with truncation and one mass shift."""

import numpy as np

from gpusearch.backends.interface.protein_align import (
    CHANNELS,
    ISOTOPE_UNITS,
    NO_SCORE,
    Costs,
    Ladders,
    ProteinQueries,
    keep_best,
)
from gpusearch.compiled import Array, in_threads, inline, jit

_BIN_BITS = 6
_TABLE_CELLS = 1 << 22
_WIDEST_TILE = 1024


def protein_align(queries: ProteinQueries, ladders: Ladders, costs: Costs, top: int) -> Array:
    """Score every proteoform of every protein against a tile of spectra at a time.

    With prefix masses P, a proteoform holds the residues i:j, and starts at mass S = P[i] or, for a cap on
    i <= met, S = P[i] - cap. Each window of a channel adds its weight for every k that falls in it:

        A(S), A'(S)   prefix and mirrored prefix windows that hold P[k] - S, for i < k <= n
        B(j), B'(j)   suffix and mirrored suffix windows that hold P[j] - P[k], for 0 <= k < j

    A mirrored window is an ion of the other end, taken from R: it lies on this end's diagonal if the ion
    carries the shift d = R - (P[j] - S). Less the costs of the cap and of each truncation,

        score = A + B                               if R is unknown
                A + B + bonus                       if d is an isotope error, within the tolerance
                A + B + A' + B' - cost of shift d   otherwise, if |d| <= max_shift

    Ties go to the first start (plain ones by i, then by cap and i), the smallest j and the first protein.
    """
    spectra, proteins = len(queries.precursors), len(ladders.met)
    best = np.tile(np.array([NO_SCORE, -1, 0, 0], np.int32), (spectra, top, 1))
    if not spectra or not proteins:
        return best
    rows = int(np.diff(ladders.offsets).max()) + 2 * len(ladders.caps) + 1
    tiles = -(-spectra // min(max(_TABLE_CELLS // rows, 1), _WIDEST_TILE))
    for tile in np.array_split(np.arange(spectra), tiles):
        first, last = int(tile[0]), int(tile[-1]) + 1
        index = _index_windows(queries, first, last)
        precursors, start = queries.precursors[first:last], best[first:last]
        parts = in_threads(_align_range, proteins, index, precursors, ladders, costs, rows, start)
        best[first:last] = keep_best(np.concatenate(parts, axis=1), top)
    return best


def _index_windows(queries: ProteinQueries, first: int, last: int) -> tuple[Array, Array]:
    """Index the windows of the spectra `first:last` by the mass bins that they touch.

    Return each bin's first row, and the rows (low, width, 4 · spectrum + channel, weight).
    """
    offsets = queries.offsets[CHANNELS * first : CHANNELS * last + 1]
    chosen = slice(offsets[0], offsets[-1])
    low, high = queries.low[chosen], queries.high[chosen]
    owner = np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))
    counts = (high >> _BIN_BITS) - (low >> _BIN_BITS) + 1
    window = np.repeat(np.arange(len(low)), counts)
    bins = np.arange(len(window)) - (np.cumsum(counts) - counts - (low >> _BIN_BITS))[window]
    windows = np.stack([low, high - low, owner, queries.weight[chosen]], axis=1)
    starts = np.concatenate([[0], np.cumsum(np.bincount(bins))]).astype(np.uint32)
    return starts, windows[window[np.argsort(bins, kind="stable")]]


def _align_range(
    first: int,
    last: int,
    index: tuple[Array, Array],
    precursors: Array,
    ladders: Ladders,
    costs: Costs,
    rows: int,
    empty: Array,
) -> Array:
    """Return a copy of `empty` with the best hits among the proteins `first:last`."""
    best = empty.copy()
    sums = np.zeros((rows, CHANNELS * len(precursors)), np.int16)
    highest = np.zeros(sums.shape[1], np.int16)
    starts = np.zeros((rows, 3), np.int64)
    _align(first, last, *index, precursors, *ladders, np.array(costs, np.int64), starts, sums, highest, best)
    return best


@jit
def _align(
    first: int,
    last: int,
    bins: Array,
    windows: Array,
    precursors: Array,
    offsets: Array,
    all_prefixes: Array,
    met: Array,
    cut_cost: Array,
    caps: Array,
    costs: Array,
    starts: Array,
    sums: Array,
    highest: Array,
    best: Array,
) -> None:
    """Insert the hits of the proteins `first:last` into `best[spectrum, rank, 4]`.

    `bins` and `windows` come from `_index_windows`, and `offsets` to `caps` are the fields of `Ladders`. The
    scratch is `starts[start, (i, S, cost)]`, `sums[row, 4 · spectrum + channel]` and its columns' `highest`.
    """
    for protein in range(first, last):
        prefixes = all_prefixes[offsets[protein] : offsets[protein + 1]]
        n, cut = len(prefixes) - 1, cut_cost[protein]
        count = n  # of starts: (i, S, cost)
        for i in range(n):
            starts[i, 0], starts[i, 1], starts[i, 2] = i, prefixes[i], cut if i > met[protein] else 0
        for cap in caps:
            for i in range(min(met[protein] + 1, n)):
                starts[count, 0], starts[count, 1], starts[count, 2] = i, prefixes[i] - cap, costs[0]
                count += 1
        _sum_diagonals(prefixes, starts[:count], bins, windows, sums)
        _highest_sums(sums[:n], highest)
        _pair_ends(protein, prefixes, starts[:count], cut, precursors, costs, sums, highest, best)
        for row in range(count + 1):
            for column in range(sums.shape[1]):
                sums[row, column] = 0


@jit
def _sum_diagonals(prefixes: Array, starts: Array, bins: Array, windows: Array, sums: Array) -> None:
    """Add A and A' to their start's row of `sums`, and B and B' to row j - 1. One look-up serves both."""
    n, spare = len(prefixes) - 1, len(starts)
    for start in range(len(starts)):
        for k in range(starts[start, 0] + 1, n + 1):
            mass = prefixes[k] - starts[start, 1]
            if mass >> _BIN_BITS >= len(bins) - 1:
                break
            if mass < 0:
                continue
            end_row = k - 1 if start < n else spare
            at = np.uint64(mass >> _BIN_BITS)
            for window in range(np.uint64(bins[at]), np.uint64(bins[at + np.uint64(1)])):
                column = np.uint32(windows[window, 2])
                inside = np.uint32(mass - windows[window, 0]) <= np.uint32(windows[window, 1])
                row = np.uint64(end_row if column & 2 else start)
                sums[row, column] += windows[window, 3] * inside


@jit
def _highest_sums(sums: Array, highest: Array) -> None:
    """Write the maximum of each column of `sums` to `highest`."""
    for column in range(len(highest)):
        highest[column] = 0
    for row in range(len(sums)):
        for column in range(len(highest)):
            highest[column] = max(highest[column], sums[row, column])


@jit
def _pair_ends(
    protein: int,
    prefixes: Array,
    starts: Array,
    cut: int,
    precursors: Array,
    costs: Array,
    sums: Array,
    highest: Array,
    best: Array,
) -> None:
    """Find each spectrum's best start and end in one protein, and insert the hit into `best`.

    Starts are skipped where `highest` shows that they cannot beat the best score so far.
    """
    n, top = len(prefixes) - 1, best.shape[1]
    for spectrum in range(len(precursors)):
        mass, bonus, a = precursors[spectrum, 0], precursors[spectrum, 4], CHANNELS * spectrum
        least = max(precursors[spectrum, 5], best[spectrum, top - 1, 0] + 1)
        if not mass:
            bonus = 0
        # The most that an end can add: without a shift, and with one.
        end_plain = max(sums[n - 1, a + 2], highest[a + 2] - cut) + bonus
        end_shifted = max(sums[n - 1, a + 2] + sums[n - 1, a + 3], highest[a + 2] + highest[a + 3] - cut)
        end_shifted -= costs[1]
        inner = highest[a] - cut + max(end_plain, highest[a + 1] + end_shifted)
        score, best_i, best_j = least - 1, 0, 0
        start = 0
        while start < len(starts):
            plain = sums[start, a] - starts[start, 2]
            i = starts[start, 0]
            if plain + max(end_plain, sums[start, a + 1] + end_shifted) > score:
                j = i + 1
                if mass:
                    j = max(j, _first_at_least(prefixes, starts[start, 1] + mass - costs[3]))
                while j <= n:
                    d = mass - (prefixes[j] - starts[start, 1])
                    if mass and d < -costs[3]:
                        break
                    here = plain + sums[j - 1, a + 2] - (cut if j < n else 0)
                    if mass:
                        isotope = (d + ISOTOPE_UNITS // 2) // ISOTOPE_UNITS
                        isotope = min(max(isotope, precursors[spectrum, 2]), precursors[spectrum, 3])
                        if abs(d - isotope * ISOTOPE_UNITS) <= precursors[spectrum, 1]:
                            here += bonus
                        else:
                            here += sums[start, a + 1] + sums[j - 1, a + 3] - costs[1] - (abs(d) >> costs[2])
                    if here > score:
                        score, best_i, best_j = here, i, j
                    j += 1
            start += 1
            if 2 <= start < n and inner <= score:
                start = n
        if score < least:
            continue
        rank = top - 1
        while rank and best[spectrum, rank - 1, 0] < score:
            for field in range(4):
                best[spectrum, rank, field] = best[spectrum, rank - 1, field]
            rank -= 1
        best[spectrum, rank, 0], best[spectrum, rank, 1] = score, protein
        best[spectrum, rank, 2], best[spectrum, rank, 3] = best_i, best_j


@inline
def _first_at_least(ascending: Array, value: int) -> int:
    """Return the first index whose element is at least `value`."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) >> 1
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
