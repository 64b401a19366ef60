import numpy as np
import pytest

import gpusearch as gs
from tests.sample import ladder

PEPTIDE = "AGEFSTIVDNWHPYR"


@pytest.mark.parametrize("unscorable", ["AGEXSTK", "AGEBK", "zAGEK", "G" * 151, "W" * 50, "G[-100]"])
def test_a_peptide_without_a_usable_mass_costs_only_its_own_score(unscorable):
    spectrum, with_mass = ladder(PEPTIDE), PEPTIDE.replace("I", "X[+113.0841]")
    with pytest.warns(gs.InputWarning, match=f"1 of 3 get no score, first '{unscorable[:1]}"):
        table = gs.score(spectrum, [with_mass, unscorable, PEPTIDE])
    assert table.peptide[1] == unscorable and np.isnan(table.score[1])
    assert table.score[[0, 2]].tolist() == gs.score(spectrum, [with_mass, PEPTIDE]).score.tolist()
    with pytest.warns(gs.InputWarning, match="1 of 1 get no score"):
        assert gs.score(spectrum, unscorable).score.isna().all()


@pytest.mark.parametrize("peptides", ["AGE[Oxidatoin]K", "AGE[+1", None])
def test_a_mistake_in_the_peptides_is_an_error(peptides):
    with pytest.raises(gs.InputError, match=r"^peptide"):
        gs.score(ladder(PEPTIDE), peptides)


def test_score_is_that_of_a_search_without_refit_before_its_penalties(tmp_path):
    peptides = [PEPTIDE, "AGEFSTKVDNWHPYR", "AGEFSTKVDM[+15.9949]WHPYR"]
    (tmp_path / "db.fasta").write_text(f">p\nMK{PEPTIDE}AGEFSTKVDNWHPYRAGEFSTKVDMWHPYRGG\n")
    spectra, options = list(map(ladder, peptides)), {"fragment_tol": "0.02Da", "backend": "cpu"}
    searched = gs.search(spectra, tmp_path / "db.fasta", depth="exact", refit=False, **options).spectra
    above = gs.score(spectra, peptides, **options).score - searched.score
    assert above.tolist() == pytest.approx([0, 1.5, 3], abs=1e-3)


def test_a_segment_beyond_the_limit_is_refused():
    with pytest.raises(gs.InputError, match="has 100,001 residues, and the limit is 100,000"):
        gs.align(ladder(PEPTIDE), "A" * 100_001)


@pytest.mark.parametrize("matrix", [np.eye(20), {"AA": 4}, 62])
def test_every_function_says_what_a_matrix_must_be(sample, matrix):
    spectrum = ladder(PEPTIDE)
    for function, *inputs in [
        (gs.align, spectrum, PEPTIDE),
        (gs.profiles, spectrum),
        (gs.search, spectrum, sample.fasta),
        (gs.match, [PEPTIDE], sample.fasta),
        (gs.assemble, [PEPTIDE], sample.fasta),
    ]:
        with pytest.raises(gs.InputError, match=f"^matrix: expected a name .* not {type(matrix).__name__};"):
            function(*inputs, matrix=matrix)
