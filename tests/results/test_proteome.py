import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.database.fasta import read_fasta
from gpusearch.results.proteome import change_table, sample_proteins
from gpusearch.results.result_table import ResultTable
from gpusearch.results.sure_stretches import with_gaps
from gpusearch.scoring import simulation
from tests.sample import Sample

PROTEIN = "MKAGEFSTIVDKNWHPYRGGSEK"


def protein_from(*psms, description="kinase unseen=1-9"):
    """Each PSM is its two aligned rows, its start, the confidence of its residues and maybe its changes."""
    rows = [
        {"aligned_peptide": aligned, "aligned_db": known, "start": str(start), "changes": "".join(changes)}
        | {
            "sequence_confidence": chance,
            "residue_confidence": ";".join([str(chance)] * len(aligned.replace("-", ""))),
        }
        for aligned, known, start, chance, *changes in psms
    ]
    table = pd.DataFrame(rows).assign(proteins="P", status="accepted", error_probability=0.0)
    groups = pd.DataFrame({"protein": ["P", "Q"], "description": description, "accepted": [True, False]})
    (protein,) = sample_proteins(ResultTable.of_frame(table), groups, lambda _: PROTEIN)
    return protein, change_table([protein]).set_index("change")


def test_changes_are_applied_and_unseen_stretches_are_counted_in_the_new_sequence():
    protein, changes = protein_from(
        ("AGDFSTWLV-K", "AGEFST-IVDK", 3, 0.99), ("GGTEK", "GGSEK", 19, 0.7), ("GGSDK", "GGSEK", 19, 0.1)
    )
    assert protein.sequence == "MKAGDFSTWIVKNWHPYRGGTEK"
    assert protein.header == ("P kinase sure_changes=E5D,8insW,D11del probable_changes=S21T unseen=1-2,13-18")
    assert changes.loc["E22D", ["applied", "spectra", "opposing_spectra"]].tolist() == [False, 1, 1]
    assert changes.loc["E5D", ["position", "peptides"]].tolist() == [5, "AGDFSTWLVK"]


def test_repeats_make_no_change_sure_and_a_sure_peptide_against_it_takes_its_place():
    doubtful = [("AGDFSTIVDK", "AGEFSTIVDK", 3, 0.8)] * 40
    _, changes = protein_from(*doubtful)
    assert changes.loc["E5D", ["probability", "sure", "spectra"]].tolist() == [pytest.approx(0.8), False, 40]
    protein, changes = protein_from(*doubtful, ("AGEFSTIVDKNWHPYR", "AGEFSTIVDKNWHPYR", 3, 0.99))
    assert (protein.sequence, changes.applied.tolist()) == (PROTEIN, [False])


def test_isoleucine_and_leucine_are_one_proposal():
    _, changes = protein_from(("AGEFSTIIDK", "AGEFSTIVDK", 3, 0.9), ("GEFSTILDK", "GEFSTIVDK", 4, 0.99))
    assert changes[["sure", "spectra", "opposing_spectra"]].T.to_dict("list") == {"V10L": [True, 2, 0]}


def test_a_known_variant_is_applied_but_a_window_that_the_protein_does_not_spell_is_not():
    protein, _ = protein_from(("NWHAYR", "NWHAYR", 13, 0.99, "P16A"), ("AGCCCCK", "AGCCCCK", 3, 0.99))
    assert protein.header == "P kinase sure_changes=P16A unseen=1-12,19-23"


@pytest.mark.parametrize(
    ("proforma", "is_sure", "expected"),
    [
        ("[+42.0106]-AGEK", "0011", "[+42.0106]-X[+128.0586]EK"),
        ("A(?GE)K", "1111", "AX[+186.0641]K"),
        ("AG(ST)[+79.9663]K", "00111", "X[+128.0586](ST)[+79.9663]K"),
        ("AG(ST)[+79.9663]K", "11101", "AGX[+268.0460]K"),
    ],
)
def test_uncertain_residues_become_gaps_of_their_mass(proforma, is_sure, expected):
    peptide = Peptidoform.parse(proforma)
    gapped = with_gaps(peptide, np.array(list(is_sure)) == "1")
    assert gapped.proforma == expected
    assert gapped.mass_da == pytest.approx(peptide.mass_da)


@pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")
def test_the_proteome_from_a_relative_lets_the_exact_tier_find_the_changed_peptides(tmp_path):
    sample = Sample(tmp_path, protein_count=8)
    tryptic = simulation.tryptic_peptides(sample.random, sample.proteins, 60)
    known = [peptide for peptide in tryptic if len(peptide) > 9 and "C" not in peptide]
    peptides = [simulation.substituted(sample.random, peptide, 2) for peptide in known]
    spectra = sample.spectra(peptides)
    results = sample.search(spectra, depth="homology", decoys=2)
    results.write(tmp_path / "out")

    written = {entry.name: entry.sequence.decode() for entry in read_fasta(tmp_path / "out/proteome.fasta")}
    assert written == results.proteome
    truth = dict(sample.proteins)
    for old, new in zip(known, peptides, strict=True):
        truth = {name: protein.replace(old, new) for name, protein in truth.items()}
    sure = pd.read_csv(tmp_path / "out/protein_changes.tsv", sep="\t").query("sure")
    found = [
        truth[row.protein][row.position - 1].replace("I", "L") == row.change[-1] for row in sure.itertuples()
    ]
    assert len(found) > len(known) / 2 and all(found)

    again = gs.search(spectra, tmp_path / "out/proteome.fasta", depth="exact", backend="cpu").psms
    assert len(again) >= 0.9 * len(peptides) > 5 * np.sum(results.psms.tier == "exact")

    psms = results.psms.sort_values("sequence_confidence", ascending=False)
    assert psms.sequence_q_value.is_monotonic_increasing
    assert f"Whole sequences: {np.sum(psms.sequence_q_value <= 0.01)} PSMs" in results.summary()
    assert "Whole sequences: " in (tmp_path / "out/report.html").read_text()
    masses = [Peptidoform.parse(text).mass_da for text in psms.sure_proforma]
    assert masses == pytest.approx(psms.peptide_mass.tolist(), abs=0.002)
