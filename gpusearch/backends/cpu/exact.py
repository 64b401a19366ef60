"""Scores every database peptide of a query's mass."""

from typing import Any

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes, Windows
from gpusearch.backends.cpu.tables import paint, precursor_points
from gpusearch.backends.cpu.vectors import prefetch
from gpusearch.backends.interface.best import empty_best, offer, sequence_key
from gpusearch.chemistry.masses import CODE_MASK
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64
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

_LOOK_AHEAD = 12


def exact(ions: Ions, shapes: Shapes, windows: Windows, index: PeptideIndex, top: int) -> Best:
    """Score each peptidoform y whose mass R lies in one of the query's windows.

    With p for the prefix mass at a fragmentation site:

        score(y) = sum over sites of (E_0[p] + E_1[R - p] + miss) + precursor(R) - cost(y)
    """
    best = empty_best(len(ions.count), top)
    if len(windows.high):
        # Queries of like mass read the same peptides, which then stay in the cache.
        order = np.argsort(windows.low[np.minimum(windows.offsets[:-1], len(windows.low) - 1)], kind="stable")
        bins = (int(windows.high.max()) >> shapes.bin_shift) + 1

        def search(first: int, last: int) -> None:
            _exact(order[first:last], np.zeros((2, bins), np.uint8), ions, shapes, windows, index, best)

        in_threads(search, len(order))
    return best


@inline
def next_peptidoform(index: PeptideIndex, entry: int, end: int) -> Any:
    """Return an entry of the index, and prefetch the residues of a later one, which lie far from its own."""
    later = index.peptidoforms[min(entry + uint64(_LOOK_AHEAD), end - uint64(1))]
    prefetch(index.residues, later.span >> LENGTH_BITS)
    return index.peptidoforms[entry]


@inline
def _sum_evidence(
    index: PeptideIndex,
    start: int,
    length: int,
    slots: int,
    R: int,
    E_0: Array,
    E_1: Array,
    shift: int,
) -> int:
    """Return the sum over sites of E_0[p] + E_1[R - p].

    Both tables are indexed by mass >> `shift`, and `slots` holds the peptidoform's packed modifications.
    """
    residues, residue_mass = index.residues, index.residue_mass
    p = total = 0
    if not slots:  # most peptidoforms have no modification, and need no test in the loop
        for at in range(uint64(start), uint64(start + length - 1)):
            p += residue_mass[uint64(residues[at] & CODE_MASK)]
            total += int64(E_0[uint64(p) >> uint64(shift)])
            total += int64(E_1[uint64(R - p) >> uint64(shift)])
        return total
    for at in range(uint64(start), uint64(start + length - 1)):
        p += residue_mass[uint64(residues[at] & CODE_MASK)]
        while slots and (slots >> MOD_BITS) & LENGTH_MASK == int64(at) - start:
            p += index.mod_mass[slots & MOD_MASK]
            slots >>= SLOT_BITS
        clamped = min(max(p, 0), R)  # a modification may outweigh what lies beside it
        total += int64(E_0[uint64(clamped >> shift)])
        total += int64(E_1[uint64((R - clamped) >> shift)])
    return total


@hot
def _exact(
    queries: Array,
    tables: Array,
    ions: Ions,
    shapes: Shapes,
    windows: Windows,
    index: PeptideIndex,
    best: Best,
) -> None:
    """Fill the rows `queries` of `best`. `tables` is zeroed scratch for E, as uint8 [side, bin]."""
    E_0, E_1 = tables[0], tables[1]
    last_bin = len(index.first) - 1
    for query in queries:
        painted = False
        for window in range(windows.offsets[query], windows.offsets[query + 1]):
            low, high = windows.low[window], windows.high[window]
            begin = index.first[min(low >> INDEX_SHIFT, last_bin)]
            end = index.first[min((high >> INDEX_SHIFT) + 1, last_bin)]
            if begin < end and not painted:
                paint(ions, query, 0, shapes, E_0, False)
                paint(ions, query, 1, shapes, E_1, False)
                painted = True
            for entry in range(uint64(begin), uint64(end)):
                peptidoform = next_peptidoform(index, entry, uint64(end))
                if not low <= peptidoform.mass <= high:
                    continue
                start, length = peptidoform.span >> LENGTH_BITS, peptidoform.span & LENGTH_MASK
                slots = peptidoform.marks & SLOTS_MASK
                score = _sum_evidence(
                    index, start, length, slots, peptidoform.mass, E_0, E_1, shapes.bin_shift
                )
                score += (length - 1) * shapes.miss - (peptidoform.marks >> COST_SHIFT)
                if score >= best.score[query, -1]:
                    score += precursor_points(windows, window, peptidoform.mass)
                    key = sequence_key(index.residues, start, length, slots)
                    offer(best, query, score, key, int64(peptidoform.span), peptidoform.marks)
        if painted:
            paint(ions, query, 0, shapes, E_0, True)
            paint(ions, query, 1, shapes, E_1, True)
