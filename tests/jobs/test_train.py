import zipfile

import numpy as np
import pytest

import gpusearch as gs
from gpusearch.jobs.train_labels import LabelReader, parse_label
from gpusearch.scoring.model import Model
from gpusearch.sequencing.networks import Networks
from tests.sequencing.simulated import spectrum, tryptic_peptides, write_mgf


def simulated(count, seed=0):
    return [spectrum(p, seed=nth, missing=[1]) for nth, p in enumerate(tryptic_peptides(count, seed))]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("train")
    results = gs.train(write_mgf(folder / "labelled.mgf", simulated(80)), backend="cpu", threads=1)
    results.write(folder / "out")
    return results, folder / "out" / "model.npz"


def test_reports_held_out_accuracy_and_rules(trained):
    results, path = trained
    assert results.held_out.spectra == results.shipped.spectra == 16
    assert results.held_out.residue_recall > 0.85
    assert results.settings["fragment_tol"].value == 0.02
    report = (path.parent / "training.txt").read_text()
    assert "Held-out" in report and "% y" in report and " <= " in report


def test_the_order_of_files_and_spectra_does_not_matter(tmp_path):
    repeats = [spectrum("LVSDFTEYAPK", seed=seed) for seed in range(8)]
    spectra = [*repeats[:4], *simulated(55), *repeats[4:]]
    shuffled = [spectra[row] for row in np.random.default_rng(0).permutation(len(spectra))]
    files = [write_mgf(tmp_path / "b.mgf", shuffled[:20]), write_mgf(tmp_path / "a.mgf", shuffled[20:])]
    first, second = (
        gs.train(labelled, backend="cpu", threads=1)
        for labelled in (write_mgf(tmp_path / "all.mgf", spectra), files)
    )
    assert first.summary() == second.summary() and "Left out 5: enough spectra" in first.summary()
    for name, forest in first.model.forests.items():
        assert all(map(np.array_equal, forest, second.model.forests[name]))
    assert all(map(np.array_equal, first.networks.ranking, second.networks.ranking))
    assert all(map(np.array_equal, first.networks.confidence, second.networks.confidence))


def test_the_spectra_kept_of_an_ion_do_not_depend_on_order_or_batches(tmp_path):
    spectra = [spectrum("LVSDFTEYAPK", seed=seed) for seed in range(12)]
    files = [write_mgf(tmp_path / f"{nth}.mgf", spectra[nth::4]) for nth in range(4)]
    kept = []
    for sources in (write_mgf(tmp_path / "all.mgf", spectra), files, files[::-1]):
        labels = LabelReader()
        kept.append(labels.read(sources).peaks.mz.tolist())
        assert labels.left_out == {"enough spectra of that peptide already": 9}
    assert kept[0] == kept[1] == kept[2]


def test_the_file_holds_the_whole_model_and_sequences_new_peptides(trained):
    results, path = trained
    assert all(map(np.array_equal, Networks.load(path).ranking, results.networks.ranking))
    assert np.array_equal(Model.load(path).forests["peaks"].leaves, results.model.forests["peaks"].leaves)
    new = spectrum("LVSDFTEYAPK")
    ours, shipped = (
        gs.denovo(new, model=model, backend="cpu").peptides.iloc[0] for model in (path.parent, None)
    )
    assert ours["peptide"] == "LVSDFTEYAPK" and ours["score"] != shipped["score"]


@pytest.mark.parametrize(
    ("member", "array", "message"),
    [("version", np.array(2), "newer gpusearch"), ("ranking.first", np.zeros((3, 64)), "damaged")],
)
def test_networks_that_cannot_be_used_are_refused(trained, tmp_path, member, array, message):
    with np.load(trained[1]) as archive:
        np.savez(tmp_path / "bad.npz", **dict(archive) | {f"denovo.{member}": array})
    assert zipfile.is_zipfile(tmp_path / "bad.npz")
    with pytest.raises(gs.InputError, match=message):
        gs.denovo(spectrum("LVSDFTEYAPK"), model=tmp_path / "bad.npz")


def test_unlabelled_too_few_and_misspelled(tmp_path):
    with pytest.raises(gs.InputError, match=r"plain\.mgf: no spectrum is labelled"):
        gs.train(write_mgf(tmp_path / "plain.mgf", simulated(3), labelled=False))
    with pytest.raises(gs.InputError, match=r"few\.mgf: too few .* 5 different peptides"):
        gs.train(write_mgf(tmp_path / "few.mgf", simulated(5) * 20))
    spectra = simulated(2)
    spectra[1]["params"]["seq"] = "PEP?"
    with pytest.raises(gs.InputError, match=r"odd\.mgf: spectrum 1: peptide 'PEP\?'"):
        gs.train(write_mgf(tmp_path / "odd.mgf", spectra))


@pytest.mark.parametrize(
    "text",
    ["+42.011PEM+15.995K", "[42.011]PEM[15.995]K", "(+42.011)PEM(+15.995)K", "R.[+42.011]-PEM[+15.995]K.-"],
)
def test_labels_as_other_programs_write_them(text):
    assert parse_label(text).proforma == "[+42.0110]-PEM[+15.9950]K"


def test_labels_are_held_to_their_precursors():
    implied, wrong, uncharged = spectrum("LVC[+57.0215]DFTEK"), spectrum("LVSDFTEK"), spectrum("LVSDFTEK", 3)
    implied["params"]["seq"], wrong["params"]["seq"] = "LVCDFTEK", "LVSDFTEKK"
    del uncharged["params"]["charge"]
    labels = LabelReader()
    assert labels.read([implied, wrong, uncharged]).charges.tolist() == [(3,), (2,)]
    assert [peptide.proforma for peptide in labels.peptides] == ["LVSDFTEK", "LVC[+57.0215]DFTEK"]
    assert labels.left_out == {"the label does not fit the precursor": 1}


def test_a_search_folder_gives_its_matches_as_labels(tmp_path, monkeypatch):
    peptides = tryptic_peptides(40)
    (tmp_path / "db.fasta").write_text(
        "".join(f">p{n}\n{peptide}\n" for n, peptide in enumerate(peptides[5:]))
    )
    path = write_mgf(tmp_path / "run.mgf", simulated(40), labelled=False)
    monkeypatch.chdir(tmp_path)
    gs.search(
        "run.mgf", "db.fasta", enzyme="trypsin/p", depth="exact", refit=False, fdr=0.05, backend="cpu"
    ).write("out")
    monkeypatch.chdir(tmp_path.parent)
    labels = LabelReader()
    spectra = labels.read(tmp_path / "out")
    assert len(spectra) >= 30 and labels.search_settings.enzyme == "trypsin/p"
    assert [peptide.sequence for peptide in labels.peptides] == [peptides[i] for i in spectra.spectrum_index]
    write_mgf(path, simulated(40, seed=1))
    with pytest.raises(gs.InputError, match="has changed since"):
        LabelReader().read(tmp_path / "out")
    path.unlink()
    with pytest.raises(gs.InputError, match=r"run\.mgf, are not found"):
        LabelReader().read(tmp_path / "out")
