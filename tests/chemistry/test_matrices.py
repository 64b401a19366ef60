import numpy as np
import pytest

from gpusearch.chemistry.masses import STANDARD_RESIDUES, code_of
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.errors import InputError


def ncbi_text(matrix):
    rows = [
        f"{old} " + " ".join(f"{matrix.scores[code_of(old), code_of(new)]:.0f}" for new in STANDARD_RESIDUES)
        for old in STANDARD_RESIDUES
    ]
    return "\n".join(["# a comment", "  " + " ".join(STANDARD_RESIDUES), *rows])


def test_blosum62_is_in_half_bits():
    matrix = SubstitutionMatrix.load("blosum62")
    assert matrix.log_odds()[code_of("W"), code_of("W")] == pytest.approx(11 * np.log(2) / 2, rel=0.1)


@pytest.mark.parametrize("name", ["BLOSUM90", "PAM30", "identity"])
def test_replacements_are_probabilities(name):
    chance = SubstitutionMatrix.load(name).replacements()
    assert chance.sum(axis=1) == pytest.approx(1)
    assert not chance.diagonal().any() and (chance >= 0).all()


def test_replacements_follow_the_matrix():
    chance = SubstitutionMatrix.load("BLOSUM62").replacements()
    assert [chr(64 + chance[code_of(old)].argmax()) for old in "DRY"] == ["E", "K", "F"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_equals_the_named_matrix(tmp_path, encoding):
    named = SubstitutionMatrix.load("PAM30")
    (tmp_path / "pam").write_text(ncbi_text(named), encoding, newline="\r\n")
    assert np.array_equal(SubstitutionMatrix.load(tmp_path / "pam").scores, named.scores)


def test_bad_matrices(tmp_path):
    text = ncbi_text(SubstitutionMatrix.load("PAM30"))
    for content, cause in ((text + " 1", "line 22"), (text.rpartition("\n")[0], "no score for the pair")):
        (tmp_path / "bad").write_text(content)
        with pytest.raises(InputError, match=cause):
            SubstitutionMatrix.load(tmp_path / "bad")
    with pytest.raises(InputError, match="is not a file"):
        SubstitutionMatrix.load("BLOSUM63")
