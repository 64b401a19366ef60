import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from bench.sample_files import mzml, mzml_spectrum, saved, term
from bench.simulated_experiment import PEAK_SD_S, write_two_conditions
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.cli.main import main
from gpusearch.results.folder import QUANTITY_NAMES
from gpusearch.scoring import simulation

SEARCH = {"db": "proteins.fasta", "depth": "exact", "backend": "cpu", "threads": 1, "refit": False}
SAMPLES = [f"{condition}_{number}" for condition in ("control", "treated") for number in (1, 2, 3)]


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    simulation.write_fasta(folder / "proteins.fasta", write_two_conditions(folder, 20, 100))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        results = gs.search("runs", **SEARCH, design="design.csv")
        results.write("out")
    return folder, results


@pytest.fixture
def folder(searched, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(searched[0], tmp_path / "work"))
    return tmp_path / "work"


def command(monkeypatch, *words):
    monkeypatch.setattr(sys, "argv", ["gpusearch", *words])
    with pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_search_ends_in_proteins_by_sample(searched):
    _, results = searched
    proteins = results.protein_quantities.set_index("protein").sort_index()
    assert list(proteins.columns[-6:]) == SAMPLES
    logs = np.log2(proteins[SAMPLES].to_numpy())
    expected = np.log2([4, 1 / 3, *[1] * 8] * 2)
    assert logs[:, 3:].mean(axis=1) - logs[:, :3].mean(axis=1) == pytest.approx(expected, abs=0.55)
    assert "Quantified 6 samples in 6 runs from peaks in MS1: 60 precursors" in results.summary()


def test_msstats_has_every_precursor_in_every_run(searched):
    folder, results = searched
    msstats = pd.read_csv(folder / "out/msstats.csv")
    assert list(msstats) == [
        *("ProteinName", "PeptideSequence", "PrecursorCharge", "FragmentIon", "ProductCharge"),
        *("IsotopeLabelType", "Condition", "BioReplicate", "Run", "Fraction", "Intensity"),
    ]
    assert len(msstats) == 6 * 60 and msstats.BioReplicate.unique().tolist() == SAMPLES
    precursors = results.precursor_quantities.query("sample == 'treated_2'")
    listed = msstats.query("Run == 'treated2' and Condition == 'treated'").set_index("PeptideSequence")
    assert listed.Intensity[precursors.proforma].tolist() == pytest.approx(precursors.intensity.tolist())


def test_the_command_repeats_the_search_s_quantities_from_any_folder(folder, monkeypatch):
    before = contents("out")
    assert set(QUANTITY_NAMES) < before.keys()
    assert not command(monkeypatch, "quantify", "out")
    assert contents("out") == before

    monkeypatch.chdir(folder.parent)
    Path("two.csv").write_text(Path("work/design.csv").read_text().replace("treated_3", "unused"))
    assert not command(monkeypatch, "quantify", "work/out", "--design", "two.csv")
    assert list(pd.read_csv("work/out/protein_quantities.tsv", sep="\t"))[-5:] == SAMPLES[:5]
    assert contents("work/out")["psms.tsv"] == before["psms.tsv"]

    monkeypatch.chdir(folder)
    gs.search("runs/control1.mzML", **SEARCH).write("out", overwrite=True)
    assert set(QUANTITY_NAMES).isdisjoint(contents("out"))


def test_runs_that_have_moved_are_named_and_can_be_pointed_to(folder, monkeypatch, searched):
    Path("runs").rename("archive")
    assert command(monkeypatch, "quantify", "out") == (
        "error: runs/control1.mzML: no such file, like 5 more of the search's files; "
        "say with --spectra where the runs now are"
    )
    assert not command(monkeypatch, "quantify", "out", "--spectra", "archive", "-o", "again")
    assert contents("again")["protein_quantities.tsv"] == contents("out")["protein_quantities.tsv"]
    assert "holds other results" in command(monkeypatch, "quantify", "out", "-o", "again")
    assert "it lacks settings.toml, psms.tsv" in command(monkeypatch, "quantify", "again")


