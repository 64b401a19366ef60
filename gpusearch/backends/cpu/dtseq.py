"""DTSeq's dynamic programme (Shen 2005), which grows a prefix and a suffix so that no peak counts twice."""

from typing import Any

import numpy as np

from gpusearch.backends.arrays import NO_SCORE, Ions, Shapes
from gpusearch.backends.cpu.tables import look_up
from gpusearch.backends.interface.dtseq import (
    CEILING,
    INNER,
    LONGEST,
    MARGIN,
    UNREACHED,
    WIDEST_BEAM,
    Paths,
    Steps,
    Targets,
)
from gpusearch.compiled import Array, hot, in_threads, inline, jit

# The columns of an arc. Four come in pairs, for the prefix and then the suffix: the mass, the outlook, and
# the evidence of the side's own ion and of the complementary ion at its last fragmentation site. _SCORE is D,
# _STATE is the arc that this one is merged into, _CURSOR is the next alphabet entry to try, and _REST and
# _NEXT are the score and the first arc of the best path on.
_MASS, _AHEAD, _OWN, _OTHER = 0, 2, 4, 6
_SCORE, _PARENT, _LETTER, _LENGTH, _STATE, _CURSOR, _REST, _NEXT, _COLUMNS = range(8, 17)
_SLOTS = 4 * WIDEST_BEAM
_wide: Any = np.int64  # arguments of one type compile a function once


def dtseq(ions: Ions, shapes: Shapes, targets: Targets, steps: Steps, beam: int, top: int) -> Paths:
    """Find the best peptide of each target, and the best departures from it.

    A state is a prefix mass and a suffix mass, (m_0, m_1). An arc adds an alphabet entry a to the side s that
    is lighter, where the suffix counts as m_1 + mirror. With t for the other side:

        D[m_s + a, m_t] = max over a of D[m_s, m_t] + cost(a) + E_s[m_s + a] + E_t[R - m_s - a]

    Only the other side's last fragmentation site can explain the same two peaks. If it does, each peak adds
    only what it gives here beyond what it gave there. An arc that brings m_0 + m_1 into low..high ends a
    peptide, and adds its cost alone.

    States are taken in slabs of m_0 + m_1, each as wide as the lightest entry. A slab keeps its `beam` best
    arcs, by D plus the outlook U of both sides, which estimates what the rest of the peptide can score:

        U_s[m] = T_s[m] + max over a of U_s[m - a] + cost(a)

    U is a one-sided programme on a coarse grid, where T has every ion at its full height within a cell.
    Arcs whose masses share bins meet in one state, which goes on from the best of them. Each other arc is a
    departure: the best path to it, then the best path on. Ties go to the earlier parent, entry or arc.
    """
    count = len(targets.query)
    paths = Paths(
        np.full((count, top), NO_SCORE, np.int32),
        np.zeros((count, top), np.uint8),
        np.zeros((count, top, LONGEST), np.uint8),
    )
    in_threads(_dtseq, count, ions, shapes, int(shapes.reach.max()), targets, steps, beam, paths)
    return paths


@inline
def _cell(mass: int, scale: int) -> int:
    """Return the cell of the outlook's grid in which a mass falls."""
    return (mass * scale + (1 << 31)) >> 32


@inline
def _ahead(outlook: Array, side: int, mass: int, scale: int) -> int:
    """Return the highest of `outlook[side, cell]` around a mass, since R has an error and paths drift."""
    cell = np.uint64(max(_cell(mass, scale) - 1, 0))
    return max(outlook[side, cell], outlook[side, cell + np.uint64(1)], outlook[side, cell + np.uint64(2)])


