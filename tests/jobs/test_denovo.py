import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.results.tables import read_tsv
from gpusearch.scoring.model import Model
from gpusearch.sequencing import ranking, setup
from tests.sequencing.simulated import spectrum, tryptic_peptides, write_mgf

PEPTIDE = "LVSDFTEYAPK"
SHARP = {"fragment_tol": "0.02Da", "precursor_tol": "20ppm", "fragmentation": "hcd", "backend": "cpu"}
both = pytest.mark.parametrize("algorithm", ["dp", "two-way"])


def best(spectra, **options):
    return gs.denovo(spectra, **SHARP | options).peptides.iloc[0]


def confidences(row):
    return [float(text) for text in row["residue_confidence"].split(";")]


@both
@pytest.mark.parametrize("charge", [1, 2, 3, 4])
def test_a_clean_spectrum_is_sequenced_with_high_confidence(algorithm, charge):
    found = best(spectrum(PEPTIDE, charge), algorithm=algorithm)
    assert (found["proforma"], found["charge"]) == (PEPTIDE, charge)
    assert len(confidences(found)) == len(PEPTIDE) and found["mean_confidence"] > 0.8


@both
@pytest.mark.parametrize("charge", [1, 2, 3])
def test_finds_an_unknown_charge(algorithm, charge):
    unknown = spectrum(PEPTIDE, charge)
    del unknown["params"]["charge"]
    assert best(unknown, algorithm=algorithm)[["peptide", "charge"]].tolist() == [PEPTIDE, charge]


def test_isotope_errors_are_allowed_up_to_the_limit():
    assert best(spectrum(PEPTIDE, isotope=2))["peptide"] == PEPTIDE
    assert best(spectrum(PEPTIDE, isotope=2), max_isotope=1)["peptide"] != PEPTIDE


@both
@pytest.mark.parametrize(
    ("proforma", "options"),
    [
        ("LVC[+57.0215]DM[+15.9949]TEYK", {}),
        ("LVCDFTEYK", {"fixed_mods": "none"}),
        ("LVS[+79.9663]DFTEYK", {"variable_mods": ["STY:Phospho"]}),
        ("[+42.0106]-AVSDFTEYK", {"variable_mods": ["nterm:Acetyl"]}),
        ("[+229.1629]-LVSDFTEYK[+229.1629]", {"fixed_mods": ["nterm+229.162932", "K+229.162932"]}),
        ("LVSDFTEYA-[-0.9840]", {"fixed_mods": ["cterm-0.984016"], "enzyme": "none"}),
    ],
)
def test_modifications(algorithm, proforma, options):
    assert best(spectrum(proforma), algorithm=algorithm, **options)["proforma"] == proforma


@pytest.mark.parametrize(("enzyme", "last"), [("trypsin", "EK"), ("glu-c", "KE")])
def test_the_enzyme_orders_an_end_that_the_spectrum_does_not(enzyme, last):
    assert best(spectrum("LVSDFTYEK", missing=[8]), enzyme=enzyme)["peptide"] == "LVSDFTY" + last


def test_low_resolution_and_electron_transfer():
    blurred = spectrum(PEPTIDE, error_da=0.1)
    assert (
        best(blurred, fragment_tol="0.5Da", precursor_tol="1.5Da", fragmentation="cid")["peptide"] == PEPTIDE
    )
    assert best(spectrum(PEPTIDE, 3, kind="etd"), fragmentation="etd")["peptide"] == PEPTIDE


@pytest.mark.parametrize(
    ("how", "setting", "value"),
    [
        ({}, "fragment_tol", "0.02Da"),
        ({"error_da": 0.12}, "fragment_tol", "0.5Da"),
        ({"kind": "etd"}, "fragmentation", "etd"),
    ],
)
def test_settings_not_given_are_found(how, setting, value):
    spectra = [spectrum(peptide, seed=seed, **how) for seed, peptide in enumerate(tryptic_peptides(16))]
    assert gs.denovo(spectra, backend="cpu").settings[setting] == value


@both
def test_two_residues_with_no_ion_between_them_are_unordered(algorithm):
    found = best(spectrum(PEPTIDE, missing=[5]), algorithm=algorithm)
    assert found["proforma"] in ("LVSD(?FT)EYAPK", "LVSD(?TF)EYAPK")
    shares = confidences(found)
    assert max(shares[4:6]) < min(shares[2], shares[7])


def test_doubtful_ends_become_masses():
    gapped = spectrum("STDAVFEYLPK", missing=[1, 2, 3])
    table = gs.denovo(gapped, min_confidence=0.7, **SHARP).peptides
    found = Peptidoform.parse(table["proforma"][0])
    assert found.sequence == table["peptide"][0] == "XVFEYLPK"
    assert found.mass_da == pytest.approx(Peptidoform.parse("STDAVFEYLPK").mass_da, abs=0.02)
    assert len(confidences(table.iloc[0])) == 8 and table["proforma"].is_unique
    assert best(gapped, min_confidence=1.0)["status"] == "no residue is sure enough"


def test_noise_gets_no_confidence():
    assert best(spectrum(PEPTIDE, missing=range(11), noise=80))["mean_confidence"] < 0.3


