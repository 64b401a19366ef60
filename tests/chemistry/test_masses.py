import numpy as np
import pytest
from pyteomics import mass

from gpusearch.chemistry import masses
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.errors import InputError


def test_masses_are_those_of_pyteomics():
    assert pytest.approx(mass.std_aa_mass, abs=1e-8) == masses.RESIDUE_MASS
    formulas = {
        "H2O": masses.WATER,
        "NH3": masses.AMMONIA,
        "CO": masses.CARBON_MONOXIDE,
        "H3PO4": masses.PHOSPHORIC_ACID,
    }
    for formula, ours in formulas.items():
        assert ours == pytest.approx(mass.calculate_mass(formula=formula), abs=1e-8)
    assert pytest.approx(mass.nist_mass["H+"][0][0], abs=1e-8) == masses.PROTON


def test_codes_round_trip_and_other_signs_part_sequences():
    assert masses.decode(masses.encode("PEPTIDEU*K-Z")) == "PEPTIDEU*K*Z"
    assert len(set(masses.SAME_MASS_CODE[masses.encode("IJL")])) == 1


@pytest.mark.parametrize(
    ("text", "da"), [("20ppm", 0.02), (" 0.5 DA ", 0.5), ("20 mmu", 0.02), (".1Th", 0.1)]
)
def test_tolerances(text, da):
    tolerance = Tolerance.parse(text)
    assert tolerance.da_at(np.array([1000.0])) == pytest.approx([da])
    assert Tolerance.parse(str(tolerance)) == tolerance


@pytest.mark.parametrize("text", ["20", 20, "ppm", "-5ppm", "0Da", "5 kg", ""])
def test_a_tolerance_needs_a_size_and_a_unit(text):
    with pytest.raises(InputError, match="fragment_tol"):
        Tolerance.parse(text, "fragment_tol")


def test_reporters_follow_the_tag():
    tmt = reporter_set(parse_modifications("K:TMT6plex"))
    assert [tmt.mz[name] for name in ("126", "127N", "127C", "131C")] == pytest.approx(
        [126.127726, 127.124761, 127.131081, 131.144499], abs=1e-5
    )
    assert reporter_set(parse_modifications("nterm:TMTpro")).mz["135N"] == pytest.approx(135.151600, abs=1e-5)
    assert reporter_set(parse_modifications("nterm:iTRAQ8plex")).tag == "iTRAQ8"
    assert reporter_set(parse_modifications("C+57.021464")) is None
