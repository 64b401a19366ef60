import random
import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import gpusearch as gs
from bench.simulated_reads import as_table, misread, random_protein, relative
from gpusearch.cli.main import build_app

ALBUMIN = "MKWVTFISLLLLFSSAYSRGVFRRDTHKSEIAHRFKDLGEEHFKGLVLIAFSQYLQQCPFDEHVKLVNELTEFAKTCVADESHAGCEK"
# Each is the true GLVLIAFSQYLQQCPFDEHVK, or a relative of it, with one more kind of trouble.
READS = {
    "exact": "GLVLLAFSQYLQQCPFDEHVK",
    "segment": "GLVLLAFSQYLQQCPFEDHVK",
    "non-gapped": "GLVLLAFTQYLQQCPFEDHVK",
    "gapped": "GLVLLAFTQYLWQQCPFEDHVK",
}


@pytest.fixture
def db(tmp_path):
    path = tmp_path / "db.fasta"
    path.write_text(f">albumin cow\n{ALBUMIN}\n>=copy\nAAAA{ALBUMIN[20:70]}\n>DECOY_x\n{ALBUMIN}\n")
    return path


def test_tells_sequencing_errors_from_mutations(db, backend):
    reads = [
        *READS.values(),
        "WWPWWPWW",
        "M(+15.99)KWVTFLLLLFSSAYSR",
        "HHSHAGCEKHH",
        "DTHKX[+216.0746]LAHRFK",
    ]
    results = gs.match(reads, db, backend=backend)
    found = results.matches.set_index("read_index")
    assert results.reads.status[4] != "accepted"
    assert found.loc[0, ["peptide", "proteins", "start"]].tolist() == [ALBUMIN[44:65], "albumin;=copy", 45]
    assert found.changes.loc[:3].tolist() == ["", "", "S52T", "S52T;55insW"]
    assert found.sequencing_errors.loc[:3].tolist() == ["", "ED>DE", "ED>DE", "ED>DE"]
    assert found.proforma[3] == "GLVLIAFTQYLWQQC[+57.0215]PFDEHVK"
    assert found.db_peptide[3] == ALBUMIN[44:65]
    assert (found.proforma[5][:12], found.changes[5]) == ("M[+15.9949]K", "I7del;S8del")
    assert found.changes[6].endswith("88insHH")
    assert found.peptide[7] == "DTHKSEIAHRFK"
    assert results.reads.alignment[3].split("\n") == [
        "GLVLLAFTQYLWQQCPF[ED]HVK",
        "GLVLIAFTQYLWQQCPF[DE]HVK",
        "GLVLIAFSQYL-QQCPF[DE]HVK",
        "       *   *     ~~~~",
    ]


@pytest.mark.parametrize("mode", READS)
def test_each_mode_allows_one_more_kind_of_difference(db, mode):
    found = gs.match(list(READS.values()), db, mode=mode, fdr=0.05, backend="cpu").reads
    allowed = list(READS).index(mode) + 1
    is_explained = (found.db_peptide == ALBUMIN[44:65]) & found.peptide.str.endswith("PFDEHVK")
    assert is_explained.tolist() == [True] * allowed + [False] * (4 - allowed)


def test_confidences_decide_between_an_error_and_mutations(db):
    reads = pd.DataFrame({"peptide": ["LVNELTEFAKTCVADESHAGCEK".replace("TEF", "DDF")] * 2})
    reads["local confidence"] = [" ".join(["99"] * 5 + [sure] * 2 + ["99"] * 15) for sure in ("99", "30")]
    sure, unsure = gs.match(
        reads, db, fragment_tol="0.5Da", divergence=0.3, backend="cpu"
    ).matches.itertuples()
    assert (sure.changes, sure.sequencing_errors) == ("T71D;E72D", "")
    assert (unsure.changes, unsure.sequencing_errors) == ("", "DD>TE")


def test_the_joint_score_and_modifications(db):
    read = ["DTHKSELAHRFK".replace("KS", "X[+295.0933]")]
    plain = gs.match(read, db, fdr=1, backend="cpu").matches
    found = gs.match(read, db, variable_mods="STY:Phospho", backend="cpu").matches
    joint = gs.match(read, db, variable_mods="STY:Phospho", block_score="joint", backend="cpu").matches
    assert found.proforma[0] == joint.proforma[0] == "DTHKS[+79.9663]EIAHRFK"
    assert plain.score[0] < found.score[0] < joint.score[0] - 30


