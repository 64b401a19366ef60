"""Matches peaks to a candidate's ions: the main series, their satellite ions, and internal fragments."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import IONS_PER_SIDE, IonTypes, Pairs
from gpusearch.backends.interface.evidence import PROTON_UNITS, spread_of
from gpusearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, WATER, to_units
from gpusearch.compiled import Array, hot
from gpusearch.scoring.model import Model
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import HIGHEST_MZ, SCORED_PEAKS, Peaks

# Each ion type's side (1 for a suffix), charge and offset in Da from the main ion of that side. Where two
# types match one peak, the earlier type takes it.
ION_KINDS = {
    "y": (1, 1, 0.0),
    "b": (0, 1, 0.0),
    "y++": (1, 2, 0.0),
    "b++": (0, 2, 0.0),
    "a": (0, 1, -CARBON_MONOXIDE),
    "y isotope": (1, 1, ISOTOPE_STEP),
    "b isotope": (0, 1, ISOTOPE_STEP),
    "b-H2O": (0, 1, -WATER),
    "y-H2O": (1, 1, -WATER),
    "y-NH3": (1, 1, -AMMONIA),
    "b-NH3": (0, 1, -AMMONIA),
    "y++-H2O": (1, 2, -WATER),
    "b+H2O": (0, 1, WATER),
}
KINDS, MAIN_KINDS = len(ION_KINDS), 4
LONGEST_INTERNAL = 5
CO_UNITS = int(to_units(CARBON_MONOXIDE))
NO_MATCH = SCORED_PEAKS  # the peak index of an unmatched ion; all the traits there are 0
STRENGTH, HEIGHT, AS_PREFIX, AS_SUFFIX, ISOTOPE_CHARGE = range(5)

_BUCKET_SHIFT = 16


class ObservedPeaks(NamedTuple):
    """The peaks of a batch of spectra, prepared for matching. A step is a fixed share of the fragment
    error.
    """

    sizes: Array  # int32 [spectrum]: the number of peaks
    mz: Array  # int32 [spectrum, peak + 1]: recalibrated, and padded with a value above any ion
    traits: Array  # int8 [query, peak + 1, trait]
    spectrum: Array  # int32 [query]
    charge: Array  # int32 [query]
    scatter: Array  # int32 [spectrum]: the mean error of its strong ions, in steps
    reach: Array  # as in Shapes
    sharpness: Array
    kinds: IonTypes

    @classmethod
    def of(cls, peaks: Peaks, scored: ScoredSpectra, model: Model) -> "ObservedPeaks":
        main = [next((ion.offset_da for ion in model.ions if ion.side == side), 0.0) for side in (0, 1)]
        side, charge, offset = (np.array(column) for column in zip(*ION_KINDS.values(), strict=True))
        kinds = IonTypes(
            side.astype(np.int32), charge.astype(np.int32), to_units(offset + np.take(main, side))
        )
        mz = np.full((len(peaks.count), SCORED_PEAKS + 1), np.iinfo(np.int32).max, np.int32)
        is_peak = np.arange(SCORED_PEAKS) < peaks.count[:, None]
        mz[:, :-1][is_peak] = peaks.mz[is_peak]
        return cls(
            peaks.count, mz, _traits(peaks, scored), scored.queries.spectrum, scored.queries.charge,
            np.zeros(len(mz), np.int32), scored.shapes.reach, scored.shapes.sharpness, kinds,
        )  # fmt: skip

    def recalibrate(self, best: Pairs) -> None:
        """Remove each spectrum's systematic ppm error, estimated from the ions of its best candidate."""
        _recalibrate(self, best, MatchedIons.empty(best.masses.shape[1]))


class MatchedIons(NamedTuple):
    """The peaks that one candidate's ions match."""

    starts: Array  # the first peak at or above each m/z
    peak: Array  # [kind, site]
    error: Array  # [kind, site]: observed less expected, in steps
    claims: Array  # [peak]: how many ions took it
    # [first residue, length]: the strength of each internal fragment. Column 0 has the a-type ion of two
    # residues, and column 1 the immonium ion.
    internal: Array
    prefix: Array  # [residue + 1]: the mass before it

    @classmethod
    def empty(cls, width: int) -> "MatchedIons":
        return cls(
            np.zeros(HIGHEST_MZ + 1, np.uint8),
            np.zeros((KINDS, width), np.int32),
            np.zeros((KINDS, width), np.int32),
            np.zeros(SCORED_PEAKS + 1, np.int32),
            np.zeros((width + 1, LONGEST_INTERNAL + 1), np.int32),
            np.zeros(width + 1, np.int32),
        )


