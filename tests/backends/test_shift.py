from itertools import accumulate

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends.arrays import NO_SCORE, Pairs
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.shift import example, made_up_prior
from gpusearch.backends.interface.shift import NOWHERE, PRIOR_SHIFT, ShiftPrior, shift
from gpusearch.chemistry.masses import UNITS_PER_DA
from tests.backends import plain


def evidence(tables, masses, shapes):
    return sum(tables[0][p] + tables[1][sum(masses) - p] + shapes.miss for p in accumulate(masses[:-1]))


def reference(ions, shapes, windows, window_mass, pairs, prior):
    """Puts the shift on each residue in turn, and scores that peptide afresh."""
    rows = []
    for query, length, _, masses in zip(*(column.tolist() for column in pairs), strict=True):
        tables, masses, options = plain.tables(ions, shapes, query), masses[:length], [(NO_SCORE, 0, 0)]
        for window in plain.windows_of(windows, query):
            delta = int(window_mass[window]) - sum(masses)
            at = delta - prior.lowest >> PRIOR_SHIFT
            if windows.low[window] <= sum(masses) <= windows.high[window] or not 0 <= at < len(prior.points):
                continue
            priors = int(prior.points[at]) + plain.precursor(windows, window, int(window_mass[window]))
            options.append((evidence(tables, masses, shapes) + prior.nowhere + priors, window, NOWHERE))
            for site in range(length):
                shifted = [mass + delta * (residue == site) for residue, mass in enumerate(masses)]
                options.append((evidence(tables, shifted, shapes) + priors, window, site))
        rows.append(max(options, key=lambda option: option[0]))
    return rows


def check(backend, *args):
    result = backend.run(shift, *args)
    assert np.transpose(result).tolist() == [list(row) for row in reference(*args)]
    assert all(column.dtype == np.int32 for column in result)
    return result


@given(plain.seeds, plain.bin_shifts, st.sampled_from([(1, 3), (4, 14)]), st.sampled_from([0, 24]))
def test_equals_the_reference(backend, seed, bin_shift, lengths, nowhere):
    case = MadeUp(2, seed, peptidoforms=150, lengths=lengths, bin_shift=bin_shift)
    prior = made_up_prior(case, (-250, 200))._replace(nowhere=nowhere)
    check(backend, case.ions, case.shapes, case.windows, case.windows.centre + 99, case.pairs(4), prior)


def test_finds_the_residue_that_lost_its_mass(backend):
    case = MadeUp(12, peptidoforms=50, lengths=(8, 10))
    pairs = case.pairs(1)
    pairs.masses[:, 4] -= 42 * UNITS_PER_DA
    mass = np.repeat(case.index.peptidoforms["mass"][case.true_entry], np.diff(case.windows.offsets))
    result = check(backend, case.ions, case.shapes, case.windows, mass, pairs, made_up_prior(case))
    assert (result.site == 4).mean() > 0.6


def test_with_no_evidence_the_first_window_and_nowhere_win(backend):
    case = MadeUp(5, peptidoforms=50, lengths=(5, 6))
    ions = case.ions._replace(count=0 * case.ions.count)
    windows = case.windows._replace(prior=0 * case.windows.prior)
    pairs = case.pairs(1)
    pairs.masses[:, 0] -= 20 * UNITS_PER_DA
    prior = ShiftPrior(0, np.zeros(30 * UNITS_PER_DA >> PRIOR_SHIFT, np.int16), 0)
    result = check(backend, ions, case.shapes, windows, windows.centre, pairs, prior)
    assert (result.window == windows.offsets[:-1]).all() and (result.site == NOWHERE).all()


def test_queries_with_no_pairs(backend):
    (*spectra, pairs, prior), _ = example(4)
    check(backend, *spectra, Pairs(*(column[200:235] for column in pairs)), prior)
    check(backend, *spectra, Pairs(*(column[:0] for column in pairs)), prior)
    check(backend, *example(0)[0])


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, shift, *example(12)[0])
