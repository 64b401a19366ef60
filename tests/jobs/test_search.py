import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.chemistry.masses import ISOTOPE_STEP
from gpusearch.scoring import simulation
from tests.sample import ladder, share_equal

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")


def test_matches_name_the_peptide_its_protein_and_its_place(sample):
    peptides = sample.peptides(40)
    psms = sample.search(peptides).psms
    assert psms.peptide.tolist() == peptides
    assert list(zip(psms.proteins, psms.start.astype(int), strict=True)) == list(
        map(sample.start_of, peptides)
    )
    assert set(psms.tier) == {"exact"} and (psms.q_value <= 0.01).all() and (psms.mass_shift == 0).all()
    assert [len(text.split(";")) for text in psms.residue_confidence] == list(map(len, peptides))


def test_isotope_errors_and_unknown_charges_are_resolved(sample):
    peptides = sample.peptides(30)
    spectra, isotopes = sample.spectra(peptides), np.arange(30) % 3
    spectra.charges[:] = [[(), (2, 3)][row % 2] for row in range(30)]
    psms = sample.search(
        replace(spectra, precursor_mz=spectra.precursor_mz + isotopes * ISOTOPE_STEP / 2)
    ).psms
    assert (psms.peptide.tolist(), psms.isotope_error.tolist(), set(psms.charge)) == (
        peptides,
        isotopes.tolist(),
        {2},
    )


def test_every_spectrum_keeps_a_row_with_its_reason(sample):
    odd = gs.SpectrumBatch.from_arrays(
        [[], [200.0], [200.0], [200.0], [200.0]],
        [[], [1], [1], [1], [1]],
        [500, 500, np.nan, 9000, 130.9],
        [2, -2, 2, 2, 2],
    )
    table = sample.search(gs.SpectrumBatch.concatenate([sample.spectra(sample.peptides(20)), odd])).spectra
    assert table.status.tolist() == [
        *["accepted"] * 20, "no peaks", "negative ions", "no precursor",
        "precursor mass out of range", "no candidate",
    ]  # fmt: skip


@pytest.mark.parametrize("depth", ["exact", "shift", "homology"])
@pytest.mark.parametrize(
    ("peaks", "precursor_mz"), [([], 500.0), ([200.0], 130.9), ([200.0], 9000.0), ([200.0, 310.1], 700.3)]
)
def test_a_run_with_nothing_to_find_still_has_its_files(sample, tmp_path, depth, peaks, precursor_mz):
    results = sample.search(gs.SpectrumBatch.from_arrays([peaks], [peaks], [precursor_mz], [2]), depth=depth)
    results.write(tmp_path / "out", formats=["mzid", "pin"])
    assert len(pd.read_parquet(tmp_path / "out/spectra.parquet")) == 1 and results.psms.empty


def test_tmt_is_searched_and_its_reporters_are_read(sample):
    peptides = sample.peptides(25)
    tagged = ["[+229.1629]-" + peptide.replace("K", "K[+229.1629]") for peptide in peptides]
    plain = sample.spectra(tagged)
    peaks = [plain.peaks(row) for row in range(25)]
    spectra = gs.SpectrumBatch.from_arrays(
        [[*mz, 126.1277, 127.1311] for mz, _ in peaks],
        [[*height, 7e4, 9e4] for _, height in peaks],
        plain.precursor_mz,
        2,
    )
    psms = sample.search(spectra, fixed_mods=["nterm:TMT6plex", "K:TMT6plex"]).psms
    assert psms.proforma.tolist() == tagged
    assert set(zip(psms.reporter_126, psms.reporter_127N, psms.reporter_127C, strict=True)) == {(7e4, 0, 9e4)}


def test_a_site_is_a_range_where_no_ion_parts_its_residues(sample, tmp_path):
    fasta = simulation.write_fasta(tmp_path / "one.fasta", sample.proteins | {"P": "MKAGEFSTLVDNRGG"})
    clean = ladder("AGEFS[+79.9663]TLVDNR", missing=())
    blurred = ladder("AGEFS[+79.9663]TLVDNR", missing=(5,))
    table = sample.search(
        gs.SpectrumBatch.concatenate([clean, blurred]), db=fasta, variable_mods="STY:Phospho"
    ).spectra
    assert table.proforma.tolist() == ["AGEFS[+79.9663]TLVDNR", "AGEF(ST)[+79.9663]LVDNR"]