def _traits(peaks: Peaks, scored: ScoredSpectra) -> Array:
    rows = scored.queries.spectrum
    rank, height = peaks.rank[rows], peaks.height[rows]
    weight = np.zeros((len(rows), 2, SCORED_PEAKS), np.uint8)
    query, side, ion = np.nonzero(np.arange(IONS_PER_SIDE) < scored.ions.count[..., None])
    np.maximum.at(
        weight, (query, side, scored.ions.peak_rank[query, side, ion]), scored.ions.weight[query, side, ion]
    )
    traits = np.zeros((len(rows), SCORED_PEAKS + 1, 5), np.int8)
    traits[:, :-1, STRENGTH] = np.rint(16 * np.log(300 / (np.arange(SCORED_PEAKS) + 2))).astype(np.int8)[rank]
    traits[:, :-1, HEIGHT] = np.maximum(64 + height * 2 // 3, 0)
    for end, trait in enumerate((AS_PREFIX, AS_SUFFIX)):
        traits[:, :-1, trait] = np.take_along_axis(weight[:, end], rank, axis=1) // 2
    traits[:, :-1, ISOTOPE_CHARGE] = peaks.charge[rows]
    return traits


@hot
def index_peaks(mz: Array, count: int, starts: Array) -> None:
    """Fill `starts` with the index of the first peak at or above each whole m/z."""
    bucket = 0
    for peak in range(count + 1):
        stop = min((mz[peak] >> _BUCKET_SHIFT) + 1, len(starts))
        starts[bucket:stop] = peak
        bucket = stop


@hot
def _find(
    mz: Array, traits: Array, starts: Array, reach: Array, sharpness: Array, wanted: int
) -> tuple[np.int64, int]:
    """Return the peak near `wanted` that best combines strength and a small error, and its error in steps."""
    wanted = min(max(wanted, 1 << 18), HIGHEST_MZ << _BUCKET_SHIFT)
    spread = np.uint64(spread_of(wanted, 1))
    low, high = wanted - reach[spread], wanted + reach[spread]
    peak = np.uint64(starts[np.uint64(low >> _BUCKET_SHIFT)])
    found, error, best = np.int64(NO_MATCH), 0, -1000
    while mz[peak] <= high:
        if mz[peak] >= low:
            steps = min(max((mz[peak] - wanted) * sharpness[spread] >> 16, -48), 48)
            if traits[peak, STRENGTH] - abs(steps) > best:
                found, error, best = np.int64(peak), steps, traits[peak, STRENGTH] - abs(steps)
        peak += np.uint64(1)
    return found, error


@hot
def closeness(error: int) -> int:
    """Return 32 for no mass error, falling to half of that at two standard deviations."""
    return int(np.float32(8192) / np.float32(256 + error * error))


@hot
def match(observed: ObservedPeaks, pairs: Pairs, pair: int, out: MatchedIons) -> None:
    """Match one candidate's ions into `out`, whose `starts` must already index the candidate's spectrum.

    A peak that a b or y ion has matched is not matched to any other type of ion.
    """
    query, length = pairs.query[pair], pairs.length[pair]
    mz, traits, kinds = observed.mz[observed.spectrum[query]], observed.traits[query], observed.kinds
    starts, reach, sharpness, prefix, claims = (
        out.starts,
        observed.reach,
        observed.sharpness,
        out.prefix,
        out.claims,
    )
    for residue in range(length):
        prefix[residue + 1] = prefix[residue] + pairs.masses[pair, residue]
    claims[:] = 0
    for kind in range(KINDS):
        side, doubly, offset = kinds.side[kind], kinds.charge[kind] - 1, kinds.offset[kind]
        for site in range(length - 1):
            piece = prefix[length] - prefix[site + 1] if side else prefix[site + 1]
            peak, error = _find(
                mz, traits, starts, reach, sharpness, (piece + offset >> doubly) + PROTON_UNITS
            )
            if (kind > 1 and claims[peak]) or (
                doubly and (traits[peak, ISOTOPE_CHARGE] or observed.charge[query] < 2)
            ):
                peak, error = np.int64(NO_MATCH), 0
            out.peak[kind, site], out.error[kind, site] = peak, error
            claims[peak] += peak != NO_MATCH
    for first in range(length):
        for size in range(LONGEST_INTERNAL + 1):
            last, strength = first + (size or 2), 0
            if size == 1 or (first > 0 and last < length):
                wanted = prefix[last] - prefix[first] + PROTON_UNITS - CO_UNITS * (size < 2)
                peak, error = _find(mz, traits, starts, reach, sharpness, wanted)
                strength = (
                    traits[peak, STRENGTH] * closeness(error) >> 5 if size == 1 or not claims[peak] else 0
                )
            out.internal[first, size] = strength


@hot
def _recalibrate(observed: ObservedPeaks, best: Pairs, found: MatchedIons) -> None:
    for pair in range(len(best.query)):
        query = best.query[pair]
        row = observed.spectrum[query]
        mz, count = observed.mz[row], observed.sizes[row]
        index_peaks(mz, count, found.starts)
        match(observed, best, pair, found)
        # A weighted least-squares fit of the errors in steps, shrunk towards no error.
        weighted_error, weights, scatter, strengths = 0.0, 0.0, 8 * 100, 100
        for kind in range(2):
            for site in range(best.length[pair] - 1):
                peak, error = found.peak[kind, site], found.error[kind, site]
                if peak != NO_MATCH:
                    strength = observed.traits[query, peak, STRENGTH] * closeness(error // 2) >> 5
                    steps_per_shift = mz[peak] / 65536 * observed.sharpness[spread_of(mz[peak], 1)]
                    weighted_error, weights = (
                        weighted_error + strength * steps_per_shift * error,
                        weights + strength * steps_per_shift * steps_per_shift,
                    )
                    scatter, strengths = scatter + strength * abs(error), strengths + strength
        observed.scatter[row] = 4 * scatter // strengths
        if weights:
            for peak in range(count):
                mz[peak] -= round(mz[peak] * weighted_error / weights * (strengths - 100) / strengths)
