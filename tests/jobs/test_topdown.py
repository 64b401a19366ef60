import shutil
import subprocess
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pyteomics.proforma import ProForma
from typer.testing import CliRunner

import gpusearch as gs
from gpusearch.chemistry.masses import AMMONIA, HYDROGEN, PROTON, RESIDUE_MASS, STANDARD_RESIDUES, WATER
from gpusearch.cli.main import build_app
from gpusearch.proteoforms.candidates import find_candidates
from gpusearch.results.tables import read_tsv

H4 = "SGRGKGGKGLGKGGAKRHRKVLRDNIQGITKPAIRRLARRGGVKRISGLIYEETRGVLKVFLENVIRDAVTYTEHAKRKTVTAMDVVYALKRQGRTLYGFGG"
ACETYL, METHYL, PHOSPHO = 42.010565, 14.01565, 79.966331
THESIS = {1: ACETYL, 16: ACETYL, 20: 2 * METHYL}


def simulate(sequence, deltas=(), without=(), ions="cz", share=1.0, seed=0):
    """The neutral masses of a proteoform's ions among as much noise, and its own mass. Sites count from 1."""
    random = np.random.default_rng(seed)
    prefixes = np.cumsum([RESIDUE_MASS[r] + dict(deltas).get(at, 0) for at, r in enumerate(sequence, 1)])
    mass, b = prefixes[-1] + WATER, np.delete(prefixes[:-1], np.array(without, int) - 1)
    ladders = {"b": b, "c": b + AMMONIA, "y": mass - b, "z": mass - b - AMMONIA + HYDROGEN}
    masses = np.concatenate([ladders[ion] for ion in ions])
    masses = masses[random.random(len(masses)) < share]
    noise = random.uniform(200, mass, len(masses))
    return np.append(masses * random.normal(1, 1e-6, len(masses)), noise), mass


@pytest.fixture
def search(tmp_path):
    def run(*spectra, proteins=(H4,), activation="ECD", **options):
        names = ["<script>alert(1)</script>", *(f"p{at}" for at in range(1, len(proteins)))]
        (tmp_path / "db.fasta").write_text("".join(map(">{}\n{}\n".format, names, proteins)))
        with open(tmp_path / "run.msalign", "w") as file:
            for masses, mass in spectra:
                file.write(f"BEGIN IONS\nTITLE==1+1\nACTIVATION={activation}\nPRECURSOR_CHARGE=9\n")
                file.write(f"PRECURSOR_MASS={mass}\n" + "".join(f"{each}\t100\t1\n" for each in masses))
                file.write("END IONS\n")
        return gs.topdown(tmp_path / "run.msalign", tmp_path / "db.fasta", **{"backend": "cpu"} | options)

    return run


def only(results):
    (row,) = results.proteoforms.itertuples()
    assert ProForma.parse(row.proforma).mass == pytest.approx(row.mass, abs=0.002)
    return row


def random_proteins(count, length, seed=0):
    random = np.random.default_rng(seed)
    return ["M" + "".join(random.choice(list(STANDARD_RESIDUES), length - 1)) for _ in range(count)]


@pytest.mark.parametrize(
    ("without", "expected"),
    [
        ([20], "(KV)[+28.0313]"),
        ([20, 19], "(RKV)[+28.0313]"),
        ([20, 19, 18], "(HRKV)[+28.0313]"),
        ([20, 19, 18, 17], "K[+42.0106](RHRKV)[+28.0313]"),
        ([20, 19, 18, 17, 16], "A(KRHRKV)["),
        ([20, 19, 18, 17, 16, 15], "G(AKRHRKV)["),
    ],
)
def test_ranges_widen_as_in_table_2_1_of_the_thesis(search, without, expected):
    row = only(search(simulate(H4, THESIS, without), variable_mods=["X+42.0106", "X+28.0313"]))
    assert row.proforma.startswith("S[+42.0106]GRGK")
    assert expected in row.proforma
    assert row.matched_bonds == 101 - len(without)


def test_usual_sites_narrow_a_range_but_do_not_choose_within_it(search):
    row = only(search(simulate(H4, THESIS, [1, 2, 3, 4, 20, 21]), proteins=["M" + H4]))
    assert row.modifications == "Acetyl@S2-K6;Acetyl@K17;Dimethyl@K21"
    assert (row.first_residue, row.last_residue) == (2, 103)


