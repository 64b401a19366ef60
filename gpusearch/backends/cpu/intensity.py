"""Predicts the intensities of peptides' b and y ions, and compares them with spectra."""

import numpy as np

from gpusearch.backends.arrays import Ions, Pairs, Queries, Shapes
from gpusearch.backends.cpu.tables import look_up
from gpusearch.backends.interface.intensity import (
    ACETYL_UNITS,
    AMPLITUDES,
    COUNT_BITS,
    FIRST_ROW,
    FIRST_UNITS,
    FLANK,
    HIGHEST_LEVEL,
    INPUT_COUNT,
    LARGEST_SECOND,
    LEVEL_SHIFT,
    LOWEST_LEVEL,
    MODIFICATION_UNITS,
    MODIFIED_TOKEN,
    PEPTIDE_INPUTS,
    RESIDUE_UNITS,
    SAME_MODIFICATION_UNITS,
    SECOND_UNITS,
    TOKEN_CLASS,
    WEIGHT_BITS,
    IntensityNetwork,
)
from gpusearch.chemistry.masses import SAME_MASS_CODE
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64


def intensity(
    ions: Ions, shapes: Shapes, queries: Queries, amplitudes: Array, pairs: Pairs, network: IntensityNetwork
) -> Array:
    """At each fragmentation site, with the rows that its inputs select:

    first           = max(first_bias + Σ over inputs of rows[row], 0)
    hidden[h]       = clip((second[h] · first >> WEIGHT_BITS) + second_bias[h], 0, LARGEST_SECOND)
    level[side]     = clip(output[side] · hidden >> LEVEL_SHIFT, LOWEST_LEVEL, HIGHEST_LEVEL)
    predicted[side] = AMPLITUDES[level[side] - LOWEST_LEVEL]
    """
    sums, widest, width = (
        np.zeros((len(pairs.query), 3), np.int64),
        int(shapes.reach.max()),
        pairs.codes.shape[1],
    )

    def work(first: int, last: int) -> None:
        by_site = _tokens(width), np.empty((width, INPUT_COUNT), np.int16), np.empty((width, 2), np.uint8)
        layers = (np.empty(units, np.int16) for units in (FIRST_UNITS, FIRST_UNITS, SECOND_UNITS))
        _compare(
            first, last, ions, shapes, widest, queries, amplitudes, pairs, network, (*by_site, *layers), sums
        )

    in_threads(work, len(sums), grain=256)
    return sums


def intensity_inputs(pairs: Pairs, charge: Array) -> Array:
    """Describe each site with the code that `intensity` uses, so that training sees the same inputs."""
    rows, tokens = np.zeros((*pairs.codes.shape, INPUT_COUNT), np.int16), _tokens(pairs.codes.shape[1])
    for pair in range(len(rows)):
        _describe(pairs, pair, int(charge[pair]), tokens, rows[pair])
    return rows[_is_site(pairs)]


def observed_amplitudes(
    ions: Ions, shapes: Shapes, queries: Queries, amplitudes: Array, pairs: Pairs
) -> Array:
    observed, widest = np.zeros((*pairs.codes.shape, 2), np.uint8), int(shapes.reach.max())
    for pair in range(len(observed)):
        _observe(ions, shapes, widest, queries, amplitudes, pairs, pair, observed[pair])
    return observed[_is_site(pairs)]


def _is_site(pairs: Pairs) -> Array:
    return np.asarray(np.arange(pairs.codes.shape[1]) < pairs.length[:, None] - 1)


def _tokens(width: int) -> Array:
    """Return room for a peptide's tokens, between flanks of zeros."""
    return np.zeros(width + 2 * FLANK, np.int16)


@inline
def _one_of_class(token: int) -> int:
    return int64(1) << COUNT_BITS * TOKEN_CLASS[token] if TOKEN_CLASS[token] >= 0 else 0


@inline
def _count(counts: int, token_class: int, most: int) -> int:
    return min(counts >> COUNT_BITS * token_class & (1 << COUNT_BITS) - 1, most)


