"""Places one unexpected mass on a peptide."""

import numpy as np

from gpusearch.backends.arrays import NO_SCORE, Ions, Pairs, Shapes, Windows
from gpusearch.backends.cpu.tables import paint, precursor_points
from gpusearch.backends.interface.shift import NOWHERE, PRIOR_SHIFT, Shifted, ShiftPrior
from gpusearch.compiled import Array, hot, in_threads, inline, int64


def shift(
    ions: Ions, shapes: Shapes, windows: Windows, window_mass: Array, pairs: Pairs, prior: ShiftPrior
) -> Shifted:
    """Try the shift d = window_mass - R on each residue of a peptide of mass R, for each window.

    With p for the prefix mass at a fragmentation site:

        before(p) = E_0[p] + E_1[R - p + d]        after(p) = E_0[p + d] + E_1[R - p]
        score(residue) = sum of before(p) over the sites ahead of the residue, and of after(p) over the rest
        score(NOWHERE) = sum of (E_0[p] + E_1[R - p]) + nowhere

    Each score also gets a miss for each site, and the priors of the shift and of the window. Of equal scores
    the first window wins, then NOWHERE, then the first residue.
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
    """Return E[mass] from one side's table, whose empty first and last bins stand for all beyond them."""
    return int64(table[min(max(mass >> bin_shift, 0), len(table) - 1)])


@hot
def _shift(
    first: int, last: int, offsets: Array, tables: Array, ions: Ions, shapes: Shapes, windows: Windows,
    window_mass: Array, pairs: Pairs, prior: ShiftPrior, best: Shifted,
) -> None:  # fmt: skip
    """Fill `best` for the queries `first:last`. Query q has the pairs `offsets[q]:offsets[q + 1]`.

    `tables` is zeroed scratch for E, as uint8 [side, bin].
    """
    step = shapes.bin_shift
    E_0, E_1 = tables[0], tables[1]
    for query in range(first, last):
        for side in range(2):
            paint(ions, query, side, shapes, tables[side], False)
        for pair in range(offsets[query], offsets[query + 1]):
            sites, R = pairs.length[pair] - 1, 0
            for residue in range(sites + 1):
                R += pairs.masses[pair, residue]
            for window in range(windows.offsets[query], windows.offsets[query + 1]):
                d = window_mass[window] - R
                at = (d - prior.lowest) >> PRIOR_SHIFT
                if windows.low[window] <= R <= windows.high[window] or not 0 <= at < len(prior.points):
                    continue
                p = plain = after = gain = best_gain = best_site = 0
                for site in range(sites):
                    p += pairs.masses[pair, site]
                    kept_prefix, kept_suffix = (
                        _at(E_0, p, step),
                        _at(E_1, R - p, step),
                    )
                    moved = _at(E_0, p + d, step) + kept_suffix
                    plain += kept_prefix + kept_suffix
                    after += moved
                    gain += kept_prefix + _at(E_1, R - p + d, step) - moved
                    if gain > best_gain:
                        best_gain, best_site = gain, site + 1
                score = after + best_gain
                if plain + prior.nowhere >= score:
                    score, best_site = plain + prior.nowhere, NOWHERE
                score += (
                    sites * shapes.miss
                    + prior.points[at]
                    + precursor_points(windows, window, window_mass[window])
                )
                if score > best.score[pair]:
                    best.score[pair], best.window[pair], best.site[pair] = score, window, best_site
        for side in range(2):
            paint(ions, query, side, shapes, tables[side], True)
