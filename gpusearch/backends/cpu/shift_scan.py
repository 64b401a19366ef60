"""Finds the peptides that may explain a spectrum but for one unexpected mass."""

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.cpu.exact import next_peptidoform
from gpusearch.backends.cpu.vectors import (
    LANES,
    add_saturated,
    aligned_vectors,
    first_lane,
    greater_lanes,
    load,
    lowest,
)
from gpusearch.backends.interface.best import empty_best, offer, sequence_key
from gpusearch.backends.interface.shift_scan import (
    COARSE_IONS,
    LEAST_SCORE,
    POINT_SHIFT,
    SITE_COST,
    coarse_shift,
)
from gpusearch.chemistry.masses import CODE_MASK
from gpusearch.compiled import Array, hot, in_threads, int64, uint64
from gpusearch.database.digestion import (
    COST_SHIFT,
    INDEX_SHIFT,
    LENGTH_BITS,
    LENGTH_MASK,
    MOD_BITS,
    MOD_MASK,
    SLOT_BITS,
    SLOTS_MASK,
    PeptideIndex,
)


def shift_scan(ions: Ions, shapes: Shapes, low: Array, high: Array, index: PeptideIndex, top: int) -> Best:
    """Score the unshifted fragments: the prefixes before a shift and the suffixes after it keep their masses.

    For a peptidoform of mass R, with p for the prefix mass at a fragmentation site:

        score = min(255, sum over sites of (C_0[p] + C_1[R - p])) - SITE_COST · sites - (cost >> POINT_SHIFT)

    C is a coarse table, with bins of 2^coarse_shift(shapes). Each of the COARSE_IONS ions of the highest
    weight on a side raises the bins within half of its reach to its full height >> POINT_SHIFT.
    """
    best = empty_best(len(low), top)
    order = np.argsort(low, kind="stable")  # the queries of a vector then want the same peptides
    fixed = (order, coarse_shift(shapes), _penalties(), ions, shapes, low, high, index, best)
    in_threads(_scan, len(low), *fixed, grain=LANES)
    return best


def _penalties() -> Array:
    """Vector n holds -n in every lane."""
    vectors = aligned_vectors(129, 0)
    vectors[:] = np.repeat(-np.arange(129), LANES)
    return vectors


def _scan(
    first: int, last: int, order: Array, shift: int, penalties: Array, ions: Ions, shapes: Shapes,
    low: Array, high: Array, index: PeptideIndex, best: Best,
) -> None:  # fmt: skip
    """Scan the queries `order[first:last]`, LANES at a time."""
    for start in range(first, last, LANES):
        queries = order[start : min(start + LANES, last)]
        lightest, heaviest = max(int(low[queries].min()), 0), int(high[queries].max())
        begin, end = index.first[
            np.minimum([lightest >> INDEX_SHIFT, (heaviest >> INDEX_SHIFT) + 1], len(index.first) - 1)
        ]
        if begin < end:
            bins = ((heaviest + (1 << INDEX_SHIFT)) >> shift) + 1
            table = aligned_vectors(2 * bins, 0)
            _paint_lanes(queries, ions, shapes, shift, table.reshape(2, bins, LANES))
            scratch = np.empty(LANES, np.int8), np.empty(2 * LENGTH_MASK, np.uint64)
            _scan_lanes(
                queries, table, bins, shift, penalties, int(begin), int(end), low, high, index, scratch, best
            )


@hot
def _paint_lanes(queries: Array, ions: Ions, shapes: Shapes, shift: int, table: Array) -> None:
    """Write C to the zeroed `table[side, bin, lane]`, with a lane for each of `queries`."""
    for lane, query in enumerate(queries):
        for side in range(2):
            for ion in range(ions.count[query, side]):
                if ions.place[query, side, ion] < COARSE_IONS:
                    mass, reach = (
                        ions.mass[query, side, ion],
                        shapes.reach[ions.spread[query, side, ion]] >> 1,
                    )
                    height = shapes.bump[ions.weight[query, side, ion], 0] >> POINT_SHIFT
                    for at in range(
                        (mass - reach) >> shift, min(((mass + reach) >> shift) + 1, table.shape[1])
                    ):
                        table[side, at, lane] = max(table[side, at, lane], height)


@hot
def _scan_lanes(
    queries: Array, table: Array, bins: int, shift: int, penalties: Array, begin: int, end: int,
    low: Array, high: Array, index: PeptideIndex, scratch: tuple[Array, ...], best: Best,
) -> None:  # fmt: skip
    """Score the entries `begin:end` of the index against `table`, which is C with a query in each lane.

    Sums start at -128. A lane that beats its bar is summed again on its own, from the table rows that the
    scratch remembers.
    """
    bars, rows = scratch
    bars[:] = 127
    bars[: len(queries)] = LEAST_SCORE - 1 - 128
    residues, residue_mass = index.residues, index.residue_mass
    for entry in range(uint64(begin), uint64(end)):
        peptidoform = next_peptidoform(index, entry, uint64(end))
        start, sites = peptidoform.span >> LENGTH_BITS, (peptidoform.span & LENGTH_MASK) - 1
        slots = peptidoform.marks & SLOTS_MASK
        sums, prefix = lowest(), 0
        for site in range(uint64(sites)):
            prefix += residue_mass[uint64(residues[uint64(start) + site] & CODE_MASK)]
            while slots and (slots >> MOD_BITS) & LENGTH_MASK == int64(site):
                prefix += index.mod_mass[slots & MOD_MASK]
                slots >>= SLOT_BITS
            within = min(max(prefix, 0), peptidoform.mass)
            before, after = within >> shift, bins + ((peptidoform.mass - within) >> shift)
            rows[site], rows[site + uint64(LENGTH_MASK)] = before, after
            sums = add_saturated(add_saturated(sums, load(table, before)), load(table, after))
        penalty = SITE_COST * sites + (peptidoform.marks >> COST_SHIFT + POINT_SHIFT)
        lanes = greater_lanes(add_saturated(sums, load(penalties, min(penalty, 128))), load(bars, 0))
        while lanes:
            lane = first_lane(lanes)
            lanes &= lanes - 1
            query = queries[lane]
            if not low[query] <= peptidoform.mass <= high[query]:
                continue
            total = 0
            for site in range(sites):
                total += (
                    table[int64(rows[site]) * LANES + lane]
                    + table[int64(rows[site + LENGTH_MASK]) * LANES + lane]
                )
            score = min(total, 255) - penalty
            if score >= LEAST_SCORE:
                key = sequence_key(residues, start, sites + 1, peptidoform.marks & SLOTS_MASK)
                offer(best, query, score, key, int64(peptidoform.span), peptidoform.marks)
                bars[lane] = max(best.score[query, -1], LEAST_SCORE) - 1 - 128
