"""Places one unexpected mass on a peptide."""

import numpy as np

from gpusearch.backends.arrays import NO_SCORE, Ions, Pairs, Shapes, Windows
from gpusearch.backends.cpu.tables import paint, precursor_points
from gpusearch.backends.interface.shift import NOWHERE, PRIOR_SHIFT, Shifted, ShiftPrior
from gpusearch.compiled import Array, hot, in_threads, inline, int64


def shift(
    ions: Ions, shapes: Shapes, windows: Windows, window_mass: Array, pairs: Pairs, prior: ShiftPrior
) -> Shifted:
    """For a peptide of mass R, and each window that does not hold R, the shift is d = window_mass - R.

        before(p) = E_0[p] + E_1[R - p + d]        after(p) = E_0[p + d] + E_1[R - p]
        score(site) = sum of before over the breaks ahead of the site, and of after over the rest
        score(NOWHERE) = sum of (E_0[p] + E_1[R - p]) + nowhere

    To each are added a miss for each break, and the priors of the shift and of the window. Of equal
    scores the first window wins, then NOWHERE, then the first site.
    """
    count = len(pairs.query)
    best = Shifted(np.full(count, NO_SCORE, np.int32), *np.zeros((2, count), np.int32))
    if count:
        offsets = np.searchsorted(pairs.query, np.arange(len(ions.count) + 1))
        bins = (int(ions.mass.max()) + int(shapes.reach.max()) >> shapes.bin_shift) + 2

        def place(first: int, last: int) -> None:
            tables = np.zeros((2, bins), np.uint8)
            _shift(first, last, offsets, tables, ions, shapes, windows, window_mass, pairs, prior, best)

        in_threads(place, len(ions.count))
    return best


@inline
def _at(table: Array, mass: int, bin_shift: int) -> int:
    """The first and last bins are empty, and stand for all that is beyond them."""
    return int64(table[min(max(mass >> bin_shift, 0), len(table) - 1)])


@hot
def _shift(
    first: int, last: int, offsets: Array, tables: Array, ions: Ions, shapes: Shapes, windows: Windows,
    window_mass: Array, pairs: Pairs, prior: ShiftPrior, best: Shifted,
) -> None:  # fmt: skip
    step = shapes.bin_shift
    prefixes, suffixes = tables[0], tables[1]
    for query in range(first, last):
        for side in range(2):
            paint(ions, query, side, shapes, tables[side], False)
        for pair in range(offsets[query], offsets[query + 1]):
            breaks, whole = pairs.length[pair] - 1, 0
            for residue in range(breaks + 1):
                whole += pairs.masses[pair, residue]
            for window in range(windows.offsets[query], windows.offsets[query + 1]):
                delta = window_mass[window] - whole
                at = (delta - prior.lowest) >> PRIOR_SHIFT
                if windows.low[window] <= whole <= windows.high[window] or not 0 <= at < len(prior.points):
                    continue
                prefix = plain = after = gain = best_gain = best_site = 0
                for site in range(breaks):
                    prefix += pairs.masses[pair, site]
                    kept_prefix, kept_suffix = (
                        _at(prefixes, prefix, step),
                        _at(suffixes, whole - prefix, step),
                    )
                    moved = _at(prefixes, prefix + delta, step) + kept_suffix
                    plain += kept_prefix + kept_suffix
                    after += moved
                    gain += kept_prefix + _at(suffixes, whole - prefix + delta, step) - moved
                    if gain > best_gain:
                        best_gain, best_site = gain, site + 1
                score = after + best_gain
                if plain + prior.nowhere >= score:
                    score, best_site = plain + prior.nowhere, NOWHERE
                score += (
                    breaks * shapes.miss
                    + prior.points[at]
                    + precursor_points(windows, window, window_mass[window])
                )
                if score > best.score[pair]:
                    best.score[pair], best.window[pair], best.site[pair] = score, window, best_site
        for side in range(2):
            paint(ions, query, side, shapes, tables[side], True)
