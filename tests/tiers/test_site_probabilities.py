import numpy as np
import pytest

import gpusearch as gs
from gpusearch.chemistry.masses import PHOSPHORIC_ACID, PROTON, WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.psms.site_probabilities import parse_site_probabilities
from gpusearch.scoring import simulation
from tests.sample import ladder

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")

PROTEIN = "MKAGEFSTLVSDNRYPIEHGIVTNWDDMEKGG"


@pytest.fixture
def best(sample, tmp_path):
    fasta = simulation.write_fasta(tmp_path / "one.fasta", {"P": PROTEIN})

    def search(spectra, **options):
        batch = gs.SpectrumBatch.concatenate(spectra)
        return list(sample.search(batch, db=fasta, refit=False, **options).spectra.itertuples())

    return search


def sites(row):
    """Return for each modification the probability of each of its sites, the reported one first."""
    return [
        {f"{site.modification}@{site.position}": site.probability for site in localisation}
        for localisation in parse_site_probabilities(row.peptide, row.site_probabilities)
    ]


def about(*expected):
    return [pytest.approx(one, abs=0.03) for one in expected]


def with_peaks(proforma, missing, mz):
    plain = ladder(proforma, missing)
    old_mz, intensity = plain.peaks(0)
    peaks = [np.append(old_mz, mz)], [np.append(intensity, [100] * len(mz))]
    return gs.SpectrumBatch.from_arrays(*peaks, plain.precursor_mz, 2)


@pytest.mark.parametrize("options", [{"variable_mods": "STY:Phospho"}, {"depth": "shift"}])
def test_the_ions_between_two_sites_decide_between_them(best, options):
    form = "AGEFST[+79.9663]LVSDNR"
    decided, open_ = best([ladder(form), ladder(form, missing=[5])], **options)
    assert (decided.proforma, sites(decided)) == (form, about({"Phospho@6": 1}))
    assert open_.proforma == "AGEF(ST)[+79.9663]LVSDNR"
    assert sites(open_) == about({"Phospho@5": 0.5, "Phospho@6": 0.5})


@pytest.mark.parametrize("options", [{"variable_mods": "STY:Phospho"}, {"depth": "shift"}])
def test_an_ion_that_has_lost_phosphoric_acid_shows_the_site(best, options):
    form = "AGEFST[+79.9663]LVSDNR"
    y7 = sum(Peptidoform.parse(form).residue_masses[5:]) + WATER + PROTON
    (row,) = best([with_peaks(form, [5], [y7 - PHOSPHORIC_ACID])], **options)
    assert next(iter(sites(row)[0])) == "Phospho@6" and sites(row)[0]["Phospho@6"] > 0.85


def test_several_copies_share_their_sites_and_an_unmodified_peptide_has_none(best):
    two = ladder("AGEFS[+79.9663]TLVS[+79.9663]DNR", missing=[5])
    doubly, plain = best([two, ladder("AGEFSTLVSDNR")], variable_mods="STY:Phospho")
    assert doubly.proforma == "AGEF(ST)[+79.9663]LVS[+79.9663]DNR"
    assert sites(doubly) == about({"Phospho@5": 0.5, "Phospho@6": 0.5}, {"Phospho@9": 1})
    assert plain.site_probabilities == ""


def test_modifications_of_one_mass_compete_for_it_even_at_a_terminus(best):
    spectra = [ladder("[+42.0106]-AGEFSTLVSDNR", missing) for missing in ([], [1, 2, 3, 4])]
    decided, open_ = best(spectra, variable_mods=["nterm:Acetyl", "S+42.010565"])
    assert decided.site_probabilities == "N-term(Acetyl):1.000"
    assert sites(open_) == about({"Acetyl@0": 0.5, "Acetyl@5": 0.5})


def test_fixed_modifications_have_no_sites_and_a_mass_with_no_name_keeps_its_mass(best):
    form = "[+229.1629]-AGEFSTLVSDNR[+123.4567]"
    (row,) = best([ladder(form)], fixed_mods="nterm:TMT6plex", variable_mods="R+123.4567")
    assert (row.proforma, row.site_probabilities) == (form, "R12(+123.4567):1.000")


@pytest.mark.parametrize("depth", ["shift", "homology"])
def test_a_modification_and_a_mutation_that_fit_equally_are_both_given(best, depth):
    methyl, mutant = "YPIEH[+14.0157]GIVTNWDDMEK", "YPIEHAIVTNWDDMEK"
    tied, modified, mutated = best(
        [ladder(methyl, [5]), ladder(methyl), ladder(mutant)], depth=depth, divergence=0.005
    )
    assert {tied.changes, tied.alternatives.split(";")[0]} == {"Methyl", "G20A"}
    assert sites(tied)[0].keys() == {"Methyl@5", "G->A@6"}
    assert all(0.2 < probability < 0.8 for probability in sites(tied)[0].values())
    assert tied.sequence_confidence < modified.sequence_confidence
    assert (modified.changes, sites(modified)) == ("Methyl", about({"Methyl@5": 1}))
    assert (mutated.changes, mutated.site_probabilities) == ("G20A", "")
