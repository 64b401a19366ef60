"""What a release stored opens whole today: settings, results, a trained model and checkpoints."""

import json
import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpusearch as gs
from gpusearch.cli.main import build_app
from gpusearch.execution import checkpoints
from gpusearch.execution.workers import LocalWorkers
from gpusearch.scoring.model import Model
from gpusearch.sequencing.networks import Networks

pytestmark = [
    pytest.mark.usefixtures("release"),
    pytest.mark.filterwarnings("ignore::gpusearch.InputWarning"),
]

CPU = {"backend": "cpu", "threads": 1}
IDENTIFICATION = ["spectrum_id", "charge", "tier", "peptide", "db_peptide", "proteins", "start", "changes"]


def test_old_settings_repeat_the_search_over_the_old_results():
    folder = Path(shutil.copytree("search", "again"))
    words = ["search", "--config", "search/settings.toml", "-o", "again"]
    assert "holds other results" in str(CliRunner().invoke(build_app(), words).exception)
    CliRunner().invoke(build_app(), [*words, "--overwrite"], catch_exceptions=False)
    assert (folder / "report.html").exists()

    old, new = (tomllib.loads(Path(name, "settings.toml").read_text()) for name in ("search", "again"))
    del old["format_version"], old["gpusearch_version"]
    assert {name: new.get(name) for name in old} == old

    # Scores may improve between releases, but these clean spectra leave no doubt about their peptides.
    old, new = (pd.read_parquet(f"{name}/spectra.parquet") for name in ("search", "again"))
    assert set(old.tier[old.status == "accepted"]) == {"exact", "shift", "homology"}
    pd.testing.assert_frame_equal(new[[*IDENTIFICATION, "status"]], old[[*IDENTIFICATION, "status"]])


def test_an_old_model_loses_nothing_when_it_is_read(tmp_path):
    Model.load("model").save(tmp_path / "model.npz")
    Networks.load("model/model.npz").add_to(tmp_path / "model.npz")
    with np.load("model/model.npz") as old, np.load(tmp_path / "model.npz") as new:
        old_header, new_header = (json.loads(archive["header"].tobytes()) for archive in (old, new))
        del old_header["format_version"]
        assert {name: new_header.get(name) for name in old_header} == old_header
        for name in set(old) - {"header", "denovo.version"}:
            np.testing.assert_array_equal(new[name], old[name], err_msg=name, strict=True)


def test_an_old_model_predicts_what_it_did():
    old = json.loads(Path("model_predictions.json").read_text())
    spectra = gs.read_spectra("few.mgf")
    scores = gs.score(spectra, list(spectra.label), model="model", **CPU).score
    assert scores.tolist() == pytest.approx(old["score"], abs=0.2)  # the shipped model's differ by 2 to 12
    reads = gs.denovo(spectra, model="model/model.npz", top=1, refit=False, **CPU).peptides
    assert reads.peptide.tolist() == old["denovo"]
    assert gs.search(spectra, "proteins.fasta", model="model", depth="exact", **CPU).spectra.peptide[
        :4
    ].tolist() == list(spectra.label[:4])


@pytest.fixture
def searched(monkeypatch):
    """The number of database residues in each chunk that is handed to a worker."""
    sizes, run = [], LocalWorkers.run_chunks

    def counted(workers, task, ranges, read):
        sizes.extend(end - start for start, end in ranges)
        return run(workers, task, ranges, read)

    monkeypatch.setattr(LocalWorkers, "run_chunks", counted)
    return sizes


def finished_residues(path):
    with np.load(path) as arrays:
        return sum(end - start for start, end in json.loads(arrays["header"].tobytes())["done"])


@pytest.mark.parametrize("name", ["interrupted", "profile", "genome"])
def test_an_old_checkpoint_is_resumed_and_gives_the_results_of_a_fresh_search(
    name, searched, tmp_path, monkeypatch
):
    stored, folder = json.loads(Path("checkpoints.json").read_text())[name], Path("checkpoints", name)
    monkeypatch.setattr(checkpoints, "SECONDS_TO_LOSE", 0)
    fresh = gs.search(**stored["options"], checkpoint=tmp_path)
    # The passes that map peptides to proteins and loci are done again, as they now take runners-up too.
    tasks = {file: task for file, task in stored["tasks"].items() if task != "LocateTask"}
    same_mapping = [file for file in stored["tasks"].keys() - tasks if (tmp_path / file).exists()]
    # A pass's file is named by the hash of its task, so a name that is missing here is a task that changed.
    assert [task for file, task in tasks.items() if not (tmp_path / file).exists()] == []

    remaining = sum(searched) - sum(finished_residues(folder / file) for file in [*tasks, *same_mapping])
    searched.clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        resumed = gs.search(**stored["options"], checkpoint=folder)
    assert [str(warning.message) for warning in caught if str(folder) in str(warning.message)] == []
    assert sum(searched) == remaining
    assert len(fresh.psms) >= 4
    pd.testing.assert_frame_equal(resumed.spectra, fresh.spectra, check_exact=True)
