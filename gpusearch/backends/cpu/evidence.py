"""Turns peaks into evidence for prefix and suffix masses."""

import numpy as np

from gpusearch.backends.arrays import (
    HEAVIEST_WEIGHT,
    IONS_PER_SIDE,
    LEAF_SHIFT,
    Forest,
    Ions,
    IonTypes,
    Queries,
    Shapes,
)
from gpusearch.backends.interface.evidence import (
    LOCAL_UNITS,
    PARTNER_FACTOR,
    PARTNER_OFFSET,
    PEAK_FEATURES,
    PROTON_UNITS,
    SMALLEST_PIECE,
    WATER_UNITS,
    empty_ions,
    spread_of,
)
from gpusearch.backends.interface.forest import find_leaves
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64
from gpusearch.spectra.preprocess import NO_PEAK, SCORED_PEAKS, Peaks

_FEATURE_COUNT = len(PEAK_FEATURES)
_FIRST_PARTNER = PEAK_FEATURES.index("peak at -CO")


def evidence(peaks: Peaks, queries: Queries, forest: Forest, types: IonTypes, shapes: Shapes) -> Ions:
    """Weigh each peak as each ion type t, and keep the highest weights on either side.

        weight(peak, t) = (sum over trees of leaf(features(peak))[t] >> LEAF_SHIFT) + bonus[spread]

    This is the log odds, in points, of a fragmentation site at the mass that the peak implies as a t ion. It
    is capped at HEAVIEST_WEIGHT, and ions of negative weight are dropped. Equal weights take their `place` in
    the order of type and then peak, and equal masses are listed in that order too.
    """
    ions = empty_ions(len(queries.charge))

    def weigh(first: int, last: int) -> None:
        scratch = (
            np.empty((SCORED_PEAKS, _FEATURE_COUNT), np.int32),
            np.empty(SCORED_PEAKS, np.uint32),
            np.empty((len(types.side), SCORED_PEAKS), np.int32),
            np.empty((SCORED_PEAKS * len(types.side), 6), np.int32),
            np.empty(HEAVIEST_WEIGHT + 2, np.int32),
        )
        _evidence(first, last, peaks, queries, forest, types, shapes, scratch, ions)

    in_threads(weigh, len(queries.charge))
    return ions


def peak_features(peaks: Peaks, queries: Queries, shapes: Shapes) -> Array:
    """Describe each peak with the code that `evidence` uses, so that training sees the same features."""
    features = np.zeros((len(queries.charge), SCORED_PEAKS, _FEATURE_COUNT), np.int32)
    for query, (row, charge, mass) in enumerate(zip(*(column.tolist() for column in queries), strict=True)):
        _describe(peaks, row, charge, mass, shapes.reach, features[query])
    return features


