from itertools import accumulate, groupby

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import LEAF_SHIFT, Pairs
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.score import example
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.score import (
    LEVEL_RANKS,
    LEVELS,
    SITE_FEATURES,
    STRONG_RANK,
    TERMS,
    score,
    site_features,
)
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.chemistry.residues import BASICITY, HELICITY, HYDROPHOBICITY, PROTON_HOLD
from tests.backends import plain


def matched(tables, masses, shapes):
    """The terms that need no trees, and each site's support and two levels."""
    terms, support, levels, matched_ranks = dict.fromkeys(TERMS, 0), [], [], set()
    for prefix in accumulate(masses[:-1]):
        support.append(0)
        levels.append([0, 0])
        for side, mass in enumerate((prefix, sum(masses) - prefix)):
            table = tables[side]
            value, ion = table.best_ion(mass)
            if ion is None:
                continue
            rank, error = int(table.peak_rank[ion]), int(table.mass[ion]) - mass
            support[-1] += value
            levels[-1][side] = sum(rank < limit for limit in LEVEL_RANKS)
            terms[("prefix_ions", "suffix_ions")[side]] += 1
            terms["reused"] += value * (rank in matched_ranks)
            terms["strong_peaks"] += max(STRONG_RANK - rank, 0) * (rank not in matched_ranks)
            terms["steps"] += plain.steps_of(error, shapes.sharpness[table.spread[ion]])
            terms["ppm"] += toward_zero(error * 10_000_000, mass)
            matched_ranks.add(rank)
    terms["evidence"] = sum(support) + len(support) * shapes.miss
    terms["ladder"] = max((len(list(run)) for has_ion, run in groupby(levels, any) if has_ion), default=0)
    return terms, support, levels


def toward_zero(numerator, denominator):
    return abs(numerator) // denominator * (1 if numerator > 0 else -1)


def described(codes, masses, charge, levels):
    mass_da = sum(masses) // UNITS_PER_DA
    for cut, last in enumerate([[-1, -1], *levels][: len(levels)], 1):
        named = {
            "place in 256ths of the peptide": max(sum(masses[:cut]), 0) // 256 // max(mass_da, 1),
            "peptide mass": mass_da,
            "precursor charge": charge,
            "mobile protons": 4 * charge - PROTON_HOLD[codes].sum(),
            "basicity of the first residue": BASICITY[codes[0]],
            "basicity of the last residue": BASICITY[codes[-1]],
            "last prefix level": last[0],
            "last suffix level": last[1],
        }
        for where, outward, mass in (
            ("before", codes[:cut][::-1], masses[cut - 1]),
            ("after", codes[cut:], masses[cut]),
        ):
            named |= {
                f"residues {where}": len(outward),
                f"protons held {where}": PROTON_HOLD[outward].sum(),
                f"basicity {where}": BASICITY[outward[0]],
                f"hydrophobicity {where}": HYDROPHOBICITY[outward[0]],
                f"helicity {where}": HELICITY[outward[0]],
                f"mass of the residue {where}": mass // UNITS_PER_DA,
                f"helicity two {where}": HELICITY[outward[1:2]].sum(),
            }
        yield [named[name] for name in SITE_FEATURES]


def each_pair(ions, shapes, queries, pairs):
    """Terms, support, and each site's features and output of the trees."""
    for query, length, codes, masses in zip(*(column.tolist() for column in pairs), strict=True):
        terms, support, levels = matched(plain.tables(ions, shapes, query), masses[:length], shapes)
        features = described(codes[:length], masses[:length], int(queries.charge[query]), levels)
        yield terms, support, list(zip(features, [LEVELS * a + b for a, b in levels], strict=True))


def reference(ions, shapes, queries, pairs, forest):
    all_terms = np.zeros((len(pairs.query), len(TERMS)), np.int32)
    all_support, trees = np.zeros(pairs.codes.shape, np.uint8), range(len(forest.leaves))
    for pair, (terms, support, sites) in enumerate(each_pair(ions, shapes, queries, pairs)):
        total = sum(
            plain.leaf(forest, tree, features)[output] for features, output in sites for tree in trees
        )
        terms["residues"] = total >> LEAF_SHIFT
        all_terms[pair], all_support[pair, : len(support)] = list(terms.values()), support
    return all_terms, all_support


@given(plain.seeds, plain.bin_shifts, st.sampled_from([(1, 3), (5, 30), (70, 100)]), st.sampled_from([0, 4]))
def test_equals_the_reference(backend, seed, bin_shift, lengths, trees):
    case = MadeUp(2, seed, peptidoforms=20, lengths=lengths, bin_shift=bin_shift, mods_da=(15.995, -150.0))
    forest = case.forest(len(SITE_FEATURES), LEVELS**2, trees)
    args = case.ions, case.shapes, case.queries, case.pairs(2), forest
    assert identical(backend.run(score, *args), reference(*args))


def test_training_sees_the_features_as_named():
    args = example(3)[0][:-1]
    features, outputs = CpuBackend().run(site_features, *args)
    expected = [one for *_, sites in each_pair(*args) for one in sites]
    assert list(zip(features.tolist(), outputs.tolist(), strict=True)) == expected


def test_each_feature_is_right_to_the_unit(backend):
    """Each tree has one split, whose threshold lies next to a value that some fragmentation site has."""
    (*args, forest), _ = example(6)
    features, _ = CpuBackend().run(site_features, *args)
    questions = [(f, v - less) for f, column in enumerate(features.T) for v in set(column) for less in (0, 1)]
    feature, threshold = np.array(questions, np.int32).T.copy()[..., None]
    leaves = (
        np.random.default_rng(0).integers(-99, 99, (len(questions), 2, LEVELS**2), np.int16) << LEAF_SHIFT
    )
    forest = forest._replace(feature=feature.astype(np.uint8), threshold=threshold, leaves=leaves)
    assert identical(backend.run(score, *args, forest), CpuBackend().run(score, *args, forest))


def test_pairs_in_any_order_and_of_no_length(backend):
    (ions, shapes, queries, pairs, forest), _ = example(4)
    pairs = Pairs(*(column[[17, 0, 16, 5]] for column in pairs))
    pairs.length[2] = 0
    result = backend.run(score, ions, shapes, queries, pairs, forest)
    assert identical(result, reference(ions, shapes, queries, pairs, forest))


def test_no_pairs(backend):
    args, _ = example(0)
    assert identical(backend.run(score, *args), reference(*args))


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, score, *example(40)[0])