def test_phosphates_that_fall_off_still_count(sample):
    peptides = sample.peptides(20, holding="S")
    lost = sample.spectra([peptide.replace("S", "S[-18.0106]", 1) for peptide in peptides])
    psms = sample.search(
        replace(lost, precursor_mz=lost.precursor_mz + 97.9769 / 2), variable_mods="STY:Phospho"
    ).psms
    assert psms.peptide.tolist() == peptides
    assert psms.matched_ions.sum() > 1.2 * sum(len(peptide) - 1 for peptide in peptides)


def test_terminal_modifications_and_a_removed_methionine(sample, tmp_path):
    fasta = simulation.write_fasta(
        tmp_path / "one.fasta", sample.proteins | {"P": "MAGEFSTLVDNRQVWHEALDGKYY"}
    )
    forms = ["[+42.0106]-AGEFSTLVDNR", "[-17.0265]-QVWHEALDGK", "M[+15.9949]AGEFSTLVDNR"]
    mods = ["protein-nterm:Acetyl", "nterm-Q:Gln->pyro-Glu", "M:Oxidation"]
    assert sample.search(forms, db=fasta, variable_mods=mods).spectra.proforma.tolist() == forms


@pytest.mark.parametrize(
    ("options", "cut"),
    [({"specificity": "semi"}, slice(1, None)), ({"enzyme": "none", "max_length": 20}, slice(1, -1))],
)
def test_loose_digestion(sample, options, cut):
    peptides = [peptide[cut] for peptide in sample.peptides(40) if len(peptide) > 10]
    assert sample.search(peptides, **options).psms.peptide.tolist() == peptides


@pytest.mark.parametrize(
    ("how", "chosen"),
    [
        ({"fragmentation": "etd", "error_da": 0.1}, ("etd", "0.5Da")),
        ({"error_da": 0.002}, ("hcd", "0.02Da")),
        ({"error_da": 0.009}, ("hcd", "0.05Da")),
        ({"error_da": 0.1}, ("cid", "0.5Da")),
    ],
)
def test_settings_not_given_are_found(sample, how, chosen):
    peptides = sample.peptides(60)
    spectra = sample.spectra(peptides, **how)
    spectra.fragmentation[:] = ""
    results = sample.search(spectra)
    assert share_equal(results.spectra.peptide, peptides) > 0.95
    assert (results.settings["fragmentation"], results.settings["fragment_tol"]) == chosen


def test_a_badly_calibrated_precursor_widens_the_tolerance(sample):
    peptides = sample.peptides(60)
    spectra = sample.spectra(peptides)
    results = sample.search(replace(spectra, precursor_mz=spectra.precursor_mz * (1 + 35e-6)))
    assert (results.psms.peptide.tolist(), results.settings["precursor_tol"]) == (peptides, "50ppm")


def test_decoys_in_the_fasta_are_used_and_never_reported(sample, tmp_path):
    decoys = {f"rev_{name}": protein[::-1] for name, protein in sample.proteins.items()}
    fasta = simulation.write_fasta(tmp_path / "both.fasta", sample.proteins | decoys)
    peptides = [*sample.peptides(110), *simulation.tryptic_peptides(sample.random, decoys, 1)]
    results = sample.search(
        [simulation.alkylated(peptide) for peptide in peptides], db=fasta, decoys=None, fdr=0.05
    )
    assert results.spectra.is_decoy.tolist() == [False] * 110 + [True]
    assert results.psms.peptide.tolist() == peptides[:-1]


def test_contaminants_are_flagged(sample, tmp_path):
    dirt = simulation.write_fasta(tmp_path / "dirt.fasta", {"KERATIN": "MKAGEFSTLVDNRGG"})
    psms = sample.search([*sample.peptides(20), "AGEFSTLVDNR"], contaminants=dirt).psms
    assert psms.contaminant.tolist() == [False] * 20 + [True]