@hot
def _describe(peaks: Peaks, row: int, charge: int, mass: int, reach: Array, out: Array) -> None:
    """Write the PEAK_FEATURES of the spectrum in `row` to `out[peak, feature]`, for a peptide of `mass`."""
    count, mz, height, rank = peaks.count[row], peaks.mz[row], peaks.height[row], peaks.rank[row]
    precursor_mass = mass + WATER_UNITS + charge * PROTON_UNITS
    mass_da = max(mass >> 16, 1)
    weakest, weak_from = 0, 2 * count // 3
    for peak in range(count):
        weakest -= height[peak] * (rank[peak] >= weak_from)
    weakest = -(weakest // max(count - weak_from, 1))
    low = high = 0
    for peak in range(count):
        while mz[low] < mz[peak] - LOCAL_UNITS:
            low += 1
        while high < count and mz[high] <= mz[peak] + LOCAL_UNITS:
            high += 1
        stronger, tallest = 0, NO_PEAK
        for other in range(uint64(low), uint64(high)):
            stronger += rank[other] < rank[peak]
            tallest = max(tallest, height[other])
        lost = 255
        for z in range(1, min(charge, 6) + 1):
            below = (precursor_mass - mz[peak] * z) >> 16
            if -4 <= below < lost:
                lost = below
        out[peak, 0] = rank[peak]
        out[peak, 1] = rank[peak] * 16000 // mass_da
        out[peak, 2] = height[peak]
        out[peak, 3] = height[peak] - weakest
        out[peak, 4] = stronger
        out[peak, 5] = high - low
        out[peak, 6] = height[peak] - tallest
        out[peak, 7] = mz[peak] >> 16
        out[peak, 8] = (mz[peak] >> 8) // mass_da
        out[peak, 9] = (mass - mz[peak]) >> 16
        out[peak, 10] = (mz[peak] - precursor_mass // charge) >> 16
        out[peak, 11] = lost
        out[peak, 12] = peaks.charge[row, peak]
        out[peak, 13] = peaks.isotope[row, peak]
        out[peak, 14] = charge
        out[peak, 15] = mass_da
        out[peak, 16] = count
    for partner in range(len(PARTNER_OFFSET)):
        low = 0
        for peak in range(count):
            wanted = (mz[peak] * PARTNER_FACTOR[partner] >> 1) + PARTNER_OFFSET[partner]
            within = reach[spread_of(mz[peak], 1)] * 2 // 3
            while low < count and mz[low] < wanted - within:
                low += 1
            while low > 0 and mz[low - 1] >= wanted - within:
                low -= 1
            ratio, other = NO_PEAK, low
            while other < count and mz[other] <= wanted + within:
                if other != peak:
                    ratio = max(ratio, height[other] - height[peak])
                other += 1
            out[peak, _FIRST_PARTNER + partner] = ratio


@inline
def _keep_heaviest(found: Array, count: int, places: Array, ions: Ions, query: int, side: int) -> None:
    """Copy the IONS_PER_SIDE rows of `found` with the highest weight to `ions`, by rising mass.

    `found` has the columns mass, weight, spread and peak rank, and two of scratch: order and place. `places`
    is scratch for a counting sort by weight.
    """
    places[:] = 0
    for ion in range(count):
        places[HEAVIEST_WEIGHT + 1 - found[ion, 1]] += 1
    for weight in range(1, len(places)):
        places[weight] += places[weight - 1]
    mass, kept = ions.mass[query, side], 0
    for ion in range(count):
        place = places[HEAVIEST_WEIGHT - found[ion, 1]]
        places[HEAVIEST_WEIGHT - found[ion, 1]] += 1
        if place < IONS_PER_SIDE:
            at = kept
            while at > 0 and mass[at - 1] > found[ion, 0]:
                mass[at], found[at, 4] = mass[at - 1], found[at - 1, 4]
                at -= 1
            mass[at], found[at, 4], found[ion, 5] = found[ion, 0], ion, place
            kept += 1
    ions.count[query, side] = kept
    for at in range(kept):
        ion = found[at, 4]
        ions.weight[query, side, at], ions.spread[query, side, at] = found[ion, 1], found[ion, 2]
        ions.peak_rank[query, side, at], ions.place[query, side, at] = found[ion, 3], found[ion, 5]


@hot
def _evidence(
    first: int,
    last: int,
    peaks: Peaks,
    queries: Queries,
    forest: Forest,
    types: IonTypes,
    shapes: Shapes,
    scratch: tuple[Array, ...],
    ions: Ions,
) -> None:
    """Fill `ions` for the queries `first:last`.

    The scratch is features[peak, feature], leaf[peak], logits[type, peak] and the two of `_keep_heaviest`.
    """
    type_count = len(types.side)
    features, leaf, logits, found, places = scratch
    for query in range(first, last):
        row, charge = int64(queries.spectrum[query]), int64(queries.charge[query])
        peptide_mass, count = int64(queries.mass[query]), peaks.count[row]
        _describe(peaks, row, charge, peptide_mass, shapes.reach, features)
        logits[:] = 0
        for tree in range(len(forest.leaves)):
            find_leaves(forest, tree, features, count, leaf)
            for t in range(uint64(type_count)):
                for peak in range(uint64(count)):
                    logits[t, peak] += forest.leaves[tree, leaf[peak], t]
        for side in range(2):
            total = 0
            for t in range(type_count):
                z = types.charge[t]
                if types.side[t] != side or z > charge:
                    continue
                for peak in range(count):
                    mz, known = peaks.mz[row, peak], peaks.charge[row, peak]
                    mass = (mz - PROTON_UNITS) * z - types.offset[t]
                    if (known and z > 1) or not SMALLEST_PIECE < mass < peptide_mass - SMALLEST_PIECE:
                        continue
                    spread = spread_of(mz // known, known) if known else spread_of(mz, z)
                    weight = (logits[t, peak] >> LEAF_SHIFT) + shapes.bonus[spread]
                    if weight >= 0:
                        found[total, 0], found[total, 1] = mass, min(weight, HEAVIEST_WEIGHT)
                        found[total, 2], found[total, 3] = spread, peaks.rank[row, peak]
                        total += 1
            _keep_heaviest(found, total, places, ions, query, side)
