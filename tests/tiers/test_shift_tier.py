import pytest

from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.scoring import simulation
from tests.sample import ladder

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")


@pytest.mark.parametrize(
    ("form", "missing", "peptide", "proforma", "mass_shift", "changes"),
    [
        ("AGEFS[+79.9663]TLVDNR", (), "AGEFSTLVDNR", "AGEFS[+79.9663]TLVDNR", 79.9663, "Phospho"),
        ("AGEFS[+79.9663]TLVDNR", (5, 6), "AGEFSTLVDNR", "AGEF(ST)[+79.9663]LVDNR", 79.9663, "Phospho"),
        ("AGEYSTLVDNR", (), "AGEYSTLVDNR", "AGEYSTLVDNR", 15.9949, "F6Y"),
        ("AGEFSTLVDN[+0.9840]R", (), "AGEFSTLVDNR", "AGEFSTLVDN[+0.9840]R", 0.9840, "Deamidated"),
        ("AGEFSTL[+333.3330]VDNR", (), "AGEFSTLVDNR", None, 333.333, ""),
    ],
)
def test_a_shift_is_placed_and_named(sample, tmp_path, form, missing, peptide, proforma, mass_shift, changes):
    fasta = simulation.write_fasta(tmp_path / "one.fasta", sample.proteins | {"P": "MKAGEFSTLVDNRGG"})
    row = sample.search(ladder(form, missing), db=fasta, depth="shift").spectra.iloc[0]
    assert (row.tier, row.db_peptide, row.peptide, row.changes) == ("shift", "AGEFSTLVDNR", peptide, changes)
    assert row.proforma == proforma if proforma else row.proforma.startswith("AGEFSTL[+333.33")
    assert row.mass_shift == pytest.approx(mass_shift, abs=0.002)
    assert Peptidoform.parse(row.proforma).mass_da == pytest.approx(row.peptide_mass, abs=0.001)


def test_shifts_stay_within_their_range(sample):
    spectra = sample.spectra([f"[+300.2]-{peptide}" for peptide in sample.peptides(20)])
    assert sample.search(spectra, depth="shift").psms.mass_shift.tolist() == pytest.approx(
        [300.2] * 20, abs=0.02
    )
    assert (sample.search(spectra, depth="shift", max_shift=200).spectra.mass_shift <= 200).all()