def test_simulated_reads_are_corrected_and_foreign_ones_refused(tmp_path):
    rng = random.Random(1)
    proteins = [random_protein(400, rng) for _ in range(30)]
    db = "".join(f">p{n}\n{relative(protein, 0.1, rng)}\n" for n, protein in enumerate(proteins[:20]))
    (tmp_path / "db.fasta").write_text(db)
    truth = [
        (n, p[at : at + 14].replace("I", "L")) for n, p in enumerate(proteins) for at in range(0, 380, 20)
    ]
    reads = [misread(peptide, rng) for _, peptide in truth]
    (tmp_path / "reads.tsv").write_text(as_table(reads))
    found = gs.match(tmp_path / "reads.tsv", tmp_path / "db.fasta", backend="cpu", threads=2).matches
    right = [row.proteins == f"p{truth[row.read_index][0]}" for row in found.itertuples()]
    assert sum(right) > 0.85 * 380 and len(right) - sum(right) <= 0.03 * len(right)
    before = sum(row.read == truth[row.read_index][1] for row in found.itertuples())
    after = sum(row.peptide.replace("I", "L") == truth[row.read_index][1] for row in found.itertuples())
    assert after > 1.5 * before
    assert found.equals(
        gs.match(tmp_path / "reads.tsv", tmp_path / "db.fasta", backend="cpu", threads=1).matches
    )


def test_the_order_of_reads_and_files_does_not_matter(tmp_path, monkeypatch):
    # Only a sample decides on the tolerance. Half of these reads call for the wide one, and half do not.
    monkeypatch.setattr("gpusearch.reads.mapping._SAMPLED_READS", 1)
    rng = random.Random(4)
    peptides = [random_protein(5, rng) + "AKC" + random_protein(6, rng) for _ in range(12)]
    (tmp_path / "db.fasta").write_text(f">p\n{''.join(peptides)}\n")
    reads = [peptide.replace("AKC", "AKC[+57.0215]") for peptide in peptides[:6]]
    reads += [peptide.replace("AKC", "AQC[+58.0055]") for peptide in peptides[6:]]

    def matched(*files):
        results = gs.match([list(file) for file in files], tmp_path / "db.fasta", backend="cpu")
        assert len(results.matches) == len(reads)
        table = results.reads.drop(columns="read_index").sort_values("read", ignore_index=True)
        return table, results.settings["fragment_tol"]

    table, tolerance = matched(reads[:6], reads[6:])
    for files in ((reads[6:], reads[:6]), (reads[:5:-1], reads[5::-1])):
        other_table, other_tolerance = matched(*files)
        assert other_tolerance == tolerance
        pd.testing.assert_frame_equal(other_table, table, check_exact=True)


def test_one_read_can_pass_at_one_percent(db):
    assert gs.match([READS["exact"]], db, backend="cpu").matches.q_value.item() < 0.01


def test_copies_of_a_weak_read_are_no_better_than_one(db):
    alone, copies = (gs.match(["GLVLLAF"] * n, db, fdr=1, decoys=3, backend="cpu").matches for n in (1, 50))
    assert alone.q_value.item() > 1e-5
    lost_bits = alone.score.item() - copies.score[0]  # the enzyme's specificity is learned from the reads
    assert copies.q_value.tolist() == pytest.approx([alone.q_value.item() * 2**lost_bits] * 50)


def test_no_match_is_a_warning_and_an_empty_table(db, tmp_path):
    with pytest.warns(gs.InputWarning, match="no match is accepted"):
        gs.match(["WWPWWPWW", "K"], db, backend="cpu").write(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/matches.tsv", sep="\t").empty
    assert pd.read_parquet(tmp_path / "out/reads.parquet").read.tolist() == ["WWPWWPWW", "K"]


@pytest.mark.parametrize(
    "option", [{"mode": "fuzzy"}, {"fdr": 0}, {"divergence": 1}, {"decoys": 0}, {"fragment_tol": "9Da"}]
)
def test_bad_options_are_named(db, option):
    with pytest.raises(gs.InputError, match=f"^{next(iter(option))}: "):
        gs.match(["PEPTIDE"], db, **option)


def test_the_command(db, tmp_path):
    (tmp_path / "reads.txt").write_text("\n".join(["+42.011" + READS["segment"], READS["gapped"]]))
    words = ["match", tmp_path / "reads.txt", "--db", db, "-o", tmp_path / "out", "--backend", "cpu"]
    output = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False).output
    assert re.search(r"reconstruction +GLVLIAFSQYLQQCPF\[DE\]HVK", output)
    table = pd.read_csv(tmp_path / "out/matches.tsv", sep="\t")
    assert table.read[0] == "'+42.011" + READS["segment"]
    assert table.proforma[0].startswith("[+42.0106]-GLV")
    assert (table.q_value <= 0.01).all()


def test_a_named_modification_replaces_the_fixed_one_on_its_site(db):
    mods = {"fixed_mods": "C:Carbamidomethyl", "variable_mods": "C:Trioxidation"}
    found = gs.match(["GLVLLAFSQYLQQX[+150.9939]PFDEHVK"], db, **mods).matches
    assert found.proforma.tolist() == ["GLVLIAFSQYLQQC[+47.9847]PFDEHVK"]
