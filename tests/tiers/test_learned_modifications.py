import numpy as np
import pytest

import gpusearch as gs
from gpusearch.chemistry.shifts import rate_at_a_site
from gpusearch.scoring import simulation
from gpusearch.scoring.modification_prior import SampleModifications, shift_rates
from gpusearch.scoring.modification_rates import ObservedShift, learn_shifts
from gpusearch.scoring.placements import ShiftEvidence
from tests.sample import ladder

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")

UNMODIFIED = ["AGEFCTLVSDNR", "LVNEATEFAK", "YLYEIARGGK", "HLVDEPQNLIK"] * 5
WITH_CYS = ["EACFAVEGPK", "SHCIAEVEK", "YICDNQDTISSK", "GACLLPK", "DDPHACYSTVFDK"]


def observed(peptide, mass_da, plausible, unshifted=0.0):
    """The ions fit the shift on the residues of `plausible`, and with that on the terminus beside them."""
    nats = np.array([10.0 * (at in plausible) for at in range(len(peptide))])
    return ObservedShift(peptide, mass_da, ShiftEvidence(np.r_[nats[0], nats, nats[-1]], unshifted))


def learned(shifts):
    common, _ = learn_shifts(shifts, UNMODIFIED, shift_rates((), SampleModifications()), sd_da=0.004)
    return {(one.explanation.name, one.site): one for one in common}


def up_to_cys(peptide):
    return range(peptide.index("C") + 1)


def test_the_residue_that_all_peptides_share_is_learned_over_a_known_terminal_modification():
    found = learned(
        [observed(one, 210.9865, up_to_cys(one)) for one in WITH_CYS[:4]]
        + [observed(WITH_CYS[4], 210.987, [5])]
    )
    assert list(found) == [("", "C")]
    # One of the five peptides is taken off, and the sample has ten Cys.
    assert rate_at_a_site(found["", "C"].explanation) == pytest.approx(0.4, abs=0.02)


def test_no_peptide_makes_its_own_prior_however_many_spectra_it_has():
    one_peptide = [observed("EACFAVEGPK", 31.972, [2])] * 30
    assert learned(one_peptide) == {}
    assert list(learned([*one_peptide, observed("GACLLPK", 31.972, [2])])) == [("Sulfide", "C")]


def test_a_mass_with_no_name_is_not_learned_if_no_ion_holds_it():
    assert learned([observed(one, 0.8767, [], unshifted=10.0) for one in WITH_CYS]) == {}


def test_substitutions_raise_their_own_rate_and_are_not_learned_as_modifications():
    changes = {"V": 14.0157, "A": 15.9949, "L": -14.0157, "T": -14.0157}
    peptides = [f"{first}{second}VALSTK" for first in "FWYP" for second in "FW"]
    shifts = [
        observed(one, mass_da, [one.index(old)]) for old, mass_da in changes.items() for one in peptides
    ]
    common, factor = learn_shifts(shifts, UNMODIFIED, shift_rates((), SampleModifications()), sd_da=0.004)
    assert common == [] and factor > 5


@pytest.fixture
def peptides(sample):
    return simulation.tryptic_peptides(sample.random, sample.proteins, 400)


def test_an_alkylation_that_was_not_named_is_found_even_twice_on_a_peptide(sample, peptides):
    once, twice = ([one for one in peptides if one.count("C") == count] for count in (1, 2))
    forms = list(map(simulation.alkylated, [*twice[:3], *once[:12], *sample.peptides(15)]))
    spectra = gs.SpectrumBatch.concatenate([ladder(form) for form in forms])
    options = {"fixed_mods": "none", "depth": "shift", "decoys": 2, "fragmentation": "hcd"}
    results = sample.search(spectra, **options)
    doubly = results.spectra[:3]
    assert doubly.proforma.tolist() == [form.replace("57.021464", "57.0215") for form in forms[:3]]
    assert set(zip(doubly.tier, doubly.changes, doubly.mass_shift.round(3), strict=True)) == {
        ("shift", "Carbamidomethyl;Carbamidomethyl", 114.043)
    }
    assert results.modifications.iloc[0][["modification", "residue", "spectra"]].tolist() == [
        "Carbamidomethyl",
        "C",
        15,
    ]
    assert "common in this sample: Carbamidomethyl on C" in results.summary()

    unlearned = sample.search(spectra, refit=False, **options)
    assert not unlearned.spectra.changes.str.contains(";").any() and "common in" not in unlearned.summary()


def test_the_homology_tier_takes_such_an_alkylation_as_fixed_and_reports_it_as_a_shift(
    sample, peptides, tmp_path
):
    fasta = simulation.write_fasta(tmp_path / "more.fasta", sample.proteins | {"P": "MRPSCCETTCCWHRGG"})
    forms = ["PSCCETTCCWHR", *[one for one in peptides if one.count("C") == 1][:12]]
    spectra = gs.SpectrumBatch.concatenate([ladder(simulation.alkylated(form)) for form in forms])
    options = {"fixed_mods": "none", "depth": "homology", "divergence": 0.01, "fragmentation": "hcd"}
    psm = sample.search(spectra, db=fasta, decoys=1, **options).spectra.iloc[0]
    assert (psm.tier, psm.peptide, psm.changes) == ("homology", forms[0], ";".join(["Carbamidomethyl"] * 4))
    assert psm.site_probabilities == ";".join(f"C{at}(Carbamidomethyl):1.000" for at in (3, 4, 8, 9))
    assert psm.mass_shift == pytest.approx(4 * 57.021464)


def test_the_residue_that_a_variable_modification_prefers_settles_what_the_ions_leave_open(sample, peptides):
    holding_both = [one for one in peptides if "S" in one and "T" in one and "C" not in one]
    open_ = next(one for one in holding_both if "TS" in one and one.count("S") == 1)
    spectra = [ladder(open_.replace("S", "S[+79.9663]"), missing=[open_.index("S")])]
    spectra += [ladder(one.replace("S", "S[+79.9663]", 1)) for one in holding_both[:20]]

    def first_psm(**options):
        batch = gs.SpectrumBatch.concatenate(spectra)
        return sample.search(batch, variable_mods="ST:Phospho", decoys=2, **options).spectra.iloc[0]

    assert first_psm(refit=False).site_probabilities.count(":0.500") == 2
    site, probability = first_psm().site_probabilities.split("|")[0].split(":")
    assert site == f"S{open_.index('S') + 1}(Phospho)" and float(probability) > 0.8
