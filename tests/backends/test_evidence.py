import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import (
    HEAVIEST_WEIGHT,
    IONS_PER_SIDE,
    LEAF_SHIFT,
    SPREAD_SHIFT,
    SPREADS_PER_CHARGE,
    Forest,
    IonTypes,
    Queries,
)
from gpusearch.backends.cuda.evidence import example, made_up_peaks
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.evidence import (
    LOCAL_UNITS,
    PARTNER_FACTOR,
    PARTNER_OFFSET,
    PEAK_FEATURES,
    PROTON_UNITS,
    SMALLEST_PIECE,
    WATER_UNITS,
    empty_ions,
    evidence,
    peak_features,
)
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.spectra.preprocess import NO_PEAK
from tests.backends import plain


def spread_of(mz, charge):
    return (min(charge, 3) - 1) * SPREADS_PER_CHARGE + min(mz >> SPREAD_SHIFT, SPREADS_PER_CHARGE - 1)


def described(peaks, row, charge, mass, shapes):
    count, mass_da = int(peaks.count[row]), max(mass // UNITS_PER_DA, 1)
    mzs, heights, ranks, charges, isotopes = (column[row, :count].astype(int) for column in peaks[1:])
    whole, weak = mass + WATER_UNITS + charge * PROTON_UNITS, heights[ranks >= 2 * count // 3]
    for peak, (mz, height, rank) in enumerate(zip(mzs, heights, ranks, strict=True)):
        near = abs(mzs - mz) <= LOCAL_UNITS
        losses = [(whole - mz * z) // UNITS_PER_DA for z in range(1, min(charge, 6) + 1)]
        named = {
            "rank": rank,
            "rank for each 16 kDa of peptide": rank * 16000 // mass_da,
            "height": height,
            "height over the weakest third": height - int(np.ceil(weak.mean())),
            "rank within 50 m/z": (ranks[near] < rank).sum(),
            "peaks within 50 m/z": near.sum(),
            "height under the tallest within 50 m/z": height - heights[near].max(),
            "m/z": mz // UNITS_PER_DA,
            "m/z in 256ths of the peptide": mz // 256 // mass_da,
            "Da below the peptide": (mass - mz) // UNITS_PER_DA,
            "m/z above the precursor": (mz - whole // charge) // UNITS_PER_DA,
            "Da lost from a precursor ion": min([255, *(loss for loss in losses if loss >= -4)]),
            "charge from isotopes": charges[peak],
            "first isotope": isotopes[peak],
            "precursor charge": charge,
            "peptide mass": mass_da,
            "peak count": count,
        }
        wanted = mz * PARTNER_FACTOR.astype(int) // 2 + PARTNER_OFFSET
        partners = abs(mzs - wanted[:, None]) <= shapes.reach[spread_of(mz, 1)] * 2 // 3
        partners[:, peak] = False
        ratios = np.where(partners, heights - height, NO_PEAK).max(axis=1)
        yield [*(named[name] for name in PEAK_FEATURES[: len(named)]), *ratios]


def reference(peaks, queries, forest, types, shapes):
    ions = empty_ions(len(queries.mass))
    for query, (row, charge, whole) in enumerate(zip(*(column.tolist() for column in queries), strict=True)):
        found = [], []
        for peak, features in enumerate(described(peaks, row, charge, whole, shapes)):
            leaves = (plain.leaf(forest, tree, features) for tree in range(len(forest.leaves)))
            logits = sum(leaves, np.zeros(len(types.side), int))
            mz, known = int(peaks.mz[row, peak]), int(peaks.charge[row, peak])
            for kind, (side, z, offset) in enumerate(np.transpose(types).tolist()):
                mass = (mz - PROTON_UNITS) * z - offset
                spread = spread_of(mz // known, known) if known else spread_of(mz, z)
                weight = min((logits[kind] >> LEAF_SHIFT) + shapes.bonus[spread], HEAVIEST_WEIGHT)
                is_possible = z <= charge and not (known and z > 1)
                if is_possible and SMALLEST_PIECE < mass < whole - SMALLEST_PIECE and weight >= 0:
                    found[side].append((mass, (kind, peak), weight, spread, peaks.rank[row, peak]))
        for side in range(2):
            heaviest = sorted(found[side], key=lambda ion: (-ion[2], ion[1]))[:IONS_PER_SIDE]
            ions.count[query, side] = len(heaviest)
            for at, ion in enumerate(sorted(heaviest)):
                for column, value in zip(ions[1:], (ion[0], *ion[2:], heaviest.index(ion)), strict=True):
                    column[query, side, at] = value
    return ions


def made_up_types(case, count):
    """Some repeat, so that masses tie."""
    offsets = case.random.choice([0, WATER_UNITS, -80 * UNITS_PER_DA], count)
    columns = case.random.integers(0, 2, count), case.random.choice([1, 1, 2, 3], count), offsets
    return IonTypes(*np.array(columns, np.int32))


@settings(max_examples=12)
@given(plain.seeds, plain.bin_shifts, st.sampled_from([1, 4, 8, 11]), st.sampled_from([0, 3, 6]))
def test_equals_the_reference(backend, seed, bin_shift, type_count, trees):
    case = MadeUp(2, seed, peptidoforms=20, lengths=(3, 65), bin_shift=bin_shift)
    forest = case.forest(len(PEAK_FEATURES), type_count, trees, depth=4)
    forest = forest._replace(leaves=forest.leaves * 4)
    queries = case.queries._replace(charge=case.random.integers(1, 9, 2, np.int32))
    args = made_up_peaks(case), queries, forest, made_up_types(case, type_count), case.shapes
    assert identical(backend.run(evidence, *args), reference(*args))


def test_training_sees_the_features_as_named():
    case = MadeUp(3, bin_shift=11)
    peaks = made_up_peaks(case)
    features = CpuBackend().run(peak_features, peaks, case.queries, case.shapes)
    for query, columns in enumerate(np.transpose(case.queries).tolist()):
        expected = list(described(peaks, *columns, case.shapes))
        assert features[query, : peaks.count[query]].tolist() == expected


@pytest.mark.parametrize("feature", range(len(PEAK_FEATURES)), ids=PEAK_FEATURES)
def test_each_feature_is_right_to_the_unit(backend, feature):
    """One tree tells apart each value that the feature takes, from the values beside it."""
    case = MadeUp(2, feature, peptidoforms=20, lengths=(8, 65), bin_shift=12)
    peaks = made_up_peaks(case)
    values = np.unique(CpuBackend().run(peak_features, peaks, case.queries, case.shapes)[..., feature])
    limits = np.sort(np.resize([*values, *values - 1], 1023))
    threshold = np.concatenate([limits[(512 >> level) - 1 :: 1024 >> level] for level in range(10)])
    leaves = (np.arange(1024) % 101 << LEAF_SHIFT).reshape(1, -1, 1).astype(np.int16)
    forest = Forest(np.full((1, 1023), feature, np.uint8), threshold[None], leaves)
    args = peaks, case.queries, forest, IonTypes(*np.array([[0], [1], [0]], np.int32)), case.shapes
    assert identical(backend.run(evidence, *args), reference(*args))


def test_peaks_exactly_at_the_edge_of_a_neighbourhood(backend):
    (peaks, queries, forest, *rest), _ = example(2)
    peaks = peaks._replace(mz=peaks.mz & -UNITS_PER_DA)
    feature = np.full_like(forest.feature, PEAK_FEATURES.index("peaks within 50 m/z"))
    args = peaks, queries, forest._replace(feature=feature, threshold=forest.threshold % 30), *rest
    assert identical(backend.run(evidence, *args), reference(*args))


def test_queries_share_spectra_that_may_be_empty(backend):
    (peaks, _, *model), _ = example(3)
    peaks.count[1] = 0
    queries = Queries(
        *np.array([[2, 1, 2, 0], [2, 2, 3, 1], [900 << 16, 900 << 16, 1400 << 16, 0]], np.int32)
    )
    ions = backend.run(evidence, peaks, queries, *model)
    assert identical(ions, reference(peaks, queries, *model))
    assert ions.count.any(axis=1).tolist() == [True, False, True, False]


def test_no_queries(backend):
    assert identical(backend.run(evidence, *example(0)[0]), empty_ions(0))


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, evidence, *example(30)[0])