@hot
def _outlook(
    ions: Ions, query: int, shapes: Shapes, steps: Steps, R: int, side: int, table: Array, best: Array
) -> None:
    """Write U_side to `table`, by cell. `best` is scratch for one block of cells."""
    cells, scale = _cell(R, steps.scale) + 3, steps.scale
    table[:cells] = 0
    for source in range(2):
        # An ion's height goes in the low byte for this side, and the high one for the other.
        shift = 8 * (source != side)
        for ion in range(ions.count[query, source]):
            mass = R - ions.mass[query, source, ion] if shift else ions.mass[query, source, ion]
            height, centre = min(shapes.bump[ions.weight[query, source, ion], 0], 127), _cell(mass, scale)
            for at in range(max(centre - 1, 0), min(centre + 2, cells)):
                table[at] += max(height - (table[at] >> shift & 255), 0) << shift
    block = min(_cell(steps.mass[steps.bounds[INNER]], scale), len(best))
    for start in range(0, cells, block):
        size = min(block, cells - start)
        best[:size] = UNREACHED
        for a in range(steps.bounds[side], steps.bounds[side + 1]):
            at = _cell(steps.mass[a], scale) - start
            if 0 <= at < size:
                best[at] = max(best[at], steps.cost[a])
        for a in range(steps.bounds[INNER], steps.bounds[INNER + 1]):
            origin, cost = start - _cell(steps.mass[a], scale), np.int16(steps.cost[a])
            before, after = table[max(origin, 0) : max(origin + size, 0)], best[max(-origin, 0) :]
            for at in range(len(before)):
                after[at] = max(after[at], np.int16(before[at] + cost))
        here = table[start : start + size]
        for at in range(size):
            here[at] = min(np.int16(best[at] + (here[at] & 255) + (here[at] >> 8)), np.int16(CEILING))


@inline
def _side(arcs: Array, arc: int, mirror: int) -> int:
    """Return the side that grows next after this row of `arcs[arc, column]`."""
    return _wide(arcs[arc, _MASS] > arcs[arc, _MASS + 1] + mirror)


@inline
def _place(arcs: Array, arc: int, side: int) -> int:
    """Return FIRST or LAST if the side is still empty, and otherwise INNER."""
    return INNER if arcs[arc, _MASS + side] else side


@hot
def _offer(
    arcs: Array, oldest: int, filled: int, steps: Steps, outlook: Array, R: int, low: int, high: int,
    is_end: bool, offers: Array,
) -> int:  # fmt: skip
    """List the arcs from the states `arcs[oldest:filled]` to a total mass in low..high, and count them.

    A row of `offers` gets the priority, the parent and the alphabet entry.
    """
    count, bar = 0, NO_SCORE
    for parent in range(oldest, filled):
        if arcs[parent, _STATE] != parent or arcs[parent, _LENGTH] >= LONGEST:
            continue
        side = _side(arcs, parent, steps.mirror)
        total, a = arcs[parent, _MASS] + arcs[parent, _MASS + 1], arcs[parent, _CURSOR]
        stop, left = steps.bounds[_place(arcs, parent, side) + 1], R - arcs[parent, _MASS + side]
        if is_end and not (arcs[parent, _MASS] and arcs[parent, _MASS + 1]):
            continue
        while a < stop and total + steps.mass[a] <= high:
            priority = arcs[parent, _SCORE] + steps.cost[a]
            if not is_end:
                priority += arcs[parent, _AHEAD + 1 - side]
                priority += _ahead(outlook, 1 - side, left - steps.mass[a], steps.scale)
            if priority >= bar and total + steps.mass[a] >= low:
                offers[count, 0], offers[count, 1], offers[count, 2] = priority, parent, a
                count, bar = count + 1, max(bar, priority - MARGIN)
            a += 1
        arcs[parent, _CURSOR] = a
    return count


@hot
def _choose(offers: Array, count: int, most: int, margin: int, places: Array, chosen: Array) -> int:
    """Write to `chosen` the rows of the `most` best `offers` within `margin` of the best, and count them.

    This is a counting sort, with the counts in `places`. Of equal offers, the earlier comes first.
    """
    best = NO_SCORE
    for offer in range(count):
        best = max(best, offers[offer, 0])
    places[: margin + 3] = 0
    for offer in range(count):
        places[min(best - offers[offer, 0], margin + 1) + 1] += 1
    for behind in range(margin + 1):
        places[behind + 1] += places[behind]
    kept = min(places[margin + 1], most)
    for offer in range(count):
        behind = best - offers[offer, 0]
        if behind <= margin and places[behind] < most:
            chosen[places[behind]] = offer
            places[behind] += 1
    return kept