@hot
def _describe(pairs: Pairs, pair: int, charge: int, tokens: Array, rows: Array) -> None:
    """Write to `rows[site, input]` the row that each of the INPUTS selects."""
    codes, masses, length = pairs.codes[pair], pairs.masses[pair], pairs.length[pair]
    z, whole, before = min(max(charge, 1), 4) - 1, 0, 0
    for residue in range(length):
        code = codes[residue]
        error = masses[residue] - RESIDUE_UNITS[code] - MODIFICATION_UNITS[code]
        is_modified = MODIFIED_TOKEN[code] > 0 and abs(error) < SAME_MODIFICATION_UNITS
        tokens[FLANK + residue] = MODIFIED_TOKEN[code] if is_modified else SAME_MASS_CODE[code]
        whole += _one_of_class(tokens[FLANK + residue])
    tokens[FLANK + length : 2 * FLANK + length] = 0
    for site in range(length - 1):
        before += _one_of_class(tokens[FLANK + site])
        rows[site, 0] = min(length, 39)
        rows[site, 1], rows[site, 2] = tokens[FLANK], tokens[FLANK + length - 1]
        rows[site, 3] = abs(masses[0] - RESIDUE_UNITS[codes[0]] - ACETYL_UNITS) < SAME_MODIFICATION_UNITS
        rows[site, 4], rows[site, 5] = min(site, 23), min(length - 2 - site, 23)
        rows[site, 6] = 16 * z + 16 * (site + 1) // length
        for side in range(2):
            counts = whole - before if side else before
            rows[site, 7 + 2 * side] = (
                27 * z + 9 * _count(counts, 0, 2) + 3 * _count(counts, 1, 2) + _count(counts, 2, 2)
            )
            rows[site, 8 + 2 * side] = (
                10 * _count(counts, 3, 3) + 2 * _count(counts, 4, 4) + _count(counts, 5, 1)
            )
        for place in range(2 * FLANK):
            rows[site, 11 + place] = tokens[uint64(site + 1 + place)]
        for number in range(INPUT_COUNT):
            rows[site, number] += FIRST_ROW[number]


@hot
def _observe(
    ions: Ions, shapes: Shapes, widest: int, queries: Queries, amplitudes: Array, pairs: Pairs, pair: int,
    observed: Array,
) -> None:  # fmt: skip
    query, R, p = pairs.query[pair], 0, 0
    for residue in range(pairs.length[pair]):
        R += pairs.masses[pair, residue]
    for site in range(pairs.length[pair] - 1):
        p += pairs.masses[pair, site]
        for side in range(2):
            ion = look_up(ions, query, side, shapes, widest, R - p if side else p)[1]
            observed[site, side] = (
                amplitudes[queries.spectrum[query], ions.peak_rank[query, side, ion]] if ion >= 0 else 0
            )


@hot
def _compare(
    first_pair: int, last_pair: int, ions: Ions, shapes: Shapes, widest: int, queries: Queries,
    amplitudes: Array, pairs: Pairs, network: IntensityNetwork, scratch: tuple[Array, ...], sums: Array,
) -> None:  # fmt: skip
    table, first_bias, second, second_bias, output = network
    tokens, rows, observed, of_peptide, first, hidden = scratch
    for pair in range(first_pair, last_pair):
        if pairs.length[pair] < 2:
            continue
        _describe(pairs, pair, int64(queries.charge[pairs.query[pair]]), tokens, rows)
        _observe(ions, shapes, widest, queries, amplitudes, pairs, pair, observed)
        for unit in range(FIRST_UNITS):
            of_peptide[unit] = first_bias[unit]
        for number in range(PEPTIDE_INPUTS):
            row = uint64(rows[0, number])
            for unit in range(FIRST_UNITS):
                of_peptide[unit] += table[row, unit]
        for site in range(pairs.length[pair] - 1):
            for unit in range(FIRST_UNITS):
                first[unit] = of_peptide[unit]
            for number in range(PEPTIDE_INPUTS, INPUT_COUNT):
                row = uint64(rows[site, number])
                for unit in range(FIRST_UNITS):
                    first[unit] += table[row, unit]
            for unit in range(FIRST_UNITS):
                first[unit] = max(first[unit], np.int16(0))
            for h in range(SECOND_UNITS):
                product = np.int32(0)
                for unit in range(FIRST_UNITS):
                    product = np.int32(product + second[h, unit] * first[unit])
                hidden[h] = min(max((product >> WEIGHT_BITS) + second_bias[h], 0), LARGEST_SECOND)
            for side in range(2):
                product = np.int32(0)
                for h in range(SECOND_UNITS):
                    product = np.int32(product + output[side, h] * hidden[h])
                level = min(max(int64(product) >> LEVEL_SHIFT, LOWEST_LEVEL), HIGHEST_LEVEL)
                predicted, seen = int64(AMPLITUDES[level - LOWEST_LEVEL]), int64(observed[site, side])
                sums[pair, 0] += predicted * seen
                sums[pair, 1] += predicted * predicted
                sums[pair, 2] += seen * seen
