"""The ranking network's features for each residue of a candidate and the fragmentation site after it.

The networks in a model file are tied to these columns, so a change here needs a new NETWORK_VERSION.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.masses import CODES, SAME_MASS_CODE, by_code, encode
from gpusearch.chemistry.residues import HYDROPHOBICITY, PROTON_HOLD
from gpusearch.compiled import Array, hot, in_threads, inline, jit
from gpusearch.sequencing.candidates import hash_step
from gpusearch.sequencing.matching import (
    AS_PREFIX,
    AS_SUFFIX,
    HEIGHT,
    ISOTOPE_CHARGE,
    KINDS,
    LONGEST_INTERNAL,
    MAIN_KINDS,
    NO_MATCH,
    STRENGTH,
    MatchedIons,
    ObservedPeaks,
    closeness,
    index_peaks,
    match,
)
from gpusearch.sequencing.network import UNIT

_RESIDUES = encode("ACDEFGHKLMNPQRSTVWY")
_ONE_HOT_COLUMN = np.zeros(CODES, np.int64)
_ONE_HOT_COLUMN[_RESIDUES] = np.arange(len(_RESIDUES))
_ONE_HOT_COLUMN = _ONE_HOT_COLUMN[SAME_MASS_CODE]
_ALPHABET = len(_RESIDUES)
# By residue code: proton affinity, water loss, ammonia loss, is proline, is acidic, and hydrophobicity.
_PROPERTIES = np.stack(
    [
        PROTON_HOLD * 8,
        *(by_code(dict.fromkeys(group, UNIT)) for group in ("STED", "NQKR", "P", "DE")),
        HYDROPHOBICITY // 24,
    ],
    axis=1,
).astype(np.int64)
_PER_SERIES = 12

# The first column of each block of features. The `_describe_*` functions fill the blocks.
IONS = 0
SERIES = IONS + 2 * KINDS
INTERNAL = SERIES + 2 * _PER_SERIES
POSITION = INTERNAL + 10
RESIDUES = POSITION + 22
CONTEXT = RESIDUES + 2 * _ALPHABET
FEATURES = (CONTEXT + 23 + 7) // 8 * 8

_SLOT_BITS = 14


class ResidueFeatures(NamedTuple):
    """Feature rows. The candidates of a spectrum share most of their rows, so each is stored once."""

    rows: Array  # int8 [row, FEATURES]
    row_of: Array  # int32 [candidate, residue]: its row; -1 past the end


def residue_features(observed: ObservedPeaks, pairs: Pairs, offsets: Array) -> ResidueFeatures:
    """Return the features of all candidates. Spectrum s has the pairs offsets[s]:offsets[s + 1].

    The rows of a spectrum are contiguous, and in the order of the spectra.
    """
    index = np.full_like(pairs.masses, -1)
    first_row = np.append(0, np.cumsum(pairs.length))

    def work(first: int, last: int) -> tuple[slice, Array]:
        rows = np.empty((first_row[offsets[last]] - first_row[offsets[first]], FEATURES), np.int8)
        found = MatchedIons.empty(index.shape[1])
        count = _fill_rows(
            observed, pairs, offsets[first : last + 1], found, rows, rows.view(np.uint64), index
        )
        return slice(offsets[first], offsets[last]), rows[:count]

    parts, start = in_threads(work, len(offsets) - 1), 0
    for candidates, rows in parts:
        index[candidates] += np.int32(start) * (index[candidates] >= 0)
        start += len(rows)
    return ResidueFeatures(np.concatenate([rows for _, rows in parts]), index)


def main_ions(described: ResidueFeatures) -> Array:
    """Return [side, candidate, residue]: the strength of the prefix and suffix ions after each residue."""
    suffix, prefix, suffix_2, prefix_2 = described.rows[:, IONS + 1 : IONS + 2 * MAIN_KINDS : 2].T
    strengths = np.maximum([prefix, suffix], [prefix_2, suffix_2]) / UNIT
    return np.pad(strengths, ((0, 0), (0, 1)))[:, described.row_of]


@inline
def _capped(value: int) -> int:
    return min(max(value, -127), 127)


@hot
def _strength(traits: Array, peak: Array, error: Array, kind: int, site: int) -> int:
    return traits[peak[kind, site], STRENGTH] * closeness(error[kind, site]) >> 5


@hot
def _describe_ions(traits: Array, found: MatchedIons, length: int, out: Array) -> None:
    """Fill in each site's matched ions, and how its b and y ions fit those of neighbouring sites."""
    peak, error = found.peak, found.error
    for site in range(length - 1):
        for kind in range(KINDS):
            if peak[kind, site] != NO_MATCH:
                out[site, IONS + 2 * kind] = closeness(error[kind, site])
                out[site, IONS + 2 * kind + 1] = _strength(traits, peak, error, kind, site)
    for kind in range(2):
        column = SERIES + kind * _PER_SERIES
        # The previous site with an ion of this series; their errors differ by the residue's mass error.
        last = -1
        for site in range(length - 1):
            here = peak[kind, site]
            strength = max(out[site, IONS + 2 * kind + 1], out[site, IONS + 2 * kind + 5])
            out[site + 1, column] = strength
            if site:
                out[site - 1, column + 1] = strength
            if site + 2 < length:
                out[site + 2, column + 2] = strength
            if here == NO_MATCH:
                continue
            out[site, column + 3], out[site, column + 4] = traits[here, HEIGHT], traits[here, STRENGTH]
            out[site, column + 5] = traits[here, AS_PREFIX if kind else AS_SUFFIX]
            out[site, column + 6] = traits[here, AS_SUFFIX if kind else AS_PREFIX]
            out[site, column + 7] = min(traits[here, ISOTOPE_CHARGE], 2) * (UNIT // 2)
            out[site, column + 8] = traits[here, STRENGTH] * (found.claims[here] > 1)
            if last >= 0:
                out[site, column + 9] = closeness(2 * (error[kind, site] - error[kind, last]))
                out[last, column + 10] = out[site, column + 9]
            out[site, column + 11] = closeness(3 * error[kind, site])
            last = site
    # Count the sites since the last one with a main ion, and until the next.
    for backwards in range(2):
        run = 0
        for step in range(length):
            site = length - 1 - step if backwards else step
            out[site, POSITION + backwards] = min(run, 3) * (UNIT // 2)
            has_ion = site == length - 1
            for kind in range(MAIN_KINDS):
                has_ion |= out[site, IONS + 2 * kind] > 0
            run = 0 if has_ion else run + 1


@hot
def _describe_internal(internal: Array, length: int, out: Array) -> None:
    """Fill in the internal fragments that start after or end with each residue, and its immonium ion."""
    for first in range(length):
        out[first, INTERNAL + 8] = internal[first, 1]
        for size in range(LONGEST_INTERNAL + 1):
            if size != 1 and internal[first, size]:
                column, last = INTERNAL + min(max(size - 1, 0), 3), first + (size or 2) - 1
                out[first - 1, column] = max(out[first - 1, column], internal[first, size])
                out[last, column + 4] = max(out[last, column + 4], internal[first, size])
                if size == 2:
                    out[first, INTERNAL + 9] = internal[first, size]


@hot
def _describe_position(observed: ObservedPeaks, query: int, prefix: Array, length: int, out: Array) -> None:
    """Fill in each site's position in the peptide, the precursor charge, and the range of the scan."""
    row, charge = observed.spectrum[query], observed.charge[query]
    count, peptide_da = observed.sizes[row], prefix[length] >> 16
    lowest, highest = observed.mz[row, 0] >> 16, observed.mz[row, max(count - 1, 0)] >> 16
    for site in range(length):
        before, after = prefix[site + 1] >> 16, prefix[length] - prefix[site + 1] >> 16
        if site < 3:
            out[site, POSITION + 2 + site] = UNIT
        if length - 1 - site < 4:
            out[site, POSITION + 5 + length - 1 - site] = UNIT
        out[site, POSITION + 9] = 64 * before // peptide_da - 32
        out[site, POSITION + 10], out[site, POSITION + 11] = _capped(before // 32), _capped(after // 32)
        out[site, POSITION + 12] = UNIT * (charge == 1)
        out[site, POSITION + 13], out[site, POSITION + 14] = UNIT * (charge > 2), UNIT * (charge > 3)
        out[site, POSITION + 15], out[site, POSITION + 16] = (
            count // 4 - 24,
            _capped(observed.scatter[row] - 24),
        )
        # An ion outside the scan's m/z range is absent whatever the peptide.
        out[site, POSITION + 17], out[site, POSITION + 18] = (
            UNIT * (before < lowest - 2),
            UNIT * (before > highest),
        )
        out[site, POSITION + 19] = UNIT * (after + 21 < lowest)
        out[site, POSITION + 20] = UNIT * (after + 18 > highest)
        out[site, POSITION + 21] = UNIT * ((prefix[site + 1] - prefix[site] >> 16) - 25 < lowest)


@hot
def _describe_residues(codes: Array, length: int, charge: int, out: Array) -> None:
    """Fill in the residues around each site, and the chemistry of the fragments on both sides."""
    for trait in range(3):
        total = before = 0
        for site in range(length):
            total += _PROPERTIES[codes[site], trait]
        for site in range(length):
            before += _PROPERTIES[codes[site], trait]
            most = 2 * UNIT if trait == 0 else UNIT
            out[site, CONTEXT + 2 * trait] = min(before, most)
            out[site, CONTEXT + 2 * trait + 1] = min(total - before, most)
            if trait == 0:
                out[site, CONTEXT + 6] = min(max(charge * UNIT - total, -UNIT), 2 * UNIT) - UNIT
    for site in range(length):
        out[site, RESIDUES + _ONE_HOT_COLUMN[codes[site]]] = UNIT
        if site + 1 < length:
            out[site, RESIDUES + _ALPHABET + _ONE_HOT_COLUMN[codes[site + 1]]] = UNIT
        for nth in range(4):
            # The residues on both sides of the site, then those one further out.
            other, column = site + (0, 1, -1, 2)[nth], CONTEXT + 7 + 4 * nth
            if 0 <= other < length:
                out[site, column] = _PROPERTIES[codes[other], 0]
                for trait in range(1, 4):
                    out[site, column + trait] = _PROPERTIES[codes[other], trait + 2]


@jit
def _fill_rows(
    observed: ObservedPeaks,
    pairs: Pairs,
    offsets: Array,
    found: MatchedIons,
    rows: Array,
    rows_as_uint64: Array,
    index: Array,
) -> int:
    count, keys, slots = 0, np.empty(1 << _SLOT_BITS, np.uint64), np.full(1 << _SLOT_BITS, -1, np.int32)
    for spectrum in range(len(offsets) - 1):
        oldest = count  # hash slots that hold rows of earlier spectra count as free
        for pair in range(offsets[spectrum], offsets[spectrum + 1]):
            query, length = pairs.query[pair], pairs.length[pair]
            if pair == offsets[spectrum]:
                row = observed.spectrum[query]
                index_peaks(observed.mz[row], observed.sizes[row], found.starts)
            match(observed, pairs, pair, found)
            start, out = count, rows[count : count + length]
            out[:] = 0
            _describe_ions(observed.traits[query], found, length, out)
            _describe_internal(found.internal, length, out)
            _describe_position(observed, query, found.prefix, length, out)
            _describe_residues(pairs.codes[pair], length, observed.charge[query], out)
            for site in range(length):
                key = np.uint64(0)
                for column in range(rows_as_uint64.shape[1]):
                    key = hash_step(key, rows_as_uint64[start + site, column])
                slot = key >> np.uint64(64 - _SLOT_BITS)
                if slots[slot] < oldest or keys[slot] != key:
                    for column in range(rows_as_uint64.shape[1]):
                        rows_as_uint64[count, column] = rows_as_uint64[start + site, column]
                    keys[slot], slots[slot], count = key, count, count + 1
                index[pair, site] = slots[slot]
    return count
