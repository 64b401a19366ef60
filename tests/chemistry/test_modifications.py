import pytest
from pyteomics import mass

from gpusearch.chemistry.modifications import parse_modification, parse_modifications
from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.errors import InputError


@pytest.mark.parametrize(
    ("text", "residues", "terminus", "mass_da"),
    [
        ("STY+79.966331", "STY", "", 79.966331),
        ("c:carbamidomethyl", "C", "", 57.021464),
        ("M:UNIMOD:35", "M", "", 15.994915),
        ("nterm+229.162932", "", "nterm", 229.162932),
        ("N-term:TMT6plex", "", "nterm", 229.162932),
        ("cterm-0.984016", "", "cterm", -0.984016),
        ("protein-nterm:Acetyl", "", "protein-nterm", 42.010565),
        ("nterm-Q:Gln->pyro-Glu", "Q", "nterm", -17.026549),
        ("K:Label:13C(6)15N(2)", "K", "", 8.014199),
        ("X+42.0106", "", "", 42.0106),
        ("L+6.020129", "IJL", "", 6.020129),
    ],
)
def test_ways_to_write_a_modification(text, residues, terminus, mass_da):
    mod = parse_modification(text)
    assert (mod.residues, mod.terminus, mod.mass_da) == (residues, terminus, pytest.approx(mass_da, abs=1e-6))
    assert parse_modification(str(mod)) == mod


@pytest.mark.parametrize(
    ("text", "accession"),
    [("K:Lactylation", 2114), ("K:Carboxyethyl", 378), ("A:Phospho", 21), ("C+57.021", 4),
     ("STYA+79.966331", 21), ("nterm-Q-17.026549", 28), ("nterm-E-18.010565", 27), ("K+114.042927", 121),
     ("protein-nterm+42.0106", 1), ("K+72.021129", None), ("Q-17.026549", None), ("C+57.02", None)],
)  # fmt: skip
def test_a_name_is_kept_and_a_mass_is_named_only_beyond_doubt(text, accession):
    mod = parse_modification(text)
    assert (mod.unimod_entry and mod.unimod_entry.accession) == accession
    assert mod.is_given_as_mass == (":" not in text)


def test_lists():
    assert parse_modifications("none") == parse_modifications([]) == ()
    assert [str(mod) for mod in parse_modifications(["K+229.16, nterm+229.16", "K+229.16"])] == [
        "K+229.16",
        "nterm+229.16",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("M:Oxydation", "did you mean Oxidation"), ("+16", "write a site"), ("M16", "write a site"),
     ("B+1", "not a residue"), ("M+0", "must not be 0"), ("G-57", "takes away")],
)  # fmt: skip
def test_bad_modifications_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_modification(text)


@pytest.mark.parametrize(
    "text",
    [
        "PEPTIDE",
        "[+42.0106]-PEPC[+57.0215]K-[-0.9840]",
        "AM[+15.9949](ST)[+79.9663]K",
        "KR(SSS)[+79.9663][+79.9663]EDAESLAPR",
        "A(?GM[+15.9949])K",
        "X[+200.1000]AK",
    ],
)
def test_proforma_round_trips(text):
    assert Peptidoform.parse(text).proforma == text


def test_proforma_masses():
    plain = mass.fast_mass("AMSTK")
    assert Peptidoform.parse("[Acetyl]-AM[U:Oxidation](ST)[Phospho]K/2").mass_da == pytest.approx(
        plain + 137.971811
    )
    two = Peptidoform("AMSTK", (0.0,) * 5, spans=(Span(1, 4, 30.0, parts=(14.0, 16.0)),))
    assert two.proforma == "A(MST)[+14.0000][+16.0000]K"
    assert Peptidoform.parse(two.proforma).mass_da == pytest.approx(plain + 30)


@pytest.mark.parametrize("text", ["", "PEP[TIDE", "PEPX", "PEPM[Nonesuch]K", "PEP TIDE"])
def test_bad_proforma(text):
    with pytest.raises(InputError, match="peptide"):
        Peptidoform.parse(text)
