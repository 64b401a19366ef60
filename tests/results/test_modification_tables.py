import numpy as np
import pandas as pd
import pytest

from gpusearch.errors import InputError
from gpusearch.results.search import SearchResults
from gpusearch.results.tables import read_tsv

PROTEINS = {"LONG": "MKAGEFSTLVDNRQYCPEKGGWHMEEDTK", "SHORT": "WKAGEFSTLVDNR"}
FIRST, SECOND = "AGEFSTLVDNR", "QYCPEK"


def psm(peptide, sites="", **columns):
    known = columns.get("db_peptide", peptide)
    holding = {name: one.index(known) + 1 for name, one in reversed(PROTEINS.items()) if known in one}
    return {
        **{"file": "a.mzML", "peptide": peptide, "proforma": peptide, "db_peptide": known, "tier": "exact"},
        **{"proteins": ";".join(holding), "start": ";".join(map(str, holding.values()))},
        **{"score": 20.0, "rescore": 20.0, "q_value": 0.0, "error_probability": 0.0, "status": "accepted"},
        **{"site_probabilities": sites, "previous_residue": "K", "next_residue": "Q"},
    } | columns


def results_of(*psms, sequences=PROTEINS):
    frame = pd.DataFrame([psm("GGWHMEEDTK"), *psms]).assign(spectrum_index=lambda rows: rows.index)
    return SearchResults(frame, {"decoys": 1}, protein_sequences=lambda name: sequences.get(name, ""))


def rows(table, *columns):
    return list(table[list(columns)].itertuples(index=False, name=None))


def test_a_site_has_its_place_in_the_leading_protein_and_its_flanks():
    psms = [
        psm(FIRST, "S5(Phospho):1.000"),
        psm(FIRST, "N-term(Acetyl):1.000;S5(Phospho):0.900|T6(Phospho):0.100", file="b.mzML"),
    ]
    columns = (
        "protein",
        "position",
        "residue",
        "modification",
        "terminus",
        "sequence_window",
        "spectra:b.mzML",
    )
    assert rows(results_of(*psms).sites, *columns, "spectra") == [
        ("LONG", 3, "A", "Acetyl", "N-term", "_____MKAGEFSTLV", 1, 1),
        ("LONG", 7, "S", "Phospho", "", "_MKAGEFSTLVDNRQ", 1, 2),
    ]
    without_sequences = results_of(*psms, sequences={}).sites
    assert without_sequences.sequence_window.tolist() == ["XXXXXXKAGEFSTLV", "XXKAGEFSTLVDNRQ"]


def test_a_site_behind_an_insertion_or_a_deletion_keeps_the_position_of_the_database():
    common = {"db_peptide": FIRST, "tier": "homology", "proteins": "LONG", "start": "3"}
    found = results_of(
        psm("AGFSTLVDNR", "S4(Phospho):1.000", changes="E5del", **common),
        psm("AGEMFSTLVDNR", "M4(Oxidation):1.000;S6(Phospho):1.000", changes="5insM", **common),
    )
    assert rows(found.sites, "position", "modification", "spectra") == [(7, "Phospho", 2)]
    assert set(found.modifications.modification) == {"Phospho", "Oxidation"}


def test_each_modification_has_a_false_localisation_rate_of_its_own():
    sites = results_of(
        psm(FIRST, "S5(Phospho):0.600|T6(Phospho):0.400"),
        psm(SECOND, "Y2(Phospho):1.000", error_probability=0.02),
        psm("GGWHMEEDTK", "M5(Oxidation):1.000"),
    ).sites
    assert sites.probability.tolist() == pytest.approx([0.6, 0.98, 1.0])
    assert sites.q_value.tolist() == pytest.approx([0.21, 0.02, 0.0])
    assert rows(sites, "localisation_probability", "accepted") == [(0.6, False), (1.0, False), (1.0, True)]


def test_one_weak_spectrum_makes_no_probable_site_beside_one_that_many_show():
    usual = [psm(FIRST, "S5(Phospho):1.000")] * 20
    sites = results_of(*usual, psm(FIRST, "T6(Phospho):0.800|S5(Phospho):0.200")).sites
    assert sites.probability.tolist() == pytest.approx([1.0, 0.16])


