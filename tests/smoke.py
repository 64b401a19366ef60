"""One short use of every dependency, which `.ci/lowest` runs with their lowest allowed versions.

The whole suite would take too long there, because that Numba has to compile every kernel anew.
"""

import gzip
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpusearch as gs
from bench import sample_files
from bench.simulated_experiment import write_two_conditions
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.cli.main import COMMANDS, build_app
from gpusearch.database.fasta import read_fasta
from gpusearch.execution import cluster
from gpusearch.execution.progress import showing_progress, stage
from gpusearch.proteoforms.deconvolution import clean_centroids, deconvolution_method, deconvolve
from gpusearch.quantification.impurities import corrected
from gpusearch.results.formats import FILE_NAMES
from gpusearch.scoring.boosting import boost
from gpusearch.scoring.simulation import write_fasta
from tests.genomes import coding
from tests.sample import Sample


def command(*words):
    return CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A gzipped mzML file of 60 spectra, and its database."""
    folder = tmp_path_factory.mktemp("run")
    sample = Sample(folder)
    spectra = sample.spectra(sample.peptides(60))
    scans = (
        sample_files.mzml_spectrum(
            row, *spectra.peaks(row), spectra.precursor_mz[row], spectra.charges[row][0]
        )
        for row in range(len(spectra))
    )
    mzml = gzip.compress(sample_files.mzml(*scans).encode())
    return sample_files.saved(folder, mzml, "run.mzML.gz"), sample.fasta


@pytest.fixture(scope="module")
def results(run):
    return gs.search(*run, depth="exact", backend="cpu", threads=1)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name):
    assert "--help" in command(name, "--help").output


def test_a_missing_flag_is_named(run):
    result = command("search", run[0])
    assert result.exit_code == 2 and "Missing option '--output'" in result.output


def test_a_search_writes_every_format_and_repeats_from_its_settings(run, results, tmp_path):
    flags = ["--depth", "exact", "--backend", "cpu", "--threads", 1, "--format", "all"]
    assert command("search", run[0], "--db", run[1], *flags, "-o", tmp_path).exit_code == 0
    assert all((tmp_path / name).stat().st_size for name in [*FILE_NAMES.values(), "report.html"])
    assert len(pd.read_parquet(tmp_path / "spectra.parquet")) == 60
    assert len(pd.read_csv(tmp_path / "psms.tsv", sep="\t")) == len(results.psms) > 50
    assert gs.search(config=tmp_path / "settings.toml").psms.equals(results.psms)
    assert pickle.loads(pickle.dumps(results)).peptides.equals(results.peptides)


def test_runs_are_quantified(tmp_path):
    write_fasta(tmp_path / "species.fasta", write_two_conditions(tmp_path, 10, 60))
    found = gs.search(tmp_path / "runs", tmp_path / "species.fasta", depth="exact", threads=1, quantify=True)
    found.write(tmp_path / "out")
    assert command("quantify", tmp_path / "out", "--design", tmp_path / "design.csv").exit_code == 0
    assert pd.read_csv(tmp_path / "out/msstats.csv").Intensity.notna().sum() == 6 * 30
    assert corrected(np.array([[9.0, 0.0]]), np.array([[0.9, 0], [0.1, 1]]))[0, 1] == 0


def test_a_genome_is_searched_beside_the_known_proteins(run, tmp_path):
    proteins = [entry.sequence.decode() for entry in read_fasta(run[1])]
    (tmp_path / "known.fa").write_text("".join(f">p{n} GN=g{n}\n{proteins[n]}\n" for n in range(30)))
    (tmp_path / "genome.fa").write_text(f">chromosome\n{'TAA'.join(map(coding, proteins))}\n")
    found = gs.search(run[0], tmp_path / "known.fa", genome=tmp_path / "genome.fa", depth="exact", threads=1)
    assert set(found.psms.novel) == {False, True}


def test_a_dask_cluster_gives_the_same_result_and_listens_on_loopback_alone(run, results):
    import psutil

    with cluster.connected("local", 1) as client:
        found = gs.search(*run, depth="exact", backend="cpu", scheduler=client)
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [one for process in processes for one in process.net_connections()]
    assert found.psms.equals(results.psms)
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}


def test_a_match_is_plotted(results):
    assert results.psms.peptide[0] in results.plot(0).get_title()


def test_progress_is_drawn(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with showing_progress(), stage("Searching", 2) as advance:
        advance(1)
    assert "Searching" in capsys.readouterr().err


def test_matrices_and_enzymes_are_found_by_name():
    assert SubstitutionMatrix.load("BLOSUM90").scores.max() == 11
    assert Enzyme.parse("formic acid").rule


def test_trees_are_grown():
    features, labels = np.arange(200, dtype=np.int16)[:, None], np.arange(200) // 100
    probabilities = np.full((200, 2), 0.5)
    boost(features, labels, probabilities, trees=1, depth=1, rate=1.0)
    assert probabilities.argmax(axis=1).tolist() == labels.tolist()


def test_impurities_are_corrected_to_no_less_than_zero():
    solved = corrected(np.array([[100.0, 0.0]]), np.array([[0.9, 0.0], [0.1, 1.0]]))
    assert solved[0].tolist() == pytest.approx([90 / 0.82, 0])


def test_isodec_deconvolves():
    mz = (3000.0 + 1.0028 * np.arange(6)) / 3 + 1.007276
    masses, _ = deconvolve(clean_centroids(mz, np.array([62.0, 100, 88, 54, 26, 10])), 3)
    assert deconvolution_method() == "IsoDec"
    assert masses.tolist() == pytest.approx([3000.0], abs=0.01)