def test_a_folder_with_only_the_files_and_columns_of_release_881a882(folder, searched):
    old = Path(__file__).parents[1] / "compatibility/881a882/search"
    Path("old").mkdir()
    for path in old.iterdir():
        shutil.copy(f"out/{path.name}", "old")
    columns = pd.read_csv(old / "psms.tsv", sep="\t").columns
    pd.read_csv("out/psms.tsv", sep="\t")[columns].to_csv("old/psms.tsv", sep="\t", index=False)
    results = gs.quantify("old", "design.csv")
    assert results.protein_quantities[SAMPLES].to_numpy() == pytest.approx(
        searched[1].protein_quantities[SAMPLES].to_numpy(), rel=0.05
    )
    assert results.site_quantities.empty and "the search wrote no sites.tsv" in results.summary()
    with pytest.raises(gs.InputError, match=r"run\.mgf: no MS1 scans"):
        gs.quantify(old)


def test_a_faulty_design_is_refused_before_the_search(folder):
    Path("design.csv").write_text(Path("design.csv").read_text().replace("treated2.raw", "traeted2.raw"))
    with pytest.raises(
        gs.InputError, match=r"line 6: traeted2\.raw is not among .* mean runs/treated2\.mzML"
    ):
        gs.search("runs", "no such database.fasta", design="design.csv")


def test_a_search_that_cannot_be_quantified_keeps_its_results(sample, tmp_path):
    mgf = simulation.write_mgf(tmp_path / "run.mgf", sample.spectra(sample.peptides(15)))
    with pytest.warns(gs.InputWarning, match=r"nothing is quantified: .*run\.mgf: no MS1 scans"):
        results = sample.search(mgf, quantify=True, refit=False)
    assert len(results.psms) == 15 and results.protein_quantities.empty


def test_every_search_has_a_row_for_each_run_and_a_failed_one_stands_out(folder):
    saved(folder, mzml(), "runs/failed.mzML")
    with pytest.warns(gs.InputWarning, match="holds no MS2 spectra"):
        results = gs.search(["runs/control1.mzML", "runs/failed.mzML"], **SEARCH)
    results.write("plain")
    good, failed = pd.read_csv("plain/runs.tsv", sep="\t").itertuples()
    psms = pd.concat([results.psms, results.coisolated_psms])
    assert (good.run, good.spectra, good.psms) == ("control1", len(results.spectra), len(results.psms))
    assert (good.peptides, good.proteins) == (psms.peptide.nunique(), psms.proteins.nunique())
    assert good.precursor_error_ppm == pytest.approx(psms.precursor_error_ppm.median(), abs=1e-3)
    assert (good.charge_2_share, good.missed_cleavage_share, good.contaminant_share) == (1, 0, 0)
    assert good.peak_width == pytest.approx(2.355 * PEAK_SD_S, rel=0.15)
    assert (failed.spectra, failed.psms, failed.outlier) == (0, 0, "few PSMs") and np.isnan(failed.peak_width)
    assert results.summary().endswith("The run failed stands out in runs.tsv: few PSMs.")


def test_tmt_with_ms3_gives_its_reporters(sample, tmp_path):
    tagged = ["[+229.1629]-" + peptide.replace("K", "K[+229.1629]") for peptide in sample.peptides(15)]
    spectra, ladder = sample.spectra(tagged), 1000.0 * np.arange(1, 12)
    channels = reporter_set(parse_modifications("K:TMT6plex")).mz
    scans = []
    for row, mz in enumerate(spectra.precursor_mz):
        ms3 = mzml_spectrum(2 * row + 2, list(channels.values()), ladder, mz, 2, extra=term(1000511, 3))
        scans.append(mzml_spectrum(2 * row + 1, *spectra.peaks(row), mz, 2))
        scans.append(ms3.replace("<precursor>", f'<precursor spectrumRef="scan={2 * row + 1}">'))
    path = saved(tmp_path, mzml(*scans), "ms3.mzML")
    results = sample.search(path, fixed_mods=["nterm:TMT6plex", "K:TMT6plex"], refit=False, normalize=False)
    assert results.psms.filter(like="reporter_").to_numpy().tolist() == [ladder.tolist()] * 15
    assert results.peptide_quantities.filter(like="ms3_").to_numpy() == pytest.approx(
        np.tile(ladder, (15, 1)), rel=1e-5
    )