@pytest.mark.parametrize("error", [-2.0047, 1.00235, 3.007, np.nan])
@pytest.mark.parametrize(("activation", "ions"), [("ETD", "cz"), ("HCD", "by"), ("", "bcyz")])
def test_the_precursor_may_be_isotopes_off_or_missing(search, error, activation, ions):
    masses, mass = simulate(H4, THESIS, ions=ions)
    row = only(search((masses, mass + error), activation=activation))
    assert row.modifications == "Acetyl@N-term;Acetyl@K16;Dimethyl@K20"


def test_a_missing_precursor_is_inferred_or_given(search):
    masses, mass = simulate(H4, {50: 123.456})
    row = only(search((masses, 0)))
    assert (row.precursor_source, row.precursor_mass) == ("fragments", pytest.approx(mass, abs=0.02))
    assert row.unknown_shift == pytest.approx(123.456, abs=0.01)
    assert only(search((masses, 5000), mass=mass)).precursor_mass == mass


@pytest.mark.parametrize("shift", [0.984, 43.0058, 57.0215, 114.0429, -18.0106, 383.2281, 1216.42])
def test_a_mass_that_no_combination_explains_is_an_unknown_shift(search, shift):
    row = only(search(simulate(H4, {1: ACETYL, 25: shift})))
    assert row.unknown_shift == pytest.approx(shift, abs=0.01)
    assert row.modifications == f"Acetyl@N-term;unknown{row.unknown_shift:+.4f}@N25"


def test_a_shift_that_no_fragment_carries_has_no_place(search):
    masses, mass = simulate(H4)
    assert only(search((masses, mass + 97.9769))).proforma == "[+97.9769]?" + H4


def test_a_side_series_beside_the_plain_ions_is_no_modification(search):
    masses, _ = simulate(H4, ions="by", share=0.5)
    losses = simulate(H4, {1: -53.0}, ions="b", share=0.7)[0]
    assert only(search((np.append(masses, losses), 0), activation="CID")).proforma == H4


def test_six_modifications_on_300_residues(search):
    (protein,) = random_proteins(1, 300)
    kinds = [("K", ACETYL), ("S", PHOSPHO), ("R", METHYL), ("T", PHOSPHO), ("K", 3 * METHYL), ("Y", PHOSPHO)]
    sites = {protein.index(letter, 45 * at + 5) + 1: mass for at, (letter, mass) in enumerate(kinds)}
    row = only(search(simulate(protein, sites), proteins=[protein]))
    assert row.proforma == "".join(
        r + f"[{sites[i]:+.4f}]" if i in sites else r for i, r in enumerate(protein, 1)
    )


def test_fixed_and_terminal_modifications_and_unknown_residues(search):
    spectrum = simulate(H4, {1: 229.1629, 75: 57.0215, 102: -0.984, 40: 111.0543 - RESIDUE_MASS["R"]})
    options = {"fixed_mods": ["nterm+229.1629"], "variable_mods": ["cterm-0.984", "H+57.0215"]}
    (row,) = search(spectrum, proteins=[H4[:39] + "X" + H4[40:]], **options).proteoforms.itertuples()
    body = f"{H4[:39]}X[+111.0543]{H4[40:75]}[+57.0215]{H4[75:]}"
    assert row.proforma == f"[+229.1629]-{body}-[-0.9840]"


def test_a_database_search_is_the_same_on_every_back_end(search, backend):
    proteins = random_proteins(22, 70)
    forms = [
        (1, 1, 70, {}),
        (2, 2, 70, {1: ACETYL}),
        (3, 15, 70, {}),
        (4, 1, 44, {20: 200.1}),
        (5, 9, 60, {}),
    ]
    spectra = [simulate(proteins[p][i - 1 : j], mods, ions="by", share=0.25) for p, i, j, mods in forms]
    spectra += [simulate(random_proteins(1, 70, 9)[0], ions="by", share=0.25), (np.zeros(0), 5000)]
    options = {"proteins": proteins, "activation": "CID", "decoys": 2, "fdr": 0.11}
    results = search(*spectra, backend=backend, **options)
    found = results.proteoforms[["protein", "first_residue", "last_residue"]].to_numpy().tolist()
    assert found == [[f"p{p}", i, j] for p, i, j, _ in forms]
    assert results.proteoforms.q_value.max() < 0.001
    assert results.spectra.status.tolist()[5:] == ["no candidate", "no masses"]
    pd.testing.assert_frame_equal(results.spectra, search(*spectra, threads=1, **options).spectra)


