import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends.arrays import IonTypes, Pairs
from gpusearch.backends.interface.evidence import PROTON_UNITS, WATER_UNITS
from gpusearch.backends.interface.explain import PPM_SHIFT, SATELLITE_MASSES, PeakLists, explain
from gpusearch.chemistry.masses import RESIDUE_MASS, UNITS_PER_DA, to_units

B_AND_Y = [(0, 0), (1, WATER_UNITS)]  # each series is its side and its offset


def fragments(residues, series):
    for side, offset in series:
        for cut in range(1 - side, len(residues)):
            yield offset + sum(residues[cut:] if side else residues[:cut])


def window(mass, charge, bias, tolerance):
    mz = max(mass, 0) // charge + PROTON_UNITS
    shift, reach = (intercept + slope * mz // 2**PPM_SHIFT for intercept, slope in (bias, tolerance))
    return mz + shift - reach, mz + shift + reach


def plain_explain(mz, residues, max_charge, bias, tolerance, series):
    def matching(mass, charge):
        low, high = window(mass, charge, bias, tolerance)
        return {peak for peak in mz if low <= peak <= high}

    explained = set()
    for mass in fragments(residues, series):
        for charge in range(1, max_charge + 1):
            if matching(mass, charge):
                explained.update(*(matching(mass + s, charge) for s in [0, *SATELLITE_MASSES.tolist()]))
    return [peak in explained for peak in mz]


def run(backend, spectra, tolerance, series):
    """Each spectrum is its m/z, its peptide's residue masses, its highest charge and its bias."""
    mz, peptides, max_charge, bias = ([spectrum[i] for spectrum in spectra] for i in range(4))
    length = np.array([len(residues) for residues in peptides], np.int32)
    masses = np.full((len(spectra), length.max(initial=1)), 123_456, np.int32)  # the padding must not count
    for row, residues in zip(masses, peptides, strict=True):
        row[: len(residues)] = residues
    peaks = PeakLists(
        np.array([peak for peaks in mz for peak in peaks], np.int32),
        np.cumsum([0, *map(len, mz)]),
        np.array(bias, np.int32).reshape(-1, 2),
        np.array(tolerance, np.int32),
    )
    pairs = Pairs(np.zeros_like(length), length, np.zeros(masses.shape, np.uint8), masses)
    types = IonTypes(*np.array([(side, 2, offset) for side, offset in series], np.int32).T.copy())
    found = backend.run(explain, peaks, pairs, np.array(max_charge, np.int32), types)
    assert found.dtype == np.bool_
    return found.tolist()


def random_spectrum(random, length, tolerance, series):
    """Peaks lie on the edges of the windows of fragments and of satellites, and just outside them."""
    residues = random.integers(-20 * UNITS_PER_DA, 190 * UNITS_PER_DA, length).tolist()
    bias, mz = random.integers(-400, 400, 2).tolist(), []
    for mass in random.permutation([0, *fragments(residues, series)])[: random.integers(20)].tolist():
        charge = int(random.integers(1, 6))
        for satellite in [0, *random.choice(SATELLITE_MASSES, 2).tolist()]:
            low, high = window(mass + satellite, charge, bias, tolerance)
            mz += random.choice([low - 1, low, high, high + 1], random.integers(3)).tolist()
    return sorted(mz), residues, int(random.integers(1, 5)), bias


@given(
    st.lists(st.integers(1, 50), min_size=1, max_size=10),
    st.sampled_from([(0, 0), (0, 335), (UNITS_PER_DA // 100, 80), (UNITS_PER_DA // 2, 0)]),
    st.sampled_from([B_AND_Y, B_AND_Y[:1], [*B_AND_Y, (0, -28 * UNITS_PER_DA), (1, 2 * UNITS_PER_DA)]]),
    st.integers(0, 1000),
)
def test_equals_the_plain_reference(backend, lengths, tolerance, series, seed):
    random = np.random.default_rng(seed)
    spectra = [random_spectrum(random, length, tolerance, series) for length in lengths]
    expected = [mark for spectrum in spectra for mark in plain_explain(*spectrum, tolerance, series)]
    assert run(backend, spectra, tolerance, series) == expected


@pytest.mark.parametrize("max_charge", [1, 2])
def test_the_ions_of_a_known_peptide(backend, max_charge):
    explained = {
        147.1128: True,  # y1
        148.1162: True,  # its first isotope
        209.0921: False,  # b2 less water, without b2
        276.1554: True,  # y2
        300.0000: False,
        464.7347: max_charge == 2,  # the precursor
        910.4516: True,  # the whole peptide less water
        928.4622: True,  # the whole peptide
    }
    mz = to_units(np.array(list(explained))).tolist()
    residues = to_units(np.array([RESIDUE_MASS[residue] for residue in "PEPTIDEK"])).tolist()
    found = run(backend, [(mz, residues, max_charge, (0, 0))], (0, 335), B_AND_Y)
    assert found == list(explained.values())


def test_no_spectra(backend):
    assert run(backend, [], (0, 335), B_AND_Y) == []
