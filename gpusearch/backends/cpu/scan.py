"""Smith-Waterman of many profiles along one run of residues, a profile in each vector lane."""

import numpy as np

from gpusearch.backends.cpu import vectors
from gpusearch.backends.cpu.vectors import LANES, add_saturated, greater_lanes, load, maximum, store
from gpusearch.backends.interface.scan import APART, LAST_POSITION, Hits, checked, hits_of
from gpusearch.chemistry.masses import CODE_MASK, CODES
from gpusearch.compiled import Array, in_threads, inline, jit

# A lane holds H - 128, so that a saturated sum stops at H = 0 by itself.
_ZERO = -128


def scan(
    scores: Array,
    offsets: Array,
    gaps: Array,
    residues: Array,
    top: int,
    owned: range | None = None,
    floor: Array | None = None,
) -> Hits:
    """Align 64 profiles at a time.

    Let s be a profile's scores, u the cost of a skipped residue, v that of a skipped column, and z[i] the
    code of residue i, without its flags:

        H[i, j] = max(0, H[i-1, j-1] + s[j, z[i]], H[i-1, j] - u, H[i, j-1] - v), or 0 where z[i] = 0
        R[i]    = max over j of H[i, j]

    Position i is a hit if R[i] is above the APART values before it, and no lower than the APART after it.
    Its column is the first j with H[i, j] = R[i].
    """
    owned, floor = checked(scores, offsets, gaps, residues, top, owned, floor)
    keys = np.zeros((len(gaps), top), np.int64)
    by_length = np.argsort(np.diff(offsets), kind="stable")

    def scan_groups(first: int, last: int) -> None:
        for start in range(first, last, LANES):
            group = by_length[start : start + LANES]
            bar, steps = vectors.aligned_vectors(1, 127), vectors.aligned_vectors(2, -1)
            bar[: len(group)] = floor[group] + _ZERO
            steps.reshape(2, LANES)[:, : len(group)] = -gaps[group].T
            table = _interleaved(scores, offsets, group)
            row = vectors.aligned_vectors(len(table) // (CODES * LANES), _ZERO)
            recent, heaps = vectors.aligned_vectors(APART, _ZERO), np.zeros((LANES, top), np.int64)
            _scan_lanes(table, steps, codes, owned.start, owned.stop, row, recent, bar, heaps)
            keys[group] = np.sort(heaps[: len(group)])[:, ::-1]

    codes = np.ascontiguousarray(residues).view()
    codes.flags.writeable = False  # one type for Numba, whatever the caller has
    in_threads(scan_groups, len(gaps), grain=LANES)
    return hits_of(keys)


def _interleaved(scores: Array, offsets: Array, group: Array) -> Array:
    """Return s as [code, column, lane]. The columns that pad a short profile can start no alignment."""
    columns = max(int(offsets[group[-1] + 1] - offsets[group[-1]]), 1)
    table = vectors.aligned_vectors(CODES * columns, -128)
    cube = table.reshape(CODES, columns, LANES)
    for lane, profile in enumerate(group):
        own = scores[offsets[profile] : offsets[profile + 1]]
        cube[:, : len(own), lane] = own.T
    return table


@jit
def _scan_lanes(
    table: Array,
    steps: Array,
    residues: Array,
    first: int,
    last: int,
    row: Array,
    recent: Array,
    bar: Array,
    heaps: Array,
) -> None:
    """Scan `residues` with a profile in each lane, and keep the keys of its hits in `heaps[lane, rank]`.

    `table` is s, `steps` holds -u and -v, `row` is H[i], `recent` is a ring of the last R, and `bar` is the
    score that each lane has to beat. Only hits at the positions `first:last` count.
    """
    columns = len(row) // LANES
    zero, minus_u, minus_v = vectors.lowest(), load(steps, 0), load(steps, 1)
    pending = np.zeros(LANES, np.int64)  # a hit, unless a better score follows soon
    for i in range(len(residues)):
        code = residues[i] & CODE_MASK
        diagonal = left = best = zero
        if code == 0:
            for j in range(columns):
                store(row, j, zero)
        else:
            for j in range(columns):
                above = load(row, j)
                cell = add_saturated(diagonal, load(table, code * columns + j))
                cell = maximum(cell, add_saturated(above, minus_u))
                best = maximum(best, cell)
                left = maximum(cell, add_saturated(left, minus_v))
                store(row, j, left)
                diagonal = above
        if greater_lanes(best, load(bar, 0)):
            to_beat = load(bar, 0)
            for back in range(APART):
                to_beat = maximum(to_beat, load(recent, back))
            store(recent, i % APART, best)
            lanes = greater_lanes(best, to_beat)
            while lanes:
                lane = vectors.first_lane(lanes)
                lanes &= lanes - 1
                if i - _position(pending[lane]) > APART:
                    bar[lane] = max(bar[lane], _keep(heaps, lane, pending[lane], first, last))
                score, j = recent[i % APART * LANES + lane], 0
                while row[j * LANES + lane] != score:
                    j += 1
                pending[lane] = (score - _ZERO) << 40 | (LAST_POSITION - i) << 8 | j
        store(recent, i % APART, best)
    for lane in range(LANES):
        _keep(heaps, lane, pending[lane], first, last)


@inline
def _position(key: int) -> int:
    """Return the position that a hit's key holds."""
    return LAST_POSITION - (key >> 8 & LAST_POSITION)


@jit
def _keep(heaps: Array, lane: int, key: int, first: int, last: int) -> int:
    """Put a hit in the place of the worst in the lane's heap, and return the new worst score."""
    if key > heaps[lane, 0] and first <= _position(key) < last:
        at, top = 0, heaps.shape[1]
        while 2 * at + 1 < top:
            left, right = 2 * at + 1, min(2 * at + 2, top - 1)
            child = right if heaps[lane, right] < heaps[lane, left] else left
            if heaps[lane, child] >= key:
                break
            heaps[lane, at], at = heaps[lane, child], child
        heaps[lane, at] = key
    return (heaps[lane, 0] >> 40) + _ZERO
