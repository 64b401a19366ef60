from collections import Counter

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusearch.backends.arrays import NO_SCORE
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.shift_scan import GROUP_QUERIES
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.best import empty_best
from gpusearch.backends.interface.shift_scan import (
    COARSE_IONS,
    LEAST_SCORE,
    POINT_SHIFT,
    SITE_COST,
    coarse_shift,
    shift_scan,
)
from gpusearch.chemistry.masses import UNITS_PER_DA
from tests.backends import plain


def coarse(table, shift):
    bins = Counter()
    for mass, height, reach in table.heaviest(COARSE_IONS):
        for at in range(mass - reach // 2 >> shift, (mass + reach // 2 >> shift) + 1):
            bins[at] = max(bins[at], height >> POINT_SHIFT)
    return bins


def reference(ions, shapes, low, high, index, top):
    rows, shift = [], coarse_shift(shapes)
    for query in range(len(low)):
        prefixes, suffixes = (coarse(table, shift) for table in plain.tables(ions, shapes, query))
        found = []
        for peptidoform in plain.peptidoforms_within(index, low[query], high[query]):
            total = sum(
                prefixes[p >> shift] + suffixes[peptidoform.mass - p >> shift] for p in peptidoform.prefixes
            )
            score = (
                min(total, 255) - SITE_COST * len(peptidoform.prefixes) - (peptidoform.cost >> POINT_SHIFT)
            )
            if score >= LEAST_SCORE:
                found.append(peptidoform.scored(score))
        rows.append(plain.best_rows(found, top))
    return rows


def arguments(case, top, reach_da=250):
    low, high = (case.queries.mass + sign * reach_da * UNITS_PER_DA for sign in (-1, 1))
    return case.ions, case.shapes, low.clip(0), high, case.index, top


def check(backend, args):
    best = backend.run(shift_scan, *args)
    assert plain.rows_of(best) == reference(*args)
    return best


@settings(max_examples=15)
@given(plain.seeds, plain.bin_shifts, st.sampled_from([(1, 4), (5, 16)]), st.sampled_from([1, 5, 100]))
def test_equals_the_reference(backend, seed, bin_shift, lengths, top):
    check(backend, arguments(MadeUp(4, seed, peptidoforms=400, lengths=lengths, bin_shift=bin_shift), top))


@settings(max_examples=8)
@given(plain.seeds, st.sampled_from([1, 3, 32, 33, 100]))
def test_ties_and_repeated_peptides(backend, seed, top):
    check(backend, arguments(MadeUp(2, seed, peptidoforms=1500, lengths=(4, 7), letters="GNIL"), top))


def test_sums_saturate_and_long_peptides_pay_in_full(backend):
    case = MadeUp(8, peptidoforms=60, lengths=(70, 100), letters="GA", bin_shift=13)
    best = check(backend, arguments(case, 60))
    peptidoforms = plain.peptidoforms_within(case.index, 0, 1 << 30)
    assert best.score.max() in {255 - SITE_COST * len(peptidoform.prefixes) for peptidoform in peptidoforms}


def test_every_lane_of_several_groups(backend):
    case = MadeUp(2 * GROUP_QUERIES + 3, peptidoforms=100, lengths=(5, 9), bin_shift=12)
    assert (check(backend, arguments(case, 3, reach_da=30)).score[:, 0] != NO_SCORE).mean() > 0.8


def test_ranges_hold_both_their_ends(backend):
    case = MadeUp(12, peptidoforms=200, lengths=(6, 9))
    mass = case.index.peptidoforms["mass"][case.true_entry]
    assert (check(backend, (case.ions, case.shapes, mass, mass, case.index, 2)).score != NO_SCORE).any()
    check(backend, (case.ions, case.shapes, mass + 1, mass + 9, case.index, 2))
    check(backend, (case.ions, case.shapes, mass - 9, mass - 1, case.index, 2))


def test_a_prefix_is_held_between_no_mass_and_the_peptides(backend):
    case = MadeUp(6, peptidoforms=300, lengths=(4, 8), mods_da=(-200.0,))
    plain.assert_reports_clamped_prefixes(case.index, check(backend, arguments(case, 50)))


def test_nothing_to_search(backend):
    ions, shapes, low, high, index, top = arguments(MadeUp(3, lengths=(5, 9)), 4)
    no_peptidoforms = index._replace(peptidoforms=index.peptidoforms[:0], first=np.zeros(2, np.int32))
    assert identical(
        backend.run(shift_scan, ions, shapes, low, high, no_peptidoforms, top), empty_best(3, top)
    )
    assert identical(backend.run(shift_scan, ions, shapes, 0 * low, 0 * high, index, top), empty_best(3, top))
    assert identical(backend.run(shift_scan, *arguments(MadeUp(0), top)), empty_best(0, top))


def test_same_in_batches_and_slabs(backend):
    case = MadeUp(GROUP_QUERIES + 20, peptidoforms=5000, lengths=(5, 9), bin_shift=11)
    plain.assert_same_in_batches(backend, shift_scan, *arguments(case, 10))