@pytest.mark.parametrize(("count", "decoys"), [(25, 1), (4, None)])
def test_a_clear_match_passes_and_a_chance_match_fails_with_few_decoys_or_none(search, count, decoys):
    proteins = random_proteins(count, 60)
    spectra = [simulate(protein, share=0.5) for protein in (proteins[3], H4)]
    results = search(*spectra, proteins=proteins, decoys=decoys)
    assert only(results).protein == "p3" and only(results).q_value < 1e-5
    assert "1 of 2 spectra match 1 protein at 1% FDR" in results.summary()


def test_one_spectrum_can_pass_and_a_drift_is_corrected(search):
    proteins = random_proteins(25, 60)
    spectra = [simulate(protein, share=0.5) for protein in proteins[:8]]
    assert only(search(spectra[0], proteins=proteins)).q_value < 0.01
    results = search(
        *[(m * (1 - 9e-6), mass * (1 - 9e-6)) for m, mass in spectra], proteins=proteins, decoys=20
    )
    assert "corrected -8." in results.summary()
    assert results.proteoforms.precursor_mass.tolist() == pytest.approx(
        [mass for _, mass in spectra], abs=0.005
    )


def test_the_order_of_the_spectra_does_not_matter(search, monkeypatch):
    # The spectra tie for a place in the calibration sample, and each has another mass error.
    monkeypatch.setattr("gpusearch.proteoforms.search._CALIBRATION_SPECTRA", 6)
    proteins = random_proteins(25, 40)
    spectra = [simulate(protein) for protein in proteins[:10]]
    spectra = [
        (np.sort(masses)[:150] * (1 + (2 + n / 2) * 1e-6), mass) for n, (masses, mass) in enumerate(spectra)
    ]
    forward, backward = (search(*each, proteins=proteins, decoys=10) for each in (spectra, spectra[::-1]))
    assert len(forward.proteoforms) == 10 and "corrected +" in forward.summary()
    pd.testing.assert_frame_equal(
        forward.spectra.drop(columns="spectrum_index"),
        backward.spectra.drop(columns="spectrum_index")[::-1].reset_index(drop=True),
        check_exact=True,
    )


@pytest.mark.parametrize(("kind", "added"), [("neutral", 0), ("mh", PROTON)])
def test_deconvolved_peaks_in_other_formats(tmp_path, kind, added):
    masses, mass = simulate(H4, THESIS)
    peaks = "".join(f"{each + added} 10\n" for each in masses)
    (tmp_path / "a.mgf").write_text(f"BEGIN IONS\nPEPMASS={mass / 15 + 1.4}\nCHARGE=15+\n{peaks}END IONS\n")
    (tmp_path / "a.fasta").write_text(f">h4\n{H4}\n")
    row = only(gs.topdown(tmp_path / "a.mgf", tmp_path / "a.fasta", deconvolved=kind))
    assert (row.mass, row.matched_bonds) == (pytest.approx(mass), 101)
    with pytest.raises(gs.InputError, match="--deconvolved"):
        gs.topdown(tmp_path / "a.mgf", tmp_path / "a.fasta")


@pytest.mark.parametrize(
    "option",
    [
        {"mass": -1},
        {"mass": np.nan},
        {"deconvolved": "yes"},
        {"fragment_tol": "5Da"},
        {"fragmentation": "uv"},
        {"max_mods": 2.5},
        {"fdr": 5},
        {"variable_mods": [f"X+{mass**1.5:.4f}" for mass in range(10, 50)]},
    ],
)
def test_bad_settings_are_named(search, option):
    with pytest.raises(gs.InputError, match=f"^{next(iter(option))}: "):
        search(simulate(H4), **option)


