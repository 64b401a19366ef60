import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusearch.backends.arrays import NO_SCORE
from gpusearch.backends.cuda.exact import example
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.best import empty_best, sequence_key
from gpusearch.backends.interface.exact import exact
from gpusearch.chemistry.masses import encode
from gpusearch.database.digestion import SLOTS_MASK
from tests.backends import plain


def reference(ions, shapes, windows, index, top):
    rows = []
    for query in range(len(ions.count)):
        prefixes, suffixes = plain.tables(ions, shapes, query)
        found = [
            peptidoform.scored(
                sum(prefixes[p] + suffixes[peptidoform.mass - p] + shapes.miss for p in peptidoform.prefixes)
                + plain.precursor(windows, window, peptidoform.mass)
                - peptidoform.cost
            )
            for window in plain.windows_of(windows, query)
            for peptidoform in plain.peptidoforms_within(index, windows.low[window], windows.high[window])
        ]
        rows.append(plain.best_rows(found, top))
    return rows


def check(backend, case, top):
    args = case.ions, case.shapes, case.windows, case.index, top
    best = backend.run(exact, *args)
    assert plain.rows_of(best) == reference(*args)
    return best


@given(
    plain.seeds, plain.bin_shifts, st.sampled_from([(1, 4), (5, 25), (60, 65)]), st.sampled_from([1, 5, 40])
)
def test_equals_the_reference(backend, seed, bin_shift, lengths, top):
    case = MadeUp(3, seed, peptidoforms=150, lengths=lengths, bin_shift=bin_shift, window_da=20.0)
    assert (check(backend, case, top).score[:, 0] != NO_SCORE).all()


@settings(max_examples=10)
@given(plain.seeds, st.sampled_from([1, 3, 32, 33, 70]))
def test_ties_and_repeated_peptides(backend, seed, top):
    """With four letters, of which two are alike, most peptides occur often and many score the same."""
    check(backend, MadeUp(2, seed, peptidoforms=700, lengths=(4, 5), letters="GNIL", window_da=40.0), top)


def test_windows_hold_both_their_ends(backend):
    case = MadeUp(1, peptidoforms=50)
    mass = case.index.peptidoforms["mass"][case.true_entry]
    for low, high, count in ((0, 0, 1), (1, 2, 0), (-2, -1, 0)):
        windows = case.windows._replace(offsets=np.array([0, 1], np.int32), low=mass + low, high=mass + high)
        best = backend.run(exact, case.ions, case.shapes, windows, case.index, 3)
        assert (best.score != NO_SCORE).sum() == count


def test_a_prefix_is_held_between_no_mass_and_the_peptides(backend):
    case = MadeUp(6, peptidoforms=300, lengths=(4, 8), window_da=30.0, mods_da=(-200.0,))
    plain.assert_reports_clamped_prefixes(case.index, check(backend, case, 20))


def test_keys_wrap_the_same_way_in_every_caller():
    codes = encode("PEPTIDEK")
    for seed in (0, 1, SLOTS_MASK):
        assert sequence_key(codes, 0, 8, seed) == plain.sequence_key(codes, seed)


def test_nothing_to_search(backend):
    (ions, shapes, windows, index, top), _ = example(3)
    no_peptidoforms = index._replace(peptidoforms=index.peptidoforms[:0], first=np.zeros(2, np.int32))
    no_windows = windows._replace(
        offsets=0 * windows.offsets, **{f: np.zeros(0, np.int32) for f in windows._fields[1:-1]}
    )
    assert identical(backend.run(exact, ions, shapes, windows, no_peptidoforms, top), empty_best(3, top))
    assert identical(backend.run(exact, ions, shapes, no_windows, index, top), empty_best(3, top))
    case = MadeUp(0)
    assert identical(backend.run(exact, case.ions, shapes, case.windows, index, top), empty_best(0, top))


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, exact, *example(20)[0])
