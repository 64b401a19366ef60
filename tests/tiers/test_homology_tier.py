import re

import numpy as np
import pytest

import gpusearch as gs
from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.scoring import simulation
from tests.sample import ladder, share_equal

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")

SEGMENT = "MKAGEFSTIVDNWHPYRGG"


@pytest.mark.parametrize(
    ("form", "db_peptide", "changes"),
    [
        ("AGEFSTIVDNWHPYR", "AGEFSTIVDNWHPYR", ""),
        ("AGDFSTIVDNFHPYR", "AGEFSTIVDNWHPYR", "E5D;W13F"),
        ("AGEFSTIVDWHPYR", "AGEFSTIVDNWHPYR", "N12del"),
        ("AGEFSTIVDNM[+15.9949]WHPYR", "AGEFSTIVDNWHPYR", "12insM"),
        ("AGEFSTIVDNK", "AGEFSTIVDNW", "W13K"),
    ],
)
def test_align_reconstructs_the_peptide(backend, form, db_peptide, changes):
    row = gs.align(ladder(form), SEGMENT, backend=backend).iloc[0]
    assert (row.proforma, row.db_peptide, row.start, row.changes) == (form, db_peptide, 3, changes)
    assert (row.aligned_peptide.replace("-", ""), row.aligned_db.replace("-", "")) == (
        row.peptide,
        db_peptide,
    )