def test_the_command_writes_its_results(search, tmp_path):
    expected = search(simulate(H4, THESIS), (np.zeros(0), 0), (np.array([50.0]), 9000)).proteoforms
    command = ["topdown", tmp_path / "run.msalign", "--db", tmp_path / "db.fasta", "-o", tmp_path / "out"]
    assert CliRunner().invoke(build_app(), list(map(str, command))).exit_code == 0
    assert read_tsv(tmp_path / "out" / "proteoforms.tsv").proforma.tolist() == expected.proforma.tolist()
    assert len(pd.read_parquet(tmp_path / "out" / "spectra.parquet")) == 3
    assert "--overwrite" in str(CliRunner().invoke(build_app(), list(map(str, command))).exception)


def test_a_search_that_finds_nothing_still_writes(search, tmp_path):
    results = search((np.zeros(0), 0), proteins=random_proteins(25, 30))
    results.write(tmp_path / "out")
    assert read_tsv(tmp_path / "out" / "proteoforms.tsv").empty
    assert "1 no masses" in results.summary()


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_draws_the_map_and_keeps_text_as_text(search, tmp_path):
    search(simulate(H4, THESIS, [1, 2, 3, 4])).write(tmp_path / "out")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", f"--user-data-dir={tmp_path}/c"]
    address = (tmp_path / "out" / "report.html").as_uri()
    page = subprocess.run(["chromium", *flags, "--dump-dom", address], capture_output=True, text=True).stdout
    assert page.count('class="residue') == 102
    assert page.count('class="residue range') == 5
    assert page.count('<i class="c"') == 97
    assert '<h2 id="title">&lt;script&gt;alert(1)' in page


def test_a_named_modification_replaces_the_fixed_one_on_its_site(search):
    sequence = H4.replace("M", "C")
    spectrum = simulate(sequence, {sequence.index("C") + 1: 305.068156})
    results = search(spectrum, proteins=[sequence], fixed_mods="C+57.021464", variable_mods="C:Glutathione")
    assert only(results).modifications == "Glutathione@C84"


def test_a_real_histone(shared):
    path = shared / "data" / "topdown" / "h4_cid.msalign"
    assert only(gs.topdown(path, path.with_suffix(".fasta"))).modifications == "Acetyl@S2-K6;Dimethyl@K21-R40"


@pytest.mark.parametrize(("ions", "has_precursor"), [("cz", True), ("cz", False), ("c", False)])
def test_a_piece_of_a_huge_protein_stays_within_the_memory(search, ions, has_precursor):
    (protein,) = random_proteins(1, 12_000)
    masses, mass = simulate(protein[5000:5200], ions=ions)
    search(simulate(H4))  # what is imported and compiled does not count
    tracemalloc.start()
    try:
        row = only(search((masses, mass * has_precursor), proteins=[protein], memory="64MB"))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (row.first_residue, row.modifications) == (5001, "")
    assert row.last_residue == 5200 or ions == "c"
    assert peak_bytes < 32 << 20


def test_modifications_that_need_more_than_the_memory_are_refused(search):
    (protein,) = random_proteins(1, 2000)
    deltas = {100 * n: 10.0 + 1.37**n for n in range(1, 11)}
    options = {"variable_mods": [f"X+{mass:.4f}" for mass in deltas.values()], "max_mods": 10}
    with pytest.raises(gs.InputError, match=r"residues need \d+ MB; .* or raise --memory"):
        search(simulate(protein, deltas), proteins=[protein], memory="64MB", max_isotope=0, **options)


def test_batches_follow_the_memory_and_change_nothing(search, monkeypatch):
    proteins = random_proteins(25, 60)
    spectra = [simulate(protein, share=0.5) for protein in proteins[:6]]
    options = {"proteins": proteins, "decoys": 2, "refit": False}
    together, sizes = search(*spectra, **options), []

    def counting(queries, *rest):
        sizes.append(len(queries))
        return find_candidates(queries, *rest)

    monkeypatch.setattr("gpusearch.proteoforms.search.find_candidates", counting)
    monkeypatch.setattr("gpusearch.proteoforms.rules._LEAST_MEMORY_BYTES", 0)
    pd.testing.assert_frame_equal(search(*spectra, memory="1MB", **options).spectra, together.spectra)
    assert len(sizes) > 1 and sum(sizes) == 6
