"""What `match` takes from the rest of the run, and its rate for sequences. All reads are simulated."""

import random

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from bench.simulated_reads import misread, random_protein, relative
from gpusearch.backends import open_backend
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.retention.model import RetentionModel
from gpusearch.scoring.pairs import pairs_of

# The true peptide, the database's, and the read with its confidences. They all lie in the first protein.
CASES = {
    "no shared k-mer": ("NYHYSSYR", "NYDYSSYR", "NYHYSYSR", "99999559"),
    "long error": (
        "ALAELGLYPAVDPLDSTSR",
        "ALAELGLYPAVDLLDSTSR",
        "ALAELGLYPAVDSTPDSLR",
        "9999999999992222229",
    ),
    "unfilled gap": (
        "LVNELTEFAWTCVADESHAK",
        "LVNELTEFAWTCVADESHAK",
        "LVNELTEFAX[+201.5]TCVADESHAK",
        "9" * 20,
    ),
}


def table_of(rows):
    reads = pd.DataFrame(rows, columns=["true", "peptide", "local confidence"])
    irt = RetentionModel.load().predict(
        open_backend("cpu", 1), pairs_of(np.arange(len(reads)), list(map(Peptidoform.parse, reads.true)))
    )
    return reads.assign(retention_time=600 + 20 * irt.irt.astype(float).round(1))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Reads of 12 proteins, and a database of their relatives among 300 other proteins."""
    rng, rows, proteins = random.Random(5), [], []
    for _ in range(12):
        bodies = (random_protein(rng.randint(8, 14), rng) for _ in range(20))
        peptides = [body.translate(str.maketrans("KRI", "ASL")) + rng.choice("KR") for body in bodies]
        proteins.append(relative("".join(peptides), 0.1, rng))
        for peptide in peptides:
            read, confidences = misread(peptide, rng)
            rows.append((peptide, read, " ".join(map(str, confidences))))
    proteins[0] += "K" + "".join(homologue for _, homologue, *_ in CASES.values())
    proteins += [random_protein(300, rng) for _ in range(300)]
    db = tmp_path_factory.mktemp("run") / "db.fasta"
    db.write_text("".join(f">p{n}\n{protein}\n" for n, protein in enumerate(proteins)))
    cases = [
        (true, read, " ".join(f"{digit}5" for digit in confidences))
        for true, _, read, confidences in CASES.values()
    ]
    reads = table_of(cases + rows)
    return reads, db, gs.match(reads, db, decoys=1, backend="cpu")


def case(run, name):
    return run[2].reads.iloc[list(CASES).index(name)]


def test_a_read_without_a_seed_is_found_in_a_protein_that_other_reads_show(run):
    found = case(run, "no shared k-mer")
    assert (found.status, found.proteins, found.peptide) == ("accepted", "p0", "NYHYSSYR")


def test_a_mutation_inside_a_long_error_is_reconstructed(run):
    found = case(run, "long error")
    assert (found.peptide, found.sequencing_errors) == ("ALAELGLYPAVDPLDSTSR", "STPDSL>PLDSTS")
    assert found.changes == f"L{found.start + 12}P"


def test_every_reconstruction_has_the_mass_of_its_read(run):
    matches = run[2].matches
    for read, found in zip(matches.read, matches.proforma, strict=True):
        given = Peptidoform.parse(read).mass_da + 57.021464 * read.count("C")
        assert Peptidoform.parse(found).mass_da == pytest.approx(given, abs=0.08)


def test_the_sequence_q_value_tells_wrong_sequences_from_right_ones(run):
    reads, _, results = run
    matches = results.matches
    is_right = matches.peptide.str.replace("I", "L") == reads.true[matches.read_index].to_numpy()
    passes = matches.sequence_q_value <= 0.05
    assert (~is_right).mean() > 0.07 > (~is_right[passes]).mean()
    assert (passes & is_right).sum() > 0.75 * is_right.sum()
    assert matches.columns[-1] == results.reads.columns[-1] == "sequence_q_value"
    assert results.reads.sequence_q_value.notna().equals(results.reads.status == "accepted")
    sure = (matches.sequence_q_value <= 0.01).sum()
    assert f"{len(matches)} of {len(reads)} reads accepted at 1% FDR" in results.summary()
    assert f"{sure} pass at 1% and {passes.sum()} pass at 5%" in results.summary()


def test_a_peptide_with_a_gap_left_in_it_is_the_least_sure(run):
    found = case(run, "unfilled gap")
    assert "X" in found.peptide and found.sequence_q_value == run[2].matches.sequence_q_value.max()


def test_retention_times_count_only_where_they_fit_the_peptides(run):
    reads, db, timed = run
    assert "Retention times are used in 1 of 1 runs" in timed.summary()
    untimed = gs.match(reads.drop(columns="retention_time"), db, decoys=1, backend="cpu")
    shuffled = reads.assign(retention_time=reads.retention_time.sample(frac=1, random_state=0).to_numpy())
    assert gs.match(shuffled, db, decoys=1, backend="cpu").reads.equals(untimed.reads)
    assert "Retention" not in untimed.summary()
    assert (timed.reads.score - untimed.reads.score).median() > 0.5


def test_neither_the_order_of_the_reads_nor_their_batches_matter(run, monkeypatch):
    reads, db, results = run
    monkeypatch.setattr("gpusearch.reads.placement._BATCH_READS", 100)
    monkeypatch.setattr("gpusearch.reads.spider._BATCH_MATCHES", 70)
    backwards = gs.match(reads[::-1], db, decoys=1, backend="cpu").reads[::-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        backwards.drop(columns="read_index"), results.reads.drop(columns="read_index"), check_exact=True
    )
