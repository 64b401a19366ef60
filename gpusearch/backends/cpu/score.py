"""Scores given peptides with the whole model."""

import numpy as np

from gpusearch.backends.arrays import LEAF_SHIFT, Forest, Ions, Pairs, Queries, Shapes
from gpusearch.backends.cpu.tables import error_steps, look_up
from gpusearch.backends.interface.forest import find_leaves
from gpusearch.backends.interface.score import (
    LEVEL_RANKS,
    LEVELS,
    SITE_FEATURES,
    STRONG_RANK,
    TERMS,
)
from gpusearch.chemistry.residues import BASICITY, HELICITY, HYDROPHOBICITY, PROTON_HOLD
from gpusearch.compiled import Array, hot, in_threads, inline, int64
from gpusearch.spectra.preprocess import SCORED_PEAKS

_FEATURE_COUNT = len(SITE_FEATURES)


def score(ions: Ions, shapes: Shapes, queries: Queries, pairs: Pairs, forest: Forest) -> tuple[Array, Array]:
    """The TERMS of each pair, as int32, and E_0 + E_1 at each of its breaks, as uint8.

    For a peptide of mass R with prefix masses p:

        evidence = sum over breaks of (E_0[p] + E_1[R - p] + miss)
        residues = (sum over breaks and trees of leaf(features(break))[4 · prefix level + suffix level])
                   >> LEAF_SHIFT

    The second is how much likelier the two ions' intensity levels are, given the residues around the
    break, than given its position and the last break's levels. The others describe the match, for
    rescoring: matched ions; the longest run of breaks with an ion; STRONG_RANK - rank, summed over the
    strongest peaks matched; the evidence of peaks met a second time; and the summed errors, in steps and
    in tenths of a ppm.
    """
    terms = np.zeros((len(pairs.query), len(TERMS)), np.int32)
    support, widest = np.zeros(pairs.codes.shape, np.uint8), int(shapes.reach.max())

    def work(first: int, last: int) -> None:
        width = pairs.codes.shape[1]
        breaks = (
            np.empty((width, _FEATURE_COUNT), np.int32),
            np.empty(width, np.int32),
            np.empty(width, np.uint32),
        )
        room = *breaks, np.empty(SCORED_PEAKS, np.bool_)
        _score(first, last, ions, shapes, widest, queries, pairs, forest, room, terms, support)

    in_threads(work, len(terms))
    return terms, support


def site_features(ions: Ions, shapes: Shapes, queries: Queries, pairs: Pairs) -> tuple[Array, Array]:
    """What the trees see at each break, and the levels that they predict, for training."""
    count, width = pairs.codes.shape
    features, levels = np.zeros((count, width, _FEATURE_COUNT), np.int32), np.zeros((count, width), np.int32)
    terms, seen, widest = (
        np.zeros(len(TERMS), np.int32),
        np.zeros(SCORED_PEAKS, np.bool_),
        int(shapes.reach.max()),
    )
    for pair in range(count):
        _match(ions, shapes, widest, pairs, pair, seen, levels[pair], terms, np.zeros(width, np.uint8))
        _describe(pairs, pair, int(queries.charge[pairs.query[pair]]), levels[pair], features[pair])
    is_break = np.arange(width) < pairs.length[:, None] - 1
    return features[is_break], levels[is_break]


@inline
def _level(rank: int) -> int:
    return (rank < LEVEL_RANKS[0]) + (rank < LEVEL_RANKS[1]) + (rank < LEVEL_RANKS[2])


@hot
def _match(
    ions: Ions, shapes: Shapes, widest: int, pairs: Pairs, pair: int, seen: Array, levels: Array,
    terms: Array, support: Array,
) -> None:  # fmt: skip
    query, breaks = pairs.query[pair], pairs.length[pair] - 1
    whole = prefix = run = 0
    for residue in range(breaks + 1):
        whole += pairs.masses[pair, residue]
    seen[:] = False
    for site in range(breaks):
        prefix += pairs.masses[pair, site]
        levels[site] = 0
        terms[0] += shapes.miss
        for side in range(2):
            mass = whole - prefix if side else prefix
            value, ion = look_up(ions, query, side, shapes, widest, mass)
            if ion < 0:
                continue
            rank, error = ions.peak_rank[query, side, ion], ions.mass[query, side, ion] - mass
            levels[site] += _level(rank) * (1 if side else LEVELS)
            terms[0] += value
            support[site] += value
            terms[2 + side] += 1
            if seen[rank]:
                terms[6] += value
            else:
                terms[5] += max(STRONG_RANK - rank, 0)
            seen[rank] = True
            terms[7] += error_steps(error, shapes.sharpness[ions.spread[query, side, ion]])
            terms[8] += (1 if error > 0 else -1) * (abs(error) * 10_000_000 // mass)
        run = run + 1 if levels[site] else 0
        terms[4] = max(terms[4], run)


@hot
def _describe(pairs: Pairs, pair: int, charge: int, levels: Array, out: Array) -> None:
    codes, masses, length = pairs.codes[pair], pairs.masses[pair], pairs.length[pair]
    whole = held = prefix = held_before = 0
    for residue in range(length):
        whole += masses[residue]
        held += PROTON_HOLD[codes[residue]]
    for site in range(length - 1):
        prefix += masses[site]
        held_before += PROTON_HOLD[codes[site]]
        out[site, 0] = (max(prefix, 0) >> 8) // max(whole >> 16, 1)
        out[site, 1] = whole >> 16
        out[site, 2] = charge
        out[site, 3] = site + 1
        out[site, 4] = length - site - 1
        out[site, 5] = held_before
        out[site, 6] = held - held_before
        out[site, 7] = 4 * charge - held
        for after in range(2):
            code, column = codes[site + after], 8 + 4 * after
            out[site, column], out[site, column + 1] = BASICITY[code], HYDROPHOBICITY[code]
            out[site, column + 2], out[site, column + 3] = HELICITY[code], masses[site + after] >> 16
        out[site, 16] = HELICITY[codes[site - 1]] if site else 0
        out[site, 17] = HELICITY[codes[site + 2]] if site + 2 < length else 0
        out[site, 18] = BASICITY[codes[0]]
        out[site, 19] = BASICITY[codes[length - 1]]
        out[site, 20] = levels[site - 1] // LEVELS if site else -1
        out[site, 21] = levels[site - 1] % LEVELS if site else -1


@hot
def _score(
    first: int, last: int, ions: Ions, shapes: Shapes, widest: int, queries: Queries, pairs: Pairs,
    forest: Forest, room: tuple[Array, ...], terms: Array, support: Array,
) -> None:  # fmt: skip
    features, levels, leaf, seen = room
    for pair in range(first, last):
        breaks = pairs.length[pair] - 1
        _match(ions, shapes, widest, pairs, pair, seen, levels, terms[pair], support[pair])
        _describe(pairs, pair, int64(queries.charge[pairs.query[pair]]), levels, features)
        total = 0
        for tree in range(len(forest.leaves)):
            find_leaves(forest, tree, features, breaks, leaf)
            for site in range(breaks):
                total += forest.leaves[tree, leaf[site], levels[site]]
        terms[pair, 1] = total >> LEAF_SHIFT
