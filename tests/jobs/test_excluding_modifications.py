import pytest

import gpusearch as gs
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.results.placed_modifications import place_modifications
from gpusearch.scoring import simulation
from tests.sample import ladder

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")

PROTEIN = "MAGEFSTLVDNRQVWHEALDGKCDEFHLVSTYRVLEKADFGHTRYY"
MODS = {
    "fixed_mods": ["C:Carbamidomethyl", "K:TMT6plex", "nterm:TMT6plex"],
    "variable_mods": [
        "protein-nterm:Acetyl",
        "nterm-Q:Gln->pyro-Glu",
        "nterm-C:Pyro-carbamidomethyl",
        "K:Acetyl",
    ],
}
FORMS = [
    "[+42.0106]-AGEFSTLVDNR",
    "[-17.0265]-QVWHEALDGK[+229.1629]",
    "[+39.9949]-CDEFHLVSTYR",
    "[+229.1629]-VLEK[+42.0106]ADFGHTR",
]


def ladders(forms):
    return gs.SpectrumBatch.concatenate(map(ladder, forms))


def test_blocked_sites_have_no_tag_in_any_tier(sample, tmp_path):
    fasta = simulation.write_fasta(tmp_path / "one.fasta", {"P": PROTEIN})
    shifted = [FORMS[1].replace("H", "H[+100.0]"), FORMS[2].replace("H", "H[+100.0]")]
    changed = [form.replace("E", "A", 1).replace("D", "Y", 1) for form in FORMS]
    forms = [*FORMS, *shifted, *changed]
    table = sample.search(ladders(forms), db=fasta, depth="homology", refit=False, **MODS).spectra
    assert table.tier.tolist() == ["exact"] * 4 + ["shift"] * 2 + ["homology"] * 4
    for found, expected in zip(table.proforma, forms, strict=True):
        assert found.partition("]-")[0] == expected.partition("]-")[0]
        masses = (Peptidoform.parse(text).residue_masses for text in (found, expected))
        assert next(masses) == pytest.approx(next(masses), abs=2e-3)
    mods = list(map(parse_modifications, MODS.values()))
    assert [[one.entry.name for one in place_modifications(*mods, text)] for text in table.proforma[:4]] == [
        ["Acetyl"],
        ["Gln->pyro-Glu", "TMT6plex"],
        ["Pyro-carbamidomethyl"],
        ["TMT6plex", "Acetyl"],
    ]


def test_align_score_and_denovo_follow_the_same_rule():
    spectra = ladders(FORMS)
    assert gs.align(spectra, PROTEIN, **MODS).proforma.tolist() == FORMS
    assert gs.score(spectra, FORMS, **MODS).precursor_error_ppm.abs().max() < 1
    reads = gs.denovo(spectra, top=1, refit=False, **MODS)
    assert reads.peptides.peptide.tolist() == [Peptidoform.parse(form).sequence for form in FORMS]
    assert reads.settings["variable_mods"] == MODS["variable_mods"]
