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
    """Sum over the fragmentation sites of each peptide.

    For a peptide of mass R, with p for the prefix mass at a site:

        evidence = sum over sites of (E_0[p] + E_1[R - p] + miss)
        residues = (sum over sites and trees of leaf(features(site))[4 · prefix level + suffix level])
                   >> LEAF_SHIFT

    The second says how much likelier the two ions' intensity levels are, given the residues around the site,
    than given only its position and the previous site's levels. The support of a site is E_0[p] + E_1[R - p].
    """
    terms = np.zeros((len(pairs.query), len(TERMS)), np.int32)
    support, widest = np.zeros(pairs.codes.shape, np.uint8), int(shapes.reach.max())

    def work(first: int, last: int) -> None:
        width = pairs.codes.shape[1]
        by_site = (
            np.empty((width, _FEATURE_COUNT), np.int32),
            np.empty(width, np.int32),
            np.empty(width, np.uint32),
        )
        scratch = *by_site, np.empty(SCORED_PEAKS, np.bool_)
        _score(first, last, ions, shapes, widest, queries, pairs, forest, scratch, terms, support)

    in_threads(work, len(terms))
    return terms, support


def site_features(ions: Ions, shapes: Shapes, queries: Queries, pairs: Pairs) -> tuple[Array, Array]:
    """Describe each site with the code that `score` uses, so that training sees the same features."""
    count, width = pairs.codes.shape
    features, levels = np.zeros((count, width, _FEATURE_COUNT), np.int32), np.zeros((count, width), np.int32)
    terms, is_matched = np.zeros(len(TERMS), np.int32), np.zeros(SCORED_PEAKS, np.bool_)
    widest = int(shapes.reach.max())
    for pair in range(count):
        _match(ions, shapes, widest, pairs, pair, is_matched, levels[pair], terms, np.zeros(width, np.uint8))
        _describe(pairs, pair, int(queries.charge[pairs.query[pair]]), levels[pair], features[pair])
    is_site = np.arange(width) < pairs.length[:, None] - 1
    return features[is_site], levels[is_site]


@inline
def _level(rank: int) -> int:
    """Return the intensity level of a peak of this rank, from 1 to 3. An absent ion has level 0."""
    return (rank < LEVEL_RANKS[0]) + (rank < LEVEL_RANKS[1]) + (rank < LEVEL_RANKS[2])


@hot
def _match(
    ions: Ions, shapes: Shapes, widest: int, pairs: Pairs, pair: int, is_matched: Array, levels: Array,
    terms: Array, support: Array,
) -> None:  # fmt: skip
    """Match one pair's fragments, and add to all its `terms` but `residues`.

    `levels[site]` gets 4 · prefix level + suffix level, and `support[site]` the evidence. `is_matched` is
    scratch, by peak rank.
    """
    query, sites = pairs.query[pair], pairs.length[pair] - 1
    R = p = run = 0
    for residue in range(sites + 1):
        R += pairs.masses[pair, residue]
    is_matched[:] = False
    for site in range(sites):
        p += pairs.masses[pair, site]
        levels[site] = 0
        terms[0] += shapes.miss
        for side in range(2):
            mass = R - p if side else p
            value, ion = look_up(ions, query, side, shapes, widest, mass)
            if ion < 0:
                continue
            rank, error = ions.peak_rank[query, side, ion], ions.mass[query, side, ion] - mass
            levels[site] += _level(rank) * (1 if side else LEVELS)
            terms[0] += value
            support[site] += value
            terms[2 + side] += 1
            if is_matched[rank]:
                terms[6] += value
            else:
                terms[5] += max(STRONG_RANK - rank, 0)
            is_matched[rank] = True
            terms[7] += error_steps(error, shapes.sharpness[ions.spread[query, side, ion]])
            terms[8] += (1 if error > 0 else -1) * (abs(error) * 10_000_000 // mass)
        run = run + 1 if levels[site] else 0
        terms[4] = max(terms[4], run)


@hot
def _describe(pairs: Pairs, pair: int, charge: int, levels: Array, out: Array) -> None:
    """Write the SITE_FEATURES of one pair to `out[site, feature]`. `levels` comes from `_match`."""
    codes, masses, length = pairs.codes[pair], pairs.masses[pair], pairs.length[pair]
    R = held = p = held_before = 0
    for residue in range(length):
        R += masses[residue]
        held += PROTON_HOLD[codes[residue]]
    for site in range(length - 1):
        p += masses[site]
        held_before += PROTON_HOLD[codes[site]]
        out[site, 0] = (max(p, 0) >> 8) // max(R >> 16, 1)
        out[site, 1] = R >> 16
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
    forest: Forest, scratch: tuple[Array, ...], terms: Array, support: Array,
) -> None:  # fmt: skip
    """Fill `terms[pair, term]` and `support[pair, site]` for the pairs `first:last`."""
    features, levels, leaf, is_matched = scratch
    for pair in range(first, last):
        sites = pairs.length[pair] - 1
        _match(ions, shapes, widest, pairs, pair, is_matched, levels, terms[pair], support[pair])
        _describe(pairs, pair, int64(queries.charge[pairs.query[pair]]), levels, features)
        total = 0
        for tree in range(len(forest.leaves)):
            find_leaves(forest, tree, features, sites, leaf)
            for site in range(sites):
                total += forest.leaves[tree, leaf[site], levels[site]]
        terms[pair, 1] = total >> LEAF_SHIFT