def test_decoys_with_a_modification_lower_the_probability_of_its_sites():
    targets = (
        psm(SECOND, "Y2(Phospho):1.000", error_probability=0.1),
        psm(FIRST, "N10(Deamidated):1.000", error_probability=0.1),
    )
    decoy = psm(FIRST, "S5(Phospho):1.000", is_decoy=True, status="decoy", proteins="DECOY_LONG", start="3")
    sites = results_of(*targets, decoy).sites
    assert dict(rows(sites, "modification", "probability")) == pytest.approx(
        {"Deamidated": 0.9, "Phospho": 1 - 0.2 / 1.1}
    )


def test_modifications_are_counted_by_residue_and_masses_with_no_name_are_clustered():
    table = results_of(
        *(psm(SECOND, f"C3({mass}):0.900", tier="shift") for mass in ("+210.9850", "+210.9870", "+210.9900")),
        psm(SECOND, "C3(+211.0500):0.500", tier="shift"),
        psm(SECOND, "N-term(Gln->pyro-Glu):1.000", tier="shift", file="b.mzML"),
        psm(FIRST, "N-term(Acetyl):1.000"),
        psm(SECOND, "N-term(Acetyl):1.000"),
        psm("AAEFSTLVDNR", "A2(G->A):0.6|E3(Methyl):0.4", db_peptide=FIRST, changes="G4A", tier="homology"),
    ).modifications
    assert rows(table.round(3), "modification", "mass", "residue", "spectra", "peptides", "accession") == [
        ("", 210.987, "C", 3, 1, ""),
        ("Acetyl", 42.011, "N-term", 2, 2, "UNIMOD:1"),
        ("Gln->pyro-Glu", -17.027, "Q", 1, 1, "UNIMOD:28"),
        ("Gly->Ala", 14.016, "G", 1, 1, "UNIMOD:571"),
        ("", 211.05, "C", 1, 1, ""),
    ]
    assert table["spectra:b.mzML"].tolist() == [0, 0, 1, 0, 0]
    assert table.localised_spectra.tolist() == [3, 2, 1, pd.NA, 0]
    assert table.substitution.tolist() == [False, False, False, True, False]


def test_the_retention_shift_compares_forms_that_differ_by_one_modification_in_one_run():
    table = results_of(
        psm(FIRST, retention_time=100.0),
        psm(FIRST, "S5(Phospho):1.000", retention_time=130.0),
        psm(FIRST, "S5(Phospho):1.000;N10(Deamidated):1.000", retention_time=135.0),
        psm(FIRST, "N10(Deamidated):1.000", retention_time=900.0, file="b.mzML"),
        psm(SECOND, "N-term(Acetyl):1.000", retention_time=50.0),
    ).modifications.set_index("modification")
    assert table.retention_shift.to_dict() == pytest.approx(
        {"Phospho": 30, "Deamidated": 5, "Acetyl": np.nan}, nan_ok=True
    )
    assert table.retention_pairs.to_dict() == {"Phospho": 1, "Deamidated": 1, "Acetyl": 0}


def test_the_forms_of_a_peptide_are_told_apart():
    found = results_of(
        psm(FIRST),
        psm(FIRST, "S5(Phospho):0.700|T6(Phospho):0.300"),
        psm(FIRST, "S5(Phospho):1.000", score=30.0, file="b.mzML"),
        psm(FIRST, "T6(Phospho):1.000"),
    )
    assert rows(
        found.peptidoforms, "peptide", "modifications", "site_probabilities", "spectra", "spectra:b.mzML"
    ) == [
        (FIRST, "", "", 1, 0),
        (FIRST, "S5(Phospho)", "S5(Phospho):1.000", 2, 1),
        (FIRST, "T6(Phospho)", "T6(Phospho):1.000", 1, 0),
        ("GGWHMEEDTK", "", "", 1, 0),
    ]
    assert "Commonest modifications, in PSMs: Phospho on S (2), Phospho on T (1)" in found.summary()


def test_the_tables_are_written_with_all_their_columns_even_without_a_modification(tmp_path):
    results_of().write(tmp_path / "plain")
    results_of(psm(FIRST, "S5(Phospho):1.000")).write(tmp_path / "modified")
    for name in ("sites.tsv", "modifications.tsv"):
        plain, modified = (read_tsv(tmp_path / folder / name) for folder in ("plain", "modified"))
        assert (len(plain), len(modified), list(plain)) == (0, 1, list(modified))


@pytest.mark.parametrize("text", ["S5:Phospho", "S50(Phospho):1.000", "S5(Phosfo):1.000", "S5(Phospho):98"])
def test_a_site_that_cannot_be_read_is_named(text):
    with pytest.raises(InputError, match=f"is not a site of {FIRST}"):
        results_of(psm(FIRST, text)).summary()
