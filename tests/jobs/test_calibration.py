"""What a search finds out about its spectra: their kinds, their mass offsets, and their labels."""

import os
import re
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.chemistry.modifications import parse_modification
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.jobs.search_warnings import _cysteine
from gpusearch.scoring import simulation
from gpusearch.tiers.trial_search import TrialSearch

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")

CAM = "C+57.021464"


def unstated(*batches):
    spectra = gs.SpectrumBatch.concatenate(batches)
    return replace(spectra, fragmentation=np.full(len(spectra), "", object))


def shifted(spectra, precursor_ppm, fragment_ppm, fragment_da=0.0):
    return replace(
        spectra,
        precursor_mz=spectra.precursor_mz * (1 + precursor_ppm / 1e6),
        mz=spectra.mz * (1 + fragment_ppm / 1e6) + fragment_da,
    )


def kinds(results):
    found = re.findall(r"(\d+) spectra: .*fragment tolerance ([\d.]+Da)", results.summary())
    return {tolerance: int(count) for count, tolerance in found}


def test_orbitrap_and_ion_trap_spectra_in_one_file_are_told_apart(sample):
    peptides = sample.peptides(50)
    spectra = gs.SpectrumBatch.concatenate(
        [sample.spectra(peptides[:38]), sample.spectra(peptides[38:], error_da=0.12, noise=10)]
    )
    results = sample.search(spectra)
    assert results.psms.peptide.tolist() == peptides
    assert kinds(results) == pytest.approx({"0.5Da": 12, "0.02Da": 38}, abs=1)
    assert "fragment_tol" not in results.settings


def test_a_file_may_say_that_even_two_spectra_are_from_an_ion_trap(sample):
    peptides = sample.peptides(22)
    coarse = replace(sample.spectra(peptides[20:], error_da=0.12), is_ion_trap=np.ones(2, bool))
    spectra = gs.SpectrumBatch.concatenate([sample.spectra(peptides[:20]), coarse])
    assert sample.search(spectra).psms.peptide.tolist() == peptides
    with pytest.warns(gs.InputWarning, match="2 of 22 spectra are from an ion trap"):
        sample.search(spectra, fragment_tol="20ppm")


def test_the_filter_string_names_the_analyser(shared):
    spectra = gs.read_spectra(shared / "data/runs/mouse-fusion.mzML.gz", ms1=False)
    assert spectra.is_ion_trap.all()


@pytest.mark.parametrize("etd_count", [12, 48])
def test_etd_and_hcd_spectra_in_one_file_are_told_apart(sample, etd_count):
    peptides = sample.peptides(60)
    etd, hcd = sample.spectra(peptides[:etd_count], fragmentation="etd"), sample.spectra(peptides[etd_count:])
    psms = sample.search(unstated(etd, hcd)).psms
    assert psms.peptide.tolist() == peptides
    assert psms.fragmentation.tolist() == ["etd"] * etd_count + ["hcd"] * (60 - etd_count)


@pytest.mark.parametrize(
    ("offset", "options", "noted"),
    [
        ((40, 40), {}, r"precursors \+(39|4[01]) ppm, fragments \+(39|4[01]) ppm"),
        ((40, 40), {"precursor_tol": "60ppm", "fragment_tol": "60ppm"}, r"fragments \+(39|4[01]) ppm"),
        ((0, -120), {}, r"offset: fragments -1(19|2[01]) ppm"),
        ((-70, 0, 0.035), {}, r"precursors -(69|7[01]) ppm, fragments \+(49|5[01]) ppm"),
    ],
)
def test_a_large_mass_offset_is_learned(sample, offset, options, noted):
    peptides = sample.peptides(30)
    results = sample.search(shifted(sample.spectra(peptides), *offset), **options)
    assert results.psms.peptide.tolist() == peptides
    assert results.psms.fragment_error_ppm.abs().median() < 8
    assert re.search(noted, " ".join(results.notes))


def test_one_file_of_several_may_be_off(sample, tmp_path):
    peptides = sample.peptides(90)
    parts = {"good": sample.spectra(peptides[:65]), "off": shifted(sample.spectra(peptides[65:]), -60, -60)}
    files = [simulation.write_mgf(tmp_path / f"{name}.mgf", spectra) for name, spectra in parts.items()]
    results = gs.search(files, sample.fasta, depth="exact", backend="cpu", decoys=8)
    assert results.psms.peptide.tolist() == peptides
    assert [note.split()[5] for note in results.notes if "offset" in note] == [f"{files[1]}:"]
    results.write(tmp_path / "out")
    pd.testing.assert_frame_equal(gs.search(config=tmp_path / "out/settings.toml").spectra, results.spectra)


def test_repeats_of_a_precursor_choose_nothing_and_teach_nothing(sample):
    etd = shifted(sample.spectra(sample.peptides(1) * 50, fragmentation="etd"), 800, 0)
    results = sample.search(unstated(etd))
    assert (results.settings["fragmentation"], results.settings["precursor_tol"]) == ("hcd", "20ppm")

    peptides = sample.peptides(21)
    repeats = shifted(sample.spectra(peptides[:1] * 80), 17, 0)
    notes = sample.search(unstated(repeats, sample.spectra(peptides[1:]))).notes
    assert "re-fitted on 21 precursors" in notes[0] and not any("offset" in note for note in notes)


