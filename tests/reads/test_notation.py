import pytest

from gpusearch.reads.notation import parse_read

OXIDIZED, CAM, ACETYL = 15.994915, 57.021464, 42.010565


@pytest.mark.parametrize(
    "text",
    [
        "AM(+15.99)C(+57.02)K",
        "AM+15.995C+57.021K",
        "AM+16C+57K",
        "AM(O)C(Cam)K",
        "AM(ox)C(Carbamidomethylation)K",
        "A,Mmod,Cmod,K",
        "A, M(+15.99), C(+57.02), K",
        "AM[UNIMOD:35]C[UNIMOD:4]K",
        "AM[Oxidation]C[Carbamidomethyl]K/2",
        "AM[147]C[160]K",
        "_AM(Oxidation (M))C(cam)K_",
        "R.AM[+15.9949]C[+57.0215]K.G",
        "(?AM[+15.9949])C[+57.0215]K",
        "am(ox)c(cam)k",
    ],
)
def test_every_spelling_gives_the_same_peptide(text):
    assert parse_read(text) == ("AMCK", (0, OXIDIZED, CAM, 0), 0, 0)


@pytest.mark.parametrize(
    "text", ["+42.011SK", "[Acetyl]-SK", "(+42.01)SK", "^+42SK", "(ac)SK", "n[42.0106]SK"]
)
def test_terminal_modifications(text):
    assert parse_read(text) == ("SK", (0, 0), ACETYL, 0)


def test_gaps_ranges_and_names_that_depend_on_the_residue():
    assert parse_read("X[+226.1681]SBK") == ("XSXK", (226.1681, 0, 0, 0), 0, 0)
    assert parse_read("A(ST)[+79.9663]K").deltas == (0, 0, 79.966331, 0)
    assert parse_read("Q(Pyro-Glu)K").deltas[0] == pytest.approx(-17.0265, abs=1e-4)
    assert parse_read("E(Pyro-Glu)K").deltas[0] == pytest.approx(-18.0106, abs=1e-4)
    assert parse_read("+43.006-17.027QK").nterm == pytest.approx(25.9793, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PEP3TIDE", "not a peptide"),
        ("PEPM(+15.99", "not a peptide"),
        ("PEPM(Sparkle)K", "'Sparkle' is neither"),
        ("PEG(-57.02)K", "mass of 0 Da"),
        ("A" * 101, "longer than 100"),
    ],
)
def test_what_is_no_peptide_says_why(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_read(text)
