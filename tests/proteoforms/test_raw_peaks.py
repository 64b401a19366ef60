import pickle
import sys

import numpy as np
import pytest

import gpusearch as gs
from bench.topdown import ACETYL, electron_ions
from bench.topdown_peaks import isotope_shares, raw_peaks
from gpusearch.chemistry.masses import HYDROGEN, PROTON
from gpusearch.proteoforms import deconvolution
from gpusearch.proteoforms.envelopes import ExpectedMasses, find_fragment_envelopes
from gpusearch.proteoforms.spectrum import Centroids

PROTEIN = "SGRGKGGKGLGKGGAKRHRKVLRDNIQGITKPAIRRLARRGGVKRISGLIYEETRGVLKVF"


@pytest.fixture
def without_isodec(monkeypatch):
    monkeypatch.setitem(sys.modules, "isodec", None)
    deconvolution._isodec.cache_clear()
    yield
    deconvolution._isodec.cache_clear()


@pytest.fixture(params=["IsoDec", "gpusearch's own method"])
def method(request):
    if request.param == "IsoDec":
        pytest.importorskip("isodec")
    else:
        request.getfixturevalue("without_isodec")
    return request.param


def among_noise(*envelopes):
    """Peaks of 10 to 20 high, and the envelopes (mass, charge, height) as far as they reach 10."""
    random = np.random.default_rng(0)
    mz, intensity = [random.uniform(400, 1600, 1500)], [random.uniform(10, 20, 1500)]
    for mass, charge, height in envelopes:
        shares = isotope_shares(mass)
        mz.append((mass + 1.0025 * np.arange(len(shares))) / charge + PROTON)
        intensity.append(height * shares / shares.max())
    mz, intensity = np.concatenate(mz), np.concatenate(intensity)
    order = np.argsort(mz)
    return Centroids(mz[order][intensity[order] >= 10], intensity[order][intensity[order] >= 10])


def clear_masses(*arguments):
    found = find_fragment_envelopes(*arguments)
    return found.mass_da[found.log_odds > 5].tolist()


@pytest.mark.parametrize(("mass", "charge"), [(700.4, 1), (2500.3, 3), (11_000.1, 12), (28_000.9, 30)])
def test_an_envelope_gives_one_monoisotopic_mass_whether_or_not_that_peak_is_seen(mass, charge):
    assert clear_masses(among_noise((mass, charge, 200)), 0) == [pytest.approx(mass, rel=2e-6)]


def test_interleaved_envelopes_are_told_apart():
    peaks = among_noise((4000.0, 4, 300), (7001.3, 7, 150))
    assert clear_masses(peaks, 10) == pytest.approx([4000.0, 7001.3], rel=2e-6)


def test_a_weak_envelope_is_clear_only_where_it_is_expected_and_noise_nowhere():
    peaks, masses = among_noise((3000.0, 3, 18)), np.arange(1000.0, 9000.0, 100)
    assert clear_masses(peaks, 10) == []
    expected = ExpectedMasses(masses, masses * 1e-5, np.zeros(len(masses)))
    assert clear_masses(peaks, 10, expected) == [pytest.approx(3000.0, rel=2e-6)]


def acetylated(site):
    """A spectrum of raw peaks with every c and z ion of the protein, which has an acetyl on one residue."""
    ions = electron_ions(PROTEIN, {site - 1: ACETYL})
    mz, intensity = raw_peaks(ions.ravel(), np.full(ions.size, 600), np.random.default_rng(site), 1000)
    return gs.SpectrumBatch.from_arrays([mz], [intensity], (ions[:, 0].sum() - HYDROGEN) / 9 + PROTON, 9)


@pytest.fixture
def fasta(tmp_path):
    (tmp_path / "protein.fasta").write_text(f">protein\n{PROTEIN}\n")
    return tmp_path / "protein.fasta"


@pytest.mark.parametrize("site", [12, 16, 20, 31])
def test_envelopes_that_deconvolution_missed_narrow_a_site_and_leave_the_score(fasta, monkeypatch, site):
    masses = np.sort(np.delete(electron_ions(PROTEIN, {site - 1: ACETYL}), range(11, 30), axis=1), axis=None)
    monkeypatch.setattr(
        "gpusearch.proteoforms.read.deconvolve", lambda *_: (masses, np.full(len(masses), 1e5))
    )
    found = gs.topdown(acetylated(site), fasta).spectra.iloc[0]
    monkeypatch.setattr("gpusearch.proteoforms.targeted._LEAST_ODDS", np.inf)
    plain = gs.topdown(acetylated(site), fasta).spectra.iloc[0]
    assert (plain.modifications, plain.matched_bonds) == ("Acetyl@K12-K31", 41)
    assert (found.modifications, found.matched_bonds) == (f"Acetyl@K{site}", 60)
    assert found.score == plain.score and found.matched_masses <= found.mass_count


def test_raw_peaks_are_read_with_either_method_which_the_summary_names(fasta, method):
    too_few = gs.SpectrumBatch.from_arrays([[500.0, 600.0]], [[1, 1]], 800.0, 9)
    results = pickle.loads(pickle.dumps(gs.topdown([acetylated(31), too_few], fasta)))
    assert results.spectra.modifications[0] == "Acetyl@K31" and results.spectra.matched_bonds[0] >= 57
    assert results.spectra.status[1] == "no masses"
    assert f"deconvolved by {method}" in results.summary()


def test_a_real_histone_shows_its_bonds_and_shifted_peaks_gain_none(shared, method, monkeypatch):
    path = shared / "data" / "topdown" / "h4_ecd.mgf"
    row = gs.topdown(path, path.with_suffix(".fasta")).proteoforms.iloc[0]
    assert row.modifications == "Acetyl@N-term;Acetyl@K8-K12;Methyl@K79;Oxidation@M84"
    assert row.matched_bonds >= 36

    mz, intensity = gs.read_spectra(path).peaks(0)
    controls = gs.SpectrumBatch.from_arrays([mz - 3, mz + 5], [intensity] * 2, row.precursor_mz, 16)
    bonds = gs.topdown(controls, path.with_suffix(".fasta")).spectra.matched_bonds.tolist()
    monkeypatch.setattr("gpusearch.proteoforms.targeted._LEAST_ODDS", np.inf)
    assert bonds == gs.topdown(controls, path.with_suffix(".fasta")).spectra.matched_bonds.tolist()