def labelled(sample, tag="", cysteine="Carbamidomethyl", reporters=True, lowest_mz=0):
    """Return 40 peptides with a tag and a state of Cys, some of which hold Cys, and their spectra."""
    found = simulation.tryptic_peptides(sample.random, sample.proteins, 200)
    peptides = [one for one in found if "C" in one][:8] + [one for one in found if "C" not in one][:32]
    forms = [one.replace("C", f"C[{cysteine}]" if cysteine else "C") for one in peptides]
    plain = sample.spectra([f"[{tag}]-{form.replace('K', f'K[{tag}]')}" for form in forms] if tag else forms)
    channels = list(reporter_set([parse_modification(f"K:{tag}")]).mz.values()) if tag and reporters else []
    peaks = [(mz[mz > lowest_mz], heights[mz > lowest_mz]) for mz, heights in map(plain.peaks, range(40))]
    return peptides, gs.SpectrumBatch.from_arrays(
        [[*mz, *channels] for mz, _ in peaks],
        [[*heights, *[5e4] * len(channels)] for _, heights in peaks],
        plain.precursor_mz,
        2,
    )


@pytest.mark.parametrize(
    ("how", "fixed"),
    [
        ({"tag": "TMTpro"}, [CAM, "K:TMTpro", "nterm:TMTpro"]),
        ({"tag": "iTRAQ8plex"}, [CAM, "K:iTRAQ8plex", "nterm:iTRAQ8plex"]),
        (
            {"tag": "iTRAQ4plex", "cysteine": "Methylthio"},
            ["C:Methylthio", "K:iTRAQ4plex", "nterm:iTRAQ4plex"],
        ),
        ({"tag": "TMT6plex", "reporters": False, "lowest_mz": 400}, [CAM, "K:TMT6plex", "nterm:TMT6plex"]),
        ({"cysteine": ""}, ["none"]),
        ({"cysteine": "Carboxymethyl"}, ["C:Carboxymethyl"]),
    ],
)
def test_the_tag_and_the_state_of_cysteine_are_found(sample, how, fixed):
    peptides, spectra = labelled(sample, **how)
    results = sample.search(iter([spectra]))
    assert (results.settings["fixed_mods"], results.psms.peptide.tolist()) == (fixed, peptides)
    assert "found from the data" in results.summary()


def test_a_tag_may_be_on_the_n_terminus_alone(sample):
    results = sample.search([f"[TMT6plex]-{peptide}" for peptide in sample.peptides(30)])
    assert (results.settings["fixed_mods"], len(results.psms)) == ([CAM, "nterm:TMT6plex"], 30)


def test_a_found_tag_is_as_a_named_one_and_a_settings_file_keeps_its_meaning(sample, tmp_path):
    mgf = simulation.write_mgf(tmp_path / "run.mgf", labelled(sample, "TMT6plex")[1])
    found = sample.search(mgf)
    assert len(found.psms) == 40 and (found.psms.reporter_127N == 5e4).all()
    found.write(tmp_path / "out")
    pd.testing.assert_frame_equal(gs.search(config=tmp_path / "out/settings.toml").spectra, found.spectra)

    (tmp_path / "old.toml").write_text("format_version = 1\n")
    for options in ({"fixed_mods": CAM}, {"refit": False}, {"config": tmp_path / "old.toml"}):
        assert sample.search(mgf, **options).settings["fixed_mods"] == [CAM]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_tag_is_found_in_a_pipe_but_its_reporters_are_not_read(sample, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    spectra = labelled(sample, "TMT6plex")[1]
    threading.Thread(target=simulation.write_mgf, args=(tmp_path / "pipe", spectra), daemon=True).start()
    with pytest.warns(gs.InputWarning, match="a pipe cannot be read again.*TMT6plex"):
        assert len(sample.search(tmp_path / "pipe").psms) == 40


def test_an_ordinary_sample_takes_one_trial(sample, monkeypatch):
    trials, best_psms = [], TrialSearch.best_psms
    monkeypatch.setattr(TrialSearch, "best_psms", lambda *given: trials.append(1) or best_psms(*given))
    results = sample.search(labelled(sample)[1])
    assert (len(trials), results.settings["fixed_mods"]) == (1, [CAM])


@pytest.mark.parametrize(
    ("shift", "on_cysteine", "warning"),
    [
        (1.7, 0, None),
        (229.16, 0, None),
        (0, -57.02, "0 of 200 matches.*--fixed-mod none"),
        (229.16, -57.02, "0 of 200 matches.*--fixed-mod none"),
        (0, 68.03, "not alkylated as assumed"),
    ],
)
def test_a_shift_of_all_precursors_is_not_blamed_on_cysteine(shift, on_cysteine, warning):
    shifts = [shift + on_cysteine] * 30 + [shift] * 170
    accepted = pd.DataFrame({"peptide": ["ACDEFK"] * 30 + ["ADEFGK"] * 170, "mass_shift": shifts})
    said = list(_cysteine(accepted, (parse_modification(CAM),)))
    assert re.search(warning, said[0]) if warning else not said