def test_the_published_two_way_search_needs_both_ions_at_every_site():
    published = {"algorithm": "two-way", "max_gap": 0}
    assert best(spectrum(PEPTIDE), **published)["peptide"] == PEPTIDE
    assert best(spectrum("LVSDFTEYK", missing=[5], noise=0), **published)["status"] == "no peptide fits"


@both
def test_every_spectrum_is_accounted_for_in_order(algorithm):
    empty, heavy, light, bare = (spectrum(PEPTIDE) for _ in range(4))
    empty["m/z array"] = empty["intensity array"] = np.zeros(0)
    heavy["params"]["pepmass"], light["params"]["pepmass"] = (9000.0, None), (115.0, None)
    bare["m/z array"], bare["intensity array"] = np.array([300.0]), np.array([1.0])
    table = gs.denovo(
        [empty, spectrum(PEPTIDE), heavy, light, bare], top=3, algorithm=algorithm, **SHARP
    ).peptides
    assert table[table["rank"] == 1]["spectrum_index"].tolist() == [0, 1, 2, 3, 4]
    assert (table["peptide"] == "").equals(table["status"] != "sequenced")
    ranks = table[table["spectrum_index"] == 1]
    assert ranks["rank"].tolist() == [1, 2, 3] and ranks["score"].is_monotonic_decreasing
    for alone in (empty, heavy, light):
        assert (
            len(gs.denovo([alone] * 9, algorithm=algorithm, backend="cpu").peptides.query("peptide == ''"))
            == 9
        )


def test_results_do_not_depend_on_back_end_threads_or_memory(backend):
    spectra = [
        spectrum(p, seed=seed, missing=[2], error_da=0.1) for seed, p in enumerate(tryptic_peptides(3))
    ]
    options = {"fragment_tol": "0.5Da", "precursor_tol": "1Da", "fragmentation": "cid"}
    one_by_one = gs.denovo(spectra, backend="cpu", threads=1, memory="1MB", **options).peptides
    pd.testing.assert_frame_equal(
        gs.denovo(spectra, backend=backend, **options).peptides, one_by_one, check_exact=True
    )


@pytest.mark.parametrize("sampled", ["isotope errors", "fragmentation"])
def test_the_order_of_files_and_spectra_does_not_matter(sampled, tmp_path, monkeypatch):
    """Alternate spectra differ, so a sample taken by position would see one kind or the other."""
    monkeypatch.setattr(ranking, "_ISOTOPE_SAMPLE", 8)
    monkeypatch.setattr(setup, "_SAMPLE_SPECTRA", 8)
    odd = {"isotope": 1} if sampled == "isotope errors" else {"kind": "etd"}
    spectra = [spectrum(p, seed=n, **(odd if n % 2 else {})) for n, p in enumerate(tryptic_peptides(16))]
    in_order = write_mgf(tmp_path / "all.mgf", spectra)
    swapped = [write_mgf(tmp_path / "b.mgf", spectra[:7:-1]), write_mgf(tmp_path / "a.mgf", spectra[7::-1])]
    first, second = (
        gs.denovo(files, fragment_tol="0.02Da", precursor_tol="20ppm", backend="cpu", threads=1)
        .peptides.drop(columns=["file", "spectrum_index"])
        .sort_values(["spectrum_id", "rank"], ignore_index=True)
        for files in (in_order, swapped)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_a_model_with_only_trees_gets_the_shipped_networks(tmp_path):
    Model.shipped("high").save(tmp_path / "trees.npz")
    assert best(spectrum(PEPTIDE), model=tmp_path / "trees.npz").equals(best(spectrum(PEPTIDE)))


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "fast"},
        {"top": 0},
        {"min_confidence": 70},
        {"fragment_tol": "5"},
        {"model": 3},
        {"max_gap": -1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(gs.InputError, match=next(iter(options))):
        gs.denovo(spectrum(PEPTIDE), **options)


def test_the_command_writes_a_table_and_mztab(tmp_path):
    from pyteomics.mztab import MzTab

    path = write_mgf(tmp_path / "run.mgf", [spectrum(PEPTIDE), spectrum("LVC[+57.0215]DFTEYK", missing=[5])])
    command = [sys.executable, "-m", "gpusearch", "denovo", path, "-o", tmp_path / "out", "--top", "2"]
    assert "2 of 2 spectra sequenced" in subprocess.run(command, capture_output=True, text=True).stdout
    table = read_tsv(tmp_path / "out" / "denovo.tsv")
    assert table["peptide"][0] == PEPTIDE and table["rank"].tolist() == [1, 2, 1, 2]
    with open(tmp_path / "out" / "denovo.mzTab") as file:
        assert MzTab(file).spectrum_match_table["sequence"].tolist() == table["peptide"].tolist()


def test_real_profile_spectra_are_sequenced_two_ways(shared):
    table = gs.denovo(
        shared / "data/formats/profile_ms2.mzML", algorithm="two-way", top=1, backend="cpu"
    ).peptides
    assert set(table["status"]) == {"sequenced"} and table["peptide"].str.len().min() >= 3


def test_other_spectra_bear_on_an_answer_only_with_refit():
    first = spectrum(PEPTIDE, isotope=1)
    others = [spectrum(peptide, isotope=1) for peptide in tryptic_peptides(12)]
    alone = best(first)
    assert best([first, *others], refit=False).equals(alone)
    assert best([first, *others])["residue_confidence"] != alone["residue_confidence"]
