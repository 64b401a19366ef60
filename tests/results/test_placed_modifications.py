import pytest

from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.results.placed_modifications import place_modifications

TMT = "K:TMT6plex;nterm:TMT6plex"


def described(modification):
    sites = "|".join(map(str, modification.candidates))
    name = modification.entry.name if modification.entry else f"{modification.mass_da:+}"
    return f"{modification.position} {name}" + " fixed" * modification.is_fixed + (sites and f" of {sites}")


@pytest.mark.parametrize(
    ("proforma", "fixed", "variable", "changes", "shift", "expected"),
    [
        ("PEPTIDE", "", "", "", 0, []),
        ("C[+57.0215]M[+15.9949]K", "C+57.021464", "M+15.994915", "", 0,
         ["1 Carbamidomethyl fixed", "2 Oxidation"]),
        ("AK[+72.0211]R", "", "K:Lactylation", "", 0, ["2 Lactylation"]),
        ("AK[+72.0211]R", "", "K:Carboxyethyl", "", 0, ["2 Carboxyethyl"]),
        ("[-17.0265]-QAK", "", "nterm-Q:Gln->pyro-Glu", "", 0, ["0 Gln->pyro-Glu"]),
        ("Q[-17.0265]AK", "", "", "Gln->pyro-Glu", -17.0265, ["0 Gln->pyro-Glu"]),
        ("E[-18.0106]AK", "", "", "A17E;Glu->pyro-Glu", 39.9949, ["0 Glu->pyro-Glu"]),
        ("AEK[-0.9840]", "", "", "Amidated", -0.984, ["4 Amidated"]),
        ("KR(SSS)[+79.9663][+79.9663]EDAESLAPR", "", "STY:Phospho", "", 0,
         ["3 Phospho of 3|4|5", "4 Phospho of 3|4|5"]),
        ("(MAST)[+79.9663][+15.9949]K", "", "STM:Phospho;M:Oxidation", "", 0,
         ["1 Oxidation", "3 Phospho of 1|3|4"]),
        ("(AGK)[+42.0106]R", "", "", "Acetyl", 42.0106, ["0 Acetyl of 0|3"]),
        ("(?GA)(STK)[+123.4567]", "", "", "", 123.4567, ["3 +123.4567 of 3|4|5"]),
        # A shift that the search did not name stays a mass, even if Unimod has one like it.
        ("AS[+79.9663]K", "", "", "", 79.9663, ["2 +79.9663"]),
        ("AM[+139.4516]K", "", "M:Oxidation", "", 123.4567, ["2 Oxidation", "2 +123.4567"]),
        ("AC[+73.0164]K", "C:Carbamidomethyl", "", "Oxidation", 15.9949,
         ["2 Carbamidomethyl fixed", "2 Oxidation"]),
        ("ACK", "C:Carbamidomethyl", "", "Unmodified C", -57.0215, []),
        # A variable modification replaces a fixed one, or is added to it.
        ("[+42.0106]-AK[+229.1629]", TMT, "nterm:Acetyl", "", 0, ["0 Acetyl", "2 TMT6plex fixed"]),
        ("AK[+237.1771]", "K:TMT6plex", "K:Label:13C(6)15N(2)", "", 0,
         ["2 TMT6plex fixed", "2 Label:13C(6)15N(2)"]),
        ("(K[+229.1629]AK[+229.1629])[-187.1524]", "K:TMT6plex", "K:Acetyl", "", 0,
         ["1 Acetyl of 1|3", "3 TMT6plex fixed"]),
        ("X[+200.1000]AK", "", "", "", 0, ["1 +200.1"]),
    ],
)  # fmt: skip
def test_each_modification_keeps_the_identity_that_the_search_gave_it(
    proforma, fixed, variable, changes, shift, expected
):
    placed = place_modifications(*map(parse_modifications, (fixed, variable)), proforma, changes, shift)
    assert list(map(described, placed)) == expected
    peptide = Peptidoform.parse(proforma)
    bare = Peptidoform(peptide.sequence, (0.0,) * len(peptide.sequence))
    assert bare.mass_da + sum(one.mass_da for one in placed) == pytest.approx(peptide.mass_da, abs=3e-4)


@pytest.mark.parametrize(
    ("proforma", "sites", "expected", "probabilities"),
    [
        ("(SAST)[+79.9663]K[+229.1629]", "T4(Phospho):0.600|S1(Phospho):0.400",
         ["4 Phospho of 1|4", "5 TMT6plex fixed"], [0.6, 1]),
        ("(SS[+79.9663]T)[+79.9663]R", "S2(Phospho):1.000;T3(Phospho):0.700|S1(Phospho):0.300",
         ["2 Phospho", "3 Phospho of 1|3"], [1, 0.7]),
        ("(SSS)[+79.9663][+79.9663]R", "S2(Phospho):0.800;S3(Phospho):0.700|S1(Phospho):0.500",
         ["2 Phospho of 2", "3 Phospho of 1|3"], [0.8, 0.7]),
        ("(K[+229.1629]K[+229.1629])[-187.1524]R", "K2(Acetyl):0.600|K1(Acetyl):0.400",
         ["1 TMT6plex fixed", "2 Acetyl of 1|2"], [1, 0.6]),
        ("S[+27.9949]AR", "N-term(Formyl):0.900|S1(Formyl):0.100", ["0 Formyl of 0|1"], [0.9]),
        ("AH[+14.0157]GR", "H2(Methyl):0.550|G3(G->A):0.450", ["2 Methyl of 2"], [0.55]),
        ("AHAR", "A3(G->A):0.550|H2(Methyl):0.450", [], []),
        ("(AGH)[+123.4567]R", "G2(+123.4567):0.600|H3(+123.4567):0.400", ["2 +123.4567 of 2|3"], [0.6]),
    ],
)  # fmt: skip
def test_each_modification_lies_on_its_most_probable_site(proforma, sites, expected, probabilities):
    fixed, variable = parse_modifications("K:TMT6plex"), parse_modifications("ST:Phospho;K:Acetyl")
    placed = place_modifications(fixed, variable, proforma, "Formyl;Methyl", 0.0, sites)
    assert list(map(described, placed)) == expected
    assert [one.probability for one in placed] == probabilities