@hot
def _grow(
    arcs: Array, first: int, last: int, ions: Ions, query: int, shapes: Shapes, widest: int, steps: Steps,
    outlook: Array, R: int,
) -> None:  # fmt: skip
    """Extend `arcs[first:last]`, which are copies of their parents, and score each new site."""
    for arc in range(first, last):
        side = _side(arcs, arc, steps.mirror)
        mass = _wide(arcs[arc, _MASS + side] + steps.mass[arcs[arc, _LETTER]])
        own = look_up(ions, query, side, shapes, widest, mass)[0]
        other = look_up(ions, query, 1 - side, shapes, widest, R - mass)[0]
        arcs[arc, _MASS + side], arcs[arc, _OWN + side], arcs[arc, _OTHER + side] = mass, own, other
        arcs[arc, _AHEAD + side] = _ahead(outlook, 1 - side, R - mass, steps.scale) - own - other
        if abs(arcs[arc, _MASS] - arcs[arc, _MASS + 1] - steps.mirror) <= steps.near:
            own = max(own - arcs[arc, _OWN + 1 - side], 0)
            other = max(other - arcs[arc, _OTHER + 1 - side], 0)
        arcs[arc, _SCORE] += own + other
        arcs[arc, _CURSOR] = steps.bounds[_place(arcs, arc, _side(arcs, arc, steps.mirror))]


@hot
def _meet(arcs: Array, first: int, last: int, shift: int, slots: Array) -> None:
    """Point each of `arcs[first:last]` at the best in the same two bins. `slots` is a hash table."""
    slots[:] = -1
    for arc in range(first, last):
        prefix, suffix = arcs[arc, _MASS] >> shift, arcs[arc, _MASS + 1] >> shift
        slot = (prefix * 40503 + suffix * 9973 >> 3) & _SLOTS - 1
        while slots[slot] >= 0 and (
            arcs[slots[slot], _MASS] >> shift != prefix or arcs[slots[slot], _MASS + 1] >> shift != suffix
        ):
            slot = (slot + 1) & _SLOTS - 1
        if slots[slot] < 0 or arcs[arc, _SCORE] > arcs[slots[slot], _SCORE]:
            slots[slot] = arc
        arcs[arc, _STATE] = slot
    for arc in range(first, last):
        arcs[arc, _STATE] = slots[arcs[arc, _STATE]]


@hot
def _departures(arcs: Array, ends: int, filled: int, offers: Array) -> int:
    """Find each state's best path on, then list the departures and return their count.

    They are the arcs from `ends` on, which end a peptide, and those that lost at a state. A row of `offers`
    gets the score of the best path through the arc, and the arc.
    """
    for arc in range(filled - 1, 0, -1):
        parent, rest = arcs[arc, _PARENT], 0 if arc >= ends else arcs[arcs[arc, _STATE], _REST]
        if rest > NO_SCORE and rest + arcs[arc, _SCORE] - arcs[parent, _SCORE] >= arcs[parent, _REST]:
            arcs[parent, _REST], arcs[parent, _NEXT] = rest + arcs[arc, _SCORE] - arcs[parent, _SCORE], arc
    count = 0
    for arc in range(1, filled):
        rest = 0 if arc >= ends else arcs[arcs[arc, _STATE], _REST]
        if rest > NO_SCORE and (arc >= ends or arcs[arc, _STATE] != arc):
            offers[count, 0], offers[count, 1] = arcs[arc, _SCORE] + rest, arc
            count += 1
    return count