def test_align_and_score_give_a_row_for_each_pair(sample):
    peptides = sample.peptides(6)
    spectra, listed = (
        sample.spectra(peptides),
        [[peptide, peptide[-2::-1] + peptide[-1]] for peptide in peptides],
    )
    for table in (gs.align(spectra, listed), gs.score(spectra, listed)):
        assert table.spectrum_index.tolist() == [row // 2 for row in range(12)]
        assert (table.score[::2].to_numpy() > table.score[1::2].fillna(-99).to_numpy() + 5).all()
    assert gs.align(spectra, "GG").score.fillna(-1).lt(0).tolist() == [True] * 6
    with pytest.raises(gs.InputError, match="2 given for 6 spectra"):
        gs.score(spectra, peptides[:2])


def test_a_stretch_that_the_spectrum_cannot_order_is_marked():
    row = gs.align(ladder("AGEFSTAFDNWHPYR", missing=(7,)), SEGMENT.replace("IV", "XX")).iloc[0]
    assert re.fullmatch(r"AGEFST\(\?(AF|FA)\)DNWHPYR", row.proforma)


@pytest.mark.parametrize(
    ("divergence", "changes", "alternatives"),
    [(0.01, "E5D;Deamidated", "N12D"), (0.3, "E5D;N12D", "Deamidated")],
)
def test_the_likelier_of_a_change_and_a_modification_is_named_first(
    sample, tmp_path, divergence, changes, alternatives
):
    fasta = simulation.write_fasta(tmp_path / "one.fasta", sample.proteins | {"P": SEGMENT})
    row = sample.search(
        ladder("AGDFSTIVDDWHPYR"), db=fasta, depth="homology", divergence=divergence
    ).spectra.iloc[0]
    assert (row.tier, row.changes, row.alternatives) == ("homology", changes, alternatives)
    assert Peptidoform.parse(row.proforma).mass_da == pytest.approx(row.peptide_mass, abs=0.001)


@pytest.mark.parametrize(("candidates", "least"), [("seeds", 0.9), ("profile", 0.9), ("ray", 0.8)])
def test_changed_peptides_are_found_from_every_source(sample, candidates, least):
    known = [peptide for peptide in sample.peptides(80) if len(peptide) > 10]
    peptides = [simulation.substituted(sample.random, peptide, 2) for peptide in known]
    results = sample.search(peptides, depth="homology", candidates=candidates, decoys=4)
    assert share_equal(results.spectra.peptide, peptides) >= least
    assert share_equal(results.spectra.db_peptide, known) >= least
    assert 10 < float(re.search(r"Divergence.*?([\d.]+)%", " ".join(results.notes))[1]) < 25


def test_of_two_equal_relatives_the_protein_that_is_in_the_sample_wins(sample, tmp_path):
    name, protein = next(iter(sample.proteins.items()))
    others = simulation.tryptic_peptides(sample.random, {name: protein[:250]}, 3)
    proteins = {"ELSEWHERE": SEGMENT} | sample.proteins | {name: protein + "K" + SEGMENT.replace("DN", "EN")}
    fasta = simulation.write_fasta(tmp_path / "two.fasta", proteins)
    spectra = gs.SpectrumBatch.concatenate(
        [ladder("AGEFSTIVSNWHPYR"), sample.spectra(list(map(simulation.alkylated, others)))]
    )
    options = {"db": fasta, "depth": "homology", "divergence": 0.2, "fragmentation": "hcd"}
    assert sample.search(spectra, **options).spectra.proteins[0] == name
    assert sample.search(spectra, **options, refit=False).spectra.proteins[0] == "ELSEWHERE"


def test_asparagine_before_glycine_is_read_as_deamidated_in_any_relative():
    row = gs.align(ladder("AGEFSTIVDDGHPYR"), SEGMENT.replace("NW", "NG"), divergence=0.3).iloc[0]
    assert (row.proforma, row.changes) == ("AGEFSTIVDN[+0.9840]GHPYR", "Deamidated")


def test_tagged_peptides_are_aligned():
    form = "[+229.1629]-AGDFSTIVDNK[+229.1629]"
    assert gs.align(ladder(form), SEGMENT, fixed_mods=["nterm:TMT6plex", "K:TMT6plex"]).proforma[0] == form
    form = "[-17.0265]-QGEFSTIVDNWHPYR"
    assert gs.align(ladder(form), SEGMENT, variable_mods="nterm-Q:Gln->pyro-Glu").proforma[0] == form


def test_a_long_peptide_is_aligned_although_its_precursor_is_off_by_more_than_its_fragments():
    peptide, known = "VLAERDPAQLPWSDYGVEVVVESTGR", "GKVSAERDPAKLSWSDQGVEIVVESTGRFF"
    spectra = ladder(peptide)
    for error_ppm in (-4, 4):
        mz = spectra.precursor_mz * (1 + error_ppm / 1e6)
        peaks = [spectra.peaks(0)[0]], [spectra.peaks(0)[1]]
        found = gs.align(
            gs.SpectrumBatch.from_arrays(*peaks, mz, 2), known, fragment_tol="4ppm", divergence=0.2
        )
        assert found.peptide[0].replace("I", "L") == peptide


def test_an_internal_fragment_orders_residues_that_no_b_or_y_ion_tells_apart():
    def evidence(internal):
        plain = ladder("AGEFSTPDAFNWHYR", missing=(9,))
        mz, intensity = plain.peaks(0)
        extra = [Peptidoform.parse(one).prefix_masses[-1] + PROTON for one in internal]
        peaks = [np.append(mz, extra)], [np.append(intensity, [80] * len(extra))]
        return gs.SpectrumBatch.from_arrays(*peaks, plain.precursor_mz, 2)

    database = {"P": "MKAGEFSTPDXXNWHYRGG"}
    for internal, expected in ((["PDA", "TPDA", "FN", "FNW"], "AF"), (["PDF", "TPDF", "AN", "ANW"], "FA")):
        found = gs.search(evidence(internal), database, refit=False, backend="cpu", decoys=1).spectra
        assert found.peptide[0] == f"AGEFSTPD{expected}NWHYR"


def test_proteins_that_only_changed_peptides_identify_are_favoured_too(sample):
    name, protein = next(iter(sample.proteins.items()))
    known = [
        one for one in simulation.tryptic_peptides(sample.random, {name: protein[:250]}, 9) if len(one) > 11
    ]
    others = [simulation.alkylated(simulation.substituted(sample.random, one, 2)) for one in known]
    proteins = {"ELSEWHERE": SEGMENT} | sample.proteins | {name: protein + "K" + SEGMENT.replace("DN", "EN")}
    spectra = gs.SpectrumBatch.concatenate([ladder("AGEFSTIVSNWHPYR"), sample.spectra(others)])
    options = {"db": proteins, "depth": "homology", "divergence": 0.2, "fragmentation": "hcd", "decoys": 1}
    found = sample.search(spectra, **options).spectra
    assert set(found.tier) == {"homology"}
    assert found.proteins[0] == name