def mixed(sample):
    peptides = sample.peptides(90)
    changed = [simulation.substituted(sample.random, peptide, 2) for peptide in peptides[30:60]]
    return sample.spectra([*peptides[:30], *changed, *(f"[+43.0058]-{peptide}" for peptide in peptides[60:])])


def test_threads_and_memory_change_nothing(sample):
    spectra = mixed(sample)
    tables = [
        sample.search(spectra, depth="homology", threads=threads, memory=memory).spectra
        for threads, memory in ((1, "1GB"), (3, "2MB"))
    ]
    assert set(tables[0].tier) == {"exact", "shift", "homology"}
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_saved_settings_repeat_the_search(sample, tmp_path):
    mgf = simulation.write_mgf(tmp_path / "run.mgf", mixed(sample))
    first = sample.search(mgf, depth="homology", variable_mods="none")
    first.write(tmp_path / "out")
    pd.testing.assert_frame_equal(gs.search(config=tmp_path / "out/settings.toml").spectra, first.spectra)


def test_a_score_does_not_move_with_the_database(sample, tmp_path):
    more = simulation.random_proteins(np.random.default_rng(9), 1500)
    extra = simulation.write_fasta(
        tmp_path / "more.fasta", {f"X{name}": protein for name, protein in more.items()}
    )
    peptides = sample.peptides(20)
    spectra = sample.spectra(peptides)
    alone, among = (
        sample.search(spectra, db=db, refit=False).spectra.score
        for db in (sample.fasta, [extra, sample.fasta])
    )
    assert alone.tolist() == among.tolist() == pytest.approx(gs.score(spectra, peptides).score.tolist())


def test_nothing_is_accepted_from_a_foreign_database(sample):
    foreign = simulation.tryptic_peptides(
        sample.random, simulation.random_proteins(np.random.default_rng(5), 40), 150
    )
    with pytest.warns(gs.InputWarning, match="next to nothing"):
        assert sample.search(foreign, depth="homology").psms.empty


@pytest.mark.parametrize(
    ("forms", "options", "warning"),
    [
        (lambda peptide: f"[+229.1629]-{peptide}", {"fixed_mods": "none"}, r"share a shift of \+229.16"),
        (lambda peptide: peptide, {"enzyme": "glu-c", "depth": "homology"}, "--enzyme trypsin"),
    ],
)
def test_a_wrong_setting_is_warned_of(sample, forms, options, warning):
    with pytest.warns(gs.InputWarning, match=warning):
        sample.search(list(map(forms, sample.peptides(50))), **{"depth": "shift", **options})


def test_free_cysteine_and_wide_windows_are_warned_of(sample):
    spectra = sample.spectra(simulation.tryptic_peptides(sample.random, sample.proteins, 120))
    spectra.isolation_width[:] = 25
    notes = " ".join(sample.search(spectra, depth="shift", fixed_mods="C:Carbamidomethyl").notes)
    assert re.search("DIA.*--fixed-mod none", notes)


def test_real_runs(shared):
    data = shared / "data"
    databases = [data / f"proteomes/{name}.fasta.gz" for name in ("yeast", "contaminants")]
    for name, fewest in (("yeast-hcd.mzML.gz", 46), ("yeast-etd.mzML.gz", 33), ("yeast-iontrap.ms2.gz", 62)):
        assert len(gs.search(data / "runs" / name, databases, depth="exact").psms) >= fewest


@pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")
@pytest.mark.parametrize("species", ["ecoli", "yeast"])
def test_chance_matches_in_a_distant_database_choose_no_settings(shared, species):
    runs = sorted((shared / "data/runs").glob("human-*.mzML.gz"))
    pooled = gs.read_spectra(runs)
    pooled.fragmentation[:] = ""
    settings = gs.search(pooled, shared / f"data/proteomes/{species}.fasta.gz", depth="exact").settings
    assert settings["fragmentation"] == "hcd"
    assert settings["precursor_tol"] in ("20ppm", "30ppm")
