import sys

import numpy as np
import pytest

import gpusearch as gs
from gpusearch.backends import CpuBackend
from gpusearch.chemistry.masses import STANDARD_RESIDUES
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.cli.main import main
from gpusearch.jobs import train_retention
from gpusearch.jobs.retention_tables import RetentionTables
from gpusearch.retention.model import RetentionModel
from gpusearch.retention.training import RetentionSet
from gpusearch.scoring.pairs import pairs_of

HYDROPHOBICITY = {"W": 11, "F": 10, "L": 9, "I": 8, "M": 6, "V": 5, "Y": 4, "A": 1, "H": -2, "K": -2, "R": -1}
EXPECTED = {"[+42.0106]-AC[+57.0215]M[+15.9949]S[+79.9663]K": 1012.5, "PEPTIDEK": -3.25}


def simulated_rows(count, seed=0):
    """Times add up over the residues. A third of the peptides have a made-up modification, worth 12."""
    random = np.random.default_rng(seed)
    for row in range(count):
        sequence = "".join(random.choice(list(STANDARD_RESIDUES), random.integers(6, 16)))
        time = sum(HYDROPHOBICITY.get(residue, 0) for residue in sequence) + 12 * (row % 3 == 0)
        yield f"{sequence}S{'[+300.5]' * (row % 3 == 0)}K", time + random.normal(0, 0.5)


def table(path, rows):
    path.write_text("proforma,rt\n" + "".join(f"{peptide},{time}\n" for peptide, time in rows))
    return path


def read(tmp_path, text):
    (tmp_path / "table").write_text(text)
    runs = RetentionTables().read(tmp_path / "table")
    return [dict(zip((p.proforma for p in run.peptides), run.times, strict=True)) for run in runs]


@pytest.mark.parametrize(
    "text",
    [
        "seq,modifications,tr\nACMSK,0|Acetyl|3|Oxidation|4|Phospho ,1012.5\nPEPTIDEK,,-3.25\n",
        "IntPep\tiRT\n*AC12K\t1012.5\n@PEPTIDEK\t-3.25\n",
        "My run\n\nSequence;RT (min)\n[Acetyl]-ACM[Oxidation]S[Phospho]K;1.012,5\n;\npeptidek;-3,25\n",
        'sequence,irt\n"[Acetyl]-ACM[+16]S[+80]K","1,012.5"\nPEPTIDEK,-3.25\nAAAAK,NA\nAXAAK,3\n',
        "Sequence\tModifications\tModified sequence\tRetention time\n"
        "ACMSK\tAcetyl\t_(Acetyl (Protein N-term))ACM(Oxidation (M))S(ph)K_\t1012.5\n"
        + "".join(f"PEPTIDEK\tUnmodified\t_PEPTIDEK_\t{time}\n" for time in (-3.25, -4, 90)),
    ],
)
def test_reads_each_layout(tmp_path, text):
    assert read(tmp_path, text) == [EXPECTED]


def test_psms_have_a_scale_for_each_run_and_their_cys_as_written(tmp_path):
    rows = ["file peptide proforma retention_time tier", "b ACDK ACDK 5 exact", "a ACDK ACDK 7 exact"]
    text = "\n".join([*rows, "a AEDK (AE)[+3.1]DK 9 shift"]).replace(" ", "\t")
    assert read(tmp_path, text) == [{"ACDK": 7}, {"ACDK": 5}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header names a peptide column"),
        ("seq,score\nPEPK,1\n", "no header.*'seq,score'"),
        ("seq,tr\nPEPK,\n", "no row has a peptide and a retention time"),
        ("seq,tr\nPEPK,1\n\nPEPR,soon\n", "line 4: the retention time 'soon' is not a number"),
        ("seq,tr\nPEPK,inf\n", "line 2: the retention time 'inf'"),
        ("seq,tr\nPEPK,12,5\n", "line 2: the row has 3 cells"),
        ("seq;tr\nPEPK;1,234\nPEPR;987\n", "line 2: the comma in '1,234' may be"),
        ("seq,tr\nPE?K,1\n", "line 2: 'PE.K' is not a peptide"),
        ("seq,modifications,tr\nPEPK,2|Oxidaton,1\n", "line 2: 'Oxidaton' is neither"),
        ("seq,modifications,tr\nPEPK,9|Oxidation,1\n", "line 2: PEPK has no position 9"),
        ("seq,modifications,tr\nPEPK,Oxidation,1\n", "line 2: the modifications 'Oxidation' are not"),
        ("seq,tr\nPEPK,1\nPEPR,2\n", "too few peptides with retention times.*2 of the 50"),
    ],
)
def test_bad_tables_are_refused_with_the_place_and_the_cause(tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    with pytest.raises(gs.InputError, match=f"table: {message}"):
        gs.train(tmp_path / "table", retention=True, backend="cpu")


def test_options_for_spectra_are_refused(tmp_path):
    with pytest.raises(gs.InputError, match="fragment_tol: applies to spectra"):
        gs.train(tmp_path / "table", retention=True, fragment_tol="0.5Da", backend="cpu")


@pytest.mark.parametrize("from_scratch", [False, True])
def test_learns_from_two_gradients_and_a_new_modification(tmp_path, monkeypatch, from_scratch):
    if from_scratch:
        monkeypatch.setattr(train_retention, "MIN_PEPTIDES_FROM_SCRATCH", 1000)
    minutes = table(tmp_path / "a.csv", simulated_rows(2000))
    seconds = table(tmp_path / "b.csv", ((p, 900 + 60 * t) for p, t in simulated_rows(2000, seed=1)))
    results = gs.train([minutes, seconds], retention=True, backend="cpu")
    assert ("from random weights" in results.summary()) == from_scratch
    for own, shipped in zip(results.held_out, results.shipped, strict=True):
        assert own.r > 0.97 > shipped.r and 150 < own.peptides < 250
    peptides = pairs_of(np.zeros(2), [Peptidoform.parse(p) for p in ("AGLDEVSK", "AGLDEVS[+300.5]K")])
    irt, has_unknown_mass = results.model.predict(CpuBackend(), peptides)
    assert irt[1] > irt[0] + 10 and not has_unknown_mass.any()


def test_neither_row_order_nor_held_out_peptides_change_the_model(tmp_path, monkeypatch, capsys):
    rows = list(simulated_rows(400))
    is_held_out = RetentionSet("", [Peptidoform.parse(p) for p, _ in rows], np.zeros(400)).is_held_out()
    changed = [
        (peptide, -time if held else time) for (peptide, time), held in zip(rows, is_held_out, strict=True)
    ]
    first = gs.train(table(tmp_path / "a.csv", changed[::-1]), retention=True, backend="cpu")
    path = table(tmp_path / "b.csv", rows)
    monkeypatch.setattr(
        sys, "argv", ["gpusearch", "train", "--retention", str(path), "-o", str(tmp_path / "o")]
    )
    with pytest.raises(SystemExit) as stopped:
        main()
    assert not stopped.value.code and "Accuracy on held-out peptides" in capsys.readouterr().out
    assert first.held_out[0].r < 0
    assert all(map(np.array_equal, first.model.weights, RetentionModel.load(tmp_path / "o").weights))


def test_warns_where_times_cannot_be_predicted(tmp_path):
    rows = [(peptide, row % 17) for row, (peptide, _) in enumerate(simulated_rows(400))]
    with pytest.warns(gs.InputWarning, match="predicts these retention times poorly"):
        gs.train(table(tmp_path / "a.csv", rows), retention=True, backend="cpu")
