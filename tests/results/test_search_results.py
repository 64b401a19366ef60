import socket

import numpy as np
import pandas as pd
import pytest

from bench.made_up_results import SETTINGS, made_up_arguments, made_up_results
from gpusearch.errors import InputError
from gpusearch.results.search import SearchResults
from gpusearch.results.settings_file import read_settings
from gpusearch.results.tables import read_tsv


@pytest.fixture(scope="module")
def results():
    return made_up_results(1500)


def few(count, status="accepted", **columns):
    sequences = {"peptide": "PEPTIDEK", "proforma": "PEPTIDEK", "db_peptide": "PEPTIDEK"}
    base = {"file": "a.mgf", "spectrum_index": range(count), "charge": 2, "precursor_mz": 464.73, **sequences}
    base |= {"proteins": "A", "start": "1", "tier": "exact", "score": 9.0, "rescore": 9.0, "q_value": 0.0}
    return pd.DataFrame(base | {"error_probability": 0.001, "status": status} | columns)


def test_the_files_hold_the_tables(results, tmp_path):
    results.write(tmp_path)
    accepted = results.spectra[results.spectra.status == "accepted"]
    psms = read_tsv(tmp_path / "psms.tsv")
    assert list(psms) == list(results.psms)
    assert list(psms.proforma) == list(accepted.proforma)
    np.testing.assert_allclose(psms.q_value, accepted.q_value, atol=1e-8)
    assert "reporter_126" in psms and not any(name.startswith("feature_") for name in psms)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "spectra.parquet"), results.spectra)
    assert read_settings(tmp_path / "settings.toml", "search") == SETTINGS
    assert set(read_tsv(tmp_path / "peptides.tsv").peptide) == set(accepted.peptide)
    assert list(read_tsv(tmp_path / "proteins.tsv").protein) == list(results.proteins.protein)


@pytest.mark.parametrize("table", ["peptides", "proteins"])
def test_counts_add_up_for_each_file(results, table):
    table = getattr(results, table)
    assert table.q_value.is_monotonic_increasing and not table.proteins.str.startswith("DECOY").any()
    assert table.spectra.sum() == len(results.psms)
    for file, count in results.psms.file.value_counts().items():
        assert table[f"spectra:{file}"].sum() == count


def test_coverage_counts_each_residue_of_the_first_protein_once():
    frame = few(
        3, db_peptide=["A" * 10, "C" * 10, "D" * 4], proteins=["A", "B;A", "A"], start=["1", "50;6", "7"]
    )
    (row,) = SearchResults(frame, {}, protein_info={"A": ("about A", 60)}).proteins.itertuples()
    assert (row.protein, row.description, row.coverage, row.peptides) == ("A", "about A", 15 / 60, 3)


def test_the_summary_accounts_for_every_spectrum(results):
    summary = results.summary()
    counts = [int(line.split()[0].replace(",", "")) for line in summary.splitlines() if line[0] == " "]
    assert sum(counts) == 1500 and counts[0] == len(results.psms)
    assert "Back end: cpu" in summary and results.notes[0] in summary and "Too few" not in summary


def test_the_summary_says_what_a_small_group_needs():
    summary = SearchResults(few(30, "above the FDR", q_value=1 / 30), {"fdr": 0.01, "decoys": 1}).summary()
    assert "Too few exact matches to show 1% FDR" in summary
    assert "--decoys" not in summary and "--fdr 0.034, which accepts 30." in summary


def test_one_protein_is_listed_though_decoys_alone_cannot_pass_it():
    found = SearchResults(few(200), {"fdr": 0.01}, tier_decoys=10)
    assert found.proteins[["protein", "q_value", "accepted"]].values.tolist() == [["A", 0.1, False]]
    assert "Too few protein groups" in found.summary()


@pytest.mark.parametrize("count", [0, 2])
def test_a_search_that_finds_nothing_writes_every_file(tmp_path, count):
    frame = pd.DataFrame({"file": "a.mgf", "spectrum_index": range(count), "status": "no peaks"})
    found = SearchResults(frame, {})
    found.write(tmp_path, formats="all")
    assert " 0  accepted" in found.summary()
    assert len(pd.read_parquet(tmp_path / "spectra.parquet")) == count
    for name in ("psms", "coisolated_psms", "peptides", "proteins"):
        table = read_tsv(tmp_path / f"{name}.tsv")
        assert table.empty and "q_value" in table


def test_extra_files_appear_with_the_rest_or_nothing_does(tmp_path):
    found = SearchResults(few(2), {}, extra_files={"novel.bed": lambda path: path.write_text("bed")})
    found.write(tmp_path / "good")
    assert (tmp_path / "good" / "novel.bed").read_text() == "bed"
    found.extra_files["broken"] = lambda path: 1 / 0
    with pytest.raises(ZeroDivisionError):
        found.write(tmp_path / "bad")
    assert not (tmp_path / "bad").exists()


@pytest.fixture
def offline_plots(monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot", reason="the extra `plot` is not installed")
    pyplot.switch_backend("agg")
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("the network was used"))
    yield
    pyplot.close("all")


def test_a_match_plots_itself(results, offline_plots):
    for row in results.psms.drop_duplicates("changes").itertuples():
        axes = results.plot(row)
        assert axes.get_title() == f"{row.proforma}/{row.charge}"
        assert {"y3", "y8", "b7"} <= {text.get_text() for text in axes.texts}
    assert results.plot(5).get_title() == results.plot(results.psms.iloc[5]).get_title()
    with pytest.raises(InputError, match="has no match: too few peaks"):
        results.plot(results.spectra.iloc[19])
    with pytest.raises(InputError, match="accepted matches"):
        results.plot(10_000)


def test_a_further_peptide_is_plotted_on_its_spectrum(offline_plots):
    results = made_up_results(600, coisolated_share=0.4)
    further = results.coisolated_psms
    for row in [further.iloc[-1], *further.drop_duplicates("rank").itertuples()]:
        axes = results.plot(row)
        assert axes.get_title() == f"{row.proforma}/{row.charge}"
        assert {"y3", "y8", "b7"} <= {text.get_text() for text in axes.texts}


def test_etd_is_plotted_with_radical_z_ions(offline_plots):
    peaks = np.array([131.0941, 244.1292, 259.1288]), np.ones(3)  # z1•, c2, and z2 with no radical
    axes = SearchResults(few(1, fragmentation="etd"), {}, peaks=lambda _: peaks).plot(0)
    assert [text.get_text() for text in axes.texts] == ["z1", "c2", ""]


def test_object_columns_give_the_same_tables(results):
    arguments = made_up_arguments(1500)
    frame = arguments.pop("spectra").astype(object).replace("", None)
    pd.testing.assert_frame_equal(SearchResults(frame, **arguments).proteins, results.proteins)