@hot
def _spell(arcs: Array, departure: int, ends: int, mirror: int, letters: Array) -> int:
    """Write the alphabet entries of a departure's path to `letters`. Return its length, or 0 if too long."""
    length, arc = arcs[departure, _LENGTH], departure
    while arc < ends:
        length, arc = length + 1, arcs[arcs[arc, _STATE], _NEXT]
    if length > LONGEST:
        return 0
    front = back = 0
    for step in range(length):
        if step < arcs[departure, _LENGTH]:
            arc = departure
            while arcs[arc, _LENGTH] > step + 1:
                arc = arcs[arc, _PARENT]
        else:
            arc = arcs[arcs[arc, _STATE], _NEXT]
        side = _side(arcs, arcs[arc, _PARENT], mirror)
        letters[length - 1 - back if side else front] = arcs[arc, _LETTER]
        front, back = front + 1 - side, back + side
    return length


@jit
def _dtseq(
    first: int, last: int, ions: Ions, shapes: Shapes, widest: int, targets: Targets, steps: Steps, beam: int,
    paths: Paths,
) -> None:  # fmt: skip
    """Sequence the targets `first:last` into `paths`. `widest` is the largest of `shapes.reach`."""
    lightest, heaviest, most = steps.mass[0], steps.mass[0], 0
    for mass in steps.mass:
        lightest, heaviest = min(lightest, mass), max(heaviest, mass)
    for target in range(first, last):
        most = max(most, targets.high[target], targets.mass[target])
    outlook = np.empty((2, _cell(most, steps.scale) + 3), np.int16)
    arcs = np.empty(((most // lightest + 2) * beam, _COLUMNS), np.int32)
    offers = np.empty((len(arcs) + (heaviest // lightest + 3) * beam * len(steps.mass), 3), np.int32)
    best, slots = np.empty(4096, np.int16), np.empty(_SLOTS, np.int32)
    places, chosen = np.empty(MARGIN + 3, np.int32), np.empty(max(beam, paths.score.shape[1]), np.int32)
    margin = _wide(MARGIN)
    for target in range(first, last):
        query, R = _wide(targets.query[target]), _wide(targets.mass[target])
        arcs[0] = 0
        arcs[0, _REST] = NO_SCORE
        for side in range(2):
            _outlook(ions, query, shapes, steps, R, side, outlook[side], best)
            arcs[0, _AHEAD + 1 - side] = _ahead(outlook, side, R, steps.scale)
        arcs[0, _CURSOR] = steps.bounds[_side(arcs, 0, steps.mirror)]
        limit = min(targets.high[target] - lightest, R)
        slabs = max(limit // lightest, 0)
        oldest, filled, ends = _wide(0), _wide(1), _wide(1)
        for slab in range(1, slabs + 2):
            is_end = slab > slabs
            low = _wide(targets.low[target]) if is_end else slab * lightest
            high = _wide(targets.high[target]) if is_end else min(low + lightest - 1, limit)
            while oldest < filled and arcs[oldest, _MASS] + arcs[oldest, _MASS + 1] + heaviest < low:
                oldest += 1
            count = _offer(arcs, oldest, filled, steps, outlook, R, low, high, is_end, offers)
            ends = filled
            for nth in range(_choose(offers, count, beam, margin, places, chosen)):
                parent, a = offers[chosen[nth], 1], offers[chosen[nth], 2]
                for column in range(_COLUMNS):
                    arcs[filled, column] = arcs[parent, column]
                arcs[filled, _PARENT], arcs[filled, _LETTER] = parent, a
                arcs[filled, _SCORE] += steps.cost[a]
                arcs[filled, _LENGTH] += 1
                filled += 1
            if not is_end:
                _grow(arcs, ends, filled, ions, query, shapes, widest, steps, outlook, R)
                _meet(arcs, ends, filled, shapes.bin_shift, slots)
        count = _departures(arcs, ends, filled, offers)
        for rank in range(_choose(offers, count, paths.score.shape[1], margin, places, chosen)):
            departure = _wide(offers[chosen[rank], 1])
            paths.score[target, rank] = offers[chosen[rank], 0]
            paths.length[target, rank] = _spell(
                arcs, departure, ends, steps.mirror, paths.letters[target, rank]
            )
