"""The steps of a search, apart; and what must not change their results."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.jobs.search_psms import find_psms
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.scoring import simulation
from tests.sample import ladder

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")


def test_the_psm_table_keeps_runners_up_under_a_unique_key(sample, tmp_path):
    isomers = {"P": "MKAGEFSTLVDNRGG", "Q": "MKAGEFTSLVDNRGG"}
    fasta = simulation.write_fasta(tmp_path / "isomers.fasta", sample.proteins | isomers)
    files = [
        simulation.write_mgf(tmp_path / "a.mgf", sample.spectra(sample.peptides(5))),
        simulation.write_mgf(tmp_path / "b.mgf", ladder("AGEFSTLVDNR", missing=(5,))),
    ]
    psms = find_psms(SearchSettings(files, fasta, decoys=1, backend="cpu")).psms.read(0)
    keys = list(zip(psms.run, psms.spectrum, psms.precursor, psms.candidate_rank, strict=True))
    assert keys == sorted(set(keys))
    last = psms.take((psms.run == 1) & (psms.candidate_rank <= 2))
    assert (last.spectrum.tolist(), last.candidate_rank.tolist()) == ([5, 5], [1, 2])
    assert set(zip(last.peptide.to_pylist(), last.proteins.to_pylist(), strict=True)) == {
        ("AGEFSTLVDNR", "P"),
        ("AGEFTSLVDNR", "Q"),
    }
    assert last.score[0] >= last.score[1] and last.delta_score[0] == pytest.approx(
        -last.delta_score[1], abs=0.2
    )


def by_spectrum(results):
    table = results.spectra.assign(file=results.spectra.file.str[-5:]).drop(
        columns=["spectrum_index", "spectrum_id", "scan"]
    )
    return table.sort_values(["file", "precursor_mz"], ignore_index=True)


def test_the_order_of_files_and_spectra_changes_nothing(sample, tmp_path, monkeypatch):
    for name, size in {
        "tiers.calibration_pass._SAMPLE": 220,
        "tiers.calibration_pass._MOST_EXAMPLES": 60,
        "tiers.homology._SPECTRA_FOR_DIVERGENCE": 20,
        "tiers.homology._SPECTRA_FOR_PROTEINS": 50,
        "confidence.rescoring._LARGEST_TRAINING_SAMPLE": 150,
    }.items():
        monkeypatch.setattr(f"gpusearch.{name}", size)  # so that every sample leaves spectra out
    foreign = simulation.tryptic_peptides(sample.random, simulation.random_proteins(sample.random, 20), 80)
    known = sample.peptides(170)
    changed = [simulation.substituted(sample.random, peptide, 1) for peptide in known[:30]]
    spectra = sample.spectra([*known, *changed, *foreign])

    def search(folder, order):
        (tmp_path / folder).mkdir()
        files = [
            simulation.write_mgf(tmp_path / folder / f"{half}.mgf", spectra.take(order[order % 2 == half]))
            for half in (order[:2] % 2).tolist()
        ]
        return gs.search(files, sample.fasta, backend="cpu", decoys=4, fdr=0.05)

    shuffled = np.concatenate([[1, 0], 2 + sample.random.permutation(len(spectra) - 2)])
    one, other = search("one", np.arange(len(spectra))), search("other", shuffled)
    assert len(one.psms) > 170
    pd.testing.assert_frame_equal(by_spectrum(one), by_spectrum(other), check_exact=True)
    for name in ("peptides", "proteins"):
        tables = (getattr(results, name).filter(regex="^(?!spectra:)") for results in (one, other))
        pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_the_order_of_real_runs_changes_no_rescored_value(shared):
    runs = sorted((shared / "data/runs").glob("bsa*.mzML.gz"))
    databases = [shared / f"data/proteomes/{name}.fasta.gz" for name in ("ecoli", "contaminants")]
    spectra = gs.read_spectra(runs)
    order = np.random.default_rng(0).permutation(len(spectra))
    one, other = (
        gs.search(each, databases, depth="exact", decoys=2).spectra for each in (spectra, spectra[order])
    )
    assert len(one) > 3000 and (one.rescore != one.score).sum() > 1000
    pd.testing.assert_frame_equal(one.iloc[order].reset_index(drop=True), other, check_exact=True)


def test_the_size_of_blocks_changes_no_file(sample, tmp_path, monkeypatch):
    peptides = sample.peptides(40)
    unsearchable = gs.SpectrumBatch.from_arrays([[]] * 20, [[]] * 20, 500.0, 2)
    parts = [sample.spectra(peptides), unsearchable, sample.spectra(peptides[:9], fragmentation="etd")]
    spectra = gs.SpectrumBatch.concatenate(parts)[[*range(30), *range(60, 69), *range(30, 60)]]
    sample.search(spectra).write(tmp_path / "one", formats=["pin", "mztab"])
    for module in ("psms.table", "results.spectrum_table"):
        monkeypatch.setattr(f"gpusearch.{module}.SPECTRA_PER_BLOCK", 8)
    sample.search(spectra).write(tmp_path / "many", formats=["pin", "mztab"])
    for name in ("psms.tsv", "peptides.tsv", "proteins.tsv", "psms.pin", "psms.mzTab"):
        assert (tmp_path / "one" / name).read_text() == (tmp_path / "many" / name).read_text()
    one, many = (pd.read_parquet(tmp_path / name / "spectra.parquet") for name in ("one", "many"))
    assert (one.status == "accepted").sum() >= 40
    pd.testing.assert_frame_equal(one, many)


def test_results_can_be_pickled_and_edited_before_they_are_written(sample, tmp_path):
    results = pickle.loads(pickle.dumps(sample.search(sample.peptides(20))))
    results.psms["checked"] = "yes"
    results.write(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/psms.tsv", sep="\t").checked.tolist() == ["yes"] * 20
