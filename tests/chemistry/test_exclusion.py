import pytest

from gpusearch import InputWarning
from gpusearch.chemistry.exclusion import net_of_fixed
from gpusearch.chemistry.modifications import parse_modifications

CAM, TMT = "C+57.021464", "K:TMT6plex;nterm:TMT6plex"


def net(fixed, variable):
    return net_of_fixed(parse_modifications(variable), parse_modifications(fixed))


@pytest.mark.parametrize(
    ("fixed", "variable", "replaced_da"),
    [
        (TMT, "protein-nterm:Acetyl", 229.1629),
        (TMT, "nterm-E:Glu->pyro-Glu", 229.1629),
        (TMT, "K:Trimethyl", 229.1629),
        (TMT, "protein-nterm-M:Met-loss+Acetyl", 229.1629),
        (TMT, "K:Label:13C(6)15N(2)+TMT6plex", 229.1629),
        ("nterm+304.207146", "nterm:Carbamyl", 304.2071),
        (CAM, "nterm-C:Pyro-carbamidomethyl", 57.0215),
        (CAM, "C:Trioxidation", 57.0215),
        (CAM, "C:Methyl", 57.0215),
        (f"{CAM};{TMT}", "nterm-C:Pyro-carbamidomethyl", 286.1844),
        (f"{CAM};{TMT}", "nterm-C:Ammonia-loss", 229.1629),
        ("K:Dimethyl", "K:Dimethyl:2H(4)", 28.0313),
        ("K:Label:13C(6)", "K:Label:13C(6)+Acetyl", 6.0201),
        ("K:Label:13C(6);K:TMT6plex", "K:Acetyl", 229.1629),
        ("cterm:Methyl", "protein-cterm:Amidated", 14.0157),
        # These add up.
        (TMT, "protein-nterm+42.010565", 0),
        (TMT, "K:Label:13C(6)15N(2)", 0),
        (TMT, "K:GG", 0),
        (TMT, "M:Oxidation", 0),
        (CAM, "nterm-C:Ammonia-loss", 0),
        (CAM, "nterm-C+39.994915", 0),
        (CAM, "nterm:Acetyl", 0),
        (CAM, "C:Oxidation", 0),
        ("K:Propionyl", "K:Methyl", 0),
        ("K+8.014199", "K:Acetyl", 0),
        ("K+229.2", "K:Acetyl", 0),
        ("K:Dimethyl", "K+8.04437", 0),
    ],
)
def test_a_variable_modification_replaces_a_fixed_one_or_adds_to_it(fixed, variable, replaced_da):
    (named,), (searched,) = parse_modifications(variable), net(fixed, variable)
    assert searched.mass_da == pytest.approx(named.mass_da - replaced_da, abs=1e-4)
    assert (str(searched), searched.unimod_entry) == (str(named), named.unimod_entry)


def test_only_the_residues_with_the_fixed_modification_lose_it():
    by_residue = {r: mod.mass_da for mod in net(CAM, "X:Acetyl") for r in "ACK" if mod.fits(r)}
    assert by_residue == pytest.approx({"A": 42.010565, "C": -15.010899, "K": 42.010565})


def test_one_that_is_fixed_too_is_not_doubled():
    with pytest.warns(InputWarning, match="fixed on C too.*--fixed-mod none"):
        assert list(map(str, net(CAM, "CH:Carbamidomethyl"))) == ["H:Carbamidomethyl"]
