"""Whole searches of simulated runs with MS1 scans."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON
from gpusearch.scoring import simulation
from gpusearch.scoring.simulated_runs import SimulatedIon, coisolated_groups, simulate_run
from gpusearch.spectra.record import Record
from tests.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path, protein_count=200)


def are_resolved(ions):
    """Whether no ion lies on an isotope peak of another, where MS1 cannot show it."""
    isotopes = [abs(one.mz - other.mz) * 2 / ISOTOPE_STEP for one, other in combinations(ions, 2)]
    return all(abs(count - round(count)) > 0.04 for count in isotopes)


def long_peptides(sample):
    """A short peptide may lose too many of its simulated ions to be identified."""
    found = simulation.tryptic_peptides(sample.random, sample.proteins, 2000)
    return sorted({peptide for peptide in found if len(peptide) > 9 and "C" not in peptide})


def groups_of(sample, size, count=25, **how):
    groups = list(filter(are_resolved, coisolated_groups(long_peptides(sample), size, **how)))
    assert len(groups) >= count
    return groups[:count]


def run_of(sample, groups, **how):
    return simulate_run(sample.random, groups, **how)


def peptides_by_spectrum(results):
    both = pd.concat([results.psms, results.coisolated_psms])
    return both.groupby("spectrum_index").peptide.agg(sorted).tolist()


def expected(groups):
    return [sorted(ion.peptide for ion in ions) for ions in groups]


def test_every_peptide_of_a_spectrum_is_found_once_and_counts_in_every_table(sample, tmp_path):
    groups = groups_of(sample, 3)
    batch = run_of(sample, groups).batch()
    results = sample.search(batch)
    assert peptides_by_spectrum(results) == expected(groups)
    assert results.psms.spectrum_index.tolist() == list(range(25)) and set(results.psms["rank"]) == {1}
    assert results.coisolated_psms["rank"].tolist() == [2, 3] * 25
    assert results.peptides.spectra.sum() == results.proteins.spectra.sum() == 75
    both = pd.concat([results.psms, results.coisolated_psms])
    np.testing.assert_allclose(both.precursor_mz, both.peptide_mass / both.charge + PROTON, rtol=1e-5)
    np.testing.assert_array_equal(results.spectra.precursor_mz, batch.precursor_mz)
    assert results.settings["peptides_per_spectrum"] == 5
    assert "Co-isolated: 50 further peptides" in results.summary()
    results.write(tmp_path / "out")
    assert len(pd.read_csv(tmp_path / "out/coisolated_psms.tsv", sep="\t")) == 50
    assert len(pd.read_parquet(tmp_path / "out/spectra.parquet")) == 25


@pytest.mark.parametrize("most", [1, 2])
def test_the_number_of_peptides_can_be_limited(sample, most):
    results = sample.search(run_of(sample, groups_of(sample, 3)).batch(), peptides_per_spectrum=most)
    assert (len(results.psms), len(results.coisolated_psms)) == (25, 25 * (most - 1))


def test_a_settings_file_of_format_1_means_one_peptide(sample, tmp_path):
    mzml = run_of(sample, groups_of(sample, 2)).write_mzml(tmp_path / "run.mzML")
    sample.search(mzml).write(tmp_path / "out")
    config = tmp_path / "out/settings.toml"
    assert len(gs.search(config=config).coisolated_psms) == 25
    old = config.read_text().replace("format_version = 2", "format_version = 1")
    config.write_text(old.replace("peptides_per_spectrum = 5", ""))
    assert gs.search(config=config).coisolated_psms.empty


def test_without_ms1_a_spectrum_has_one_peptide(sample):
    results = sample.search(gs.read_spectra(run_of(sample, groups_of(sample, 2)).batch(), ms1=False))
    assert (len(results.psms), len(results.coisolated_psms)) == (25, 0)
    assert results.settings["peptides_per_spectrum"] == 1


@pytest.mark.parametrize("most", [1, 5])
def test_envelopes_correct_the_precursor_and_supply_its_charge(sample, most):
    groups = [[SimulatedIon(peptide, 3)] for peptide in sample.peptides(60) if len(peptide) > 12][:20]
    run = run_of(sample, groups)
    for number, spectrum in enumerate(run.spectra):
        spectrum.precursor_mz += ISOTOPE_STEP / 3
        spectrum.charges = () if number % 2 else spectrum.charges
        spectrum.window_mz = spectrum.precursor_mz - 1, spectrum.precursor_mz + 1
    batch = run.batch()
    results = sample.search(batch, max_isotope=0, peptides_per_spectrum=most)
    assert peptides_by_spectrum(results) == expected(groups)
    np.testing.assert_allclose(results.psms.precursor_mz, [ion.mz for (ion,) in groups], rtol=1e-5)
    assert set(results.psms.charge) == {3} and set(results.psms.isotope_error) == {0}
    np.testing.assert_array_equal(results.spectra.precursor_mz, batch.precursor_mz)


def test_a_homologue_does_not_ride_on_the_ions_of_a_better_peptide(sample, tmp_path):
    """The homologue differs in its first residue. MS1 shows its envelope, but it has no ions of its own."""
    tails = [peptide[1:] for peptide in sample.peptides(60) if len(peptide) > 10 and peptide[1] != "P"][:20]
    proteins = {f"{first}{n}": f"MK{first}{tail}G" for n, tail in enumerate(tails) for first in "VT"}
    fasta = simulation.write_fasta(tmp_path / "pairs.fasta", proteins)
    run = run_of(sample, [[SimulatedIon("V" + tail), SimulatedIon("T" + tail, 2, 0.5)] for tail in tails])
    for spectrum, tail in zip(run.spectra, tails, strict=True):
        spectrum.set_peaks(*sample.spectra(["V" + tail]).peaks(0))
    results = sample.search(run.batch(), db=fasta)
    assert peptides_by_spectrum(results) == [["V" + tail] for tail in tails]


def test_a_plain_peptide_with_an_envelope_beats_a_shifted_one_without(sample):
    """The instrument aimed at an ion that gave no fragments, and a neighbour dominates the spectrum."""
    groups = groups_of(sample, 2)
    run = run_of(sample, groups)
    for spectrum, (_, neighbour) in zip(run.spectra, groups, strict=True):
        spectrum.set_peaks(*sample.spectra([neighbour.peptide]).peaks(0))
    batch = run.batch()
    blind = sample.search(gs.read_spectra(batch, ms1=False), depth="shift", precursor_tol="20ppm").psms
    assert (blind.tier == "shift").sum() >= 15
    results = sample.search(batch, depth="shift")
    assert peptides_by_spectrum(results) == [[neighbour.peptide] for _, neighbour in groups]
    assert set(results.psms.tier) == {"exact"}


@pytest.mark.parametrize("modified_abundance", [2.0, 0.5])
def test_the_deeper_tiers_search_what_is_unexplained(sample, modified_abundance):
    plain = long_peptides(sample)
    acetylated = {f"[+42.0106]-{peptide}" for peptide in plain[::2]}
    pairs = coisolated_groups(acetylated | set(plain[1::2]), 2, falloff=1.0)
    groups = [
        [replace(ion, abundance=modified_abundance) if ion.peptide in acetylated else ion for ion in ions]
        for ions in pairs
        if are_resolved(ions) and sum(ion.peptide in acetylated for ion in ions) == 1
    ][:25]
    results = sample.search(run_of(sample, groups).batch(), depth="shift")
    both = pd.concat([results.psms, results.coisolated_psms])
    assert set(both.peptide) <= {ion.peptide.removeprefix("[+42.0106]-") for ions in groups for ion in ions}
    assert (both.tier == "exact").sum() == 25 and both.mass_shift.round(1).eq(42.0).sum() >= 23


def test_a_small_modification_is_not_taken_for_the_plain_peptide_in_the_window(sample):
    peptides = [peptide for peptide in sample.peptides(200, holding="N") if "N" in peptide[3:-3]][:20]
    deamidated = [peptide[:3] + peptide[3:].replace("N", "N[+0.9840]", 1) for peptide in peptides]
    results = sample.search(
        run_of(sample, [[SimulatedIon(one)] for one in deamidated]).batch(), depth="shift"
    )
    assert results.psms.mass_shift.round(2).tolist() == [0.98] * 20 and results.coisolated_psms.empty


def dia_run(sample, groups):
    run = run_of(sample, groups, width_mz=12.0)
    for spectrum in run.spectra:
        spectrum.charges, spectrum.precursor_mz = (), spectrum.precursor_mz + 0.3
    return run


def test_dia_windows_give_their_peptides_and_a_repeated_one_counts_once(sample):
    groups = groups_of(sample, 3, count=12, width_mz=12.0, falloff=0.7)
    results = sample.search(dia_run(sample, groups * 2).batch())
    assert peptides_by_spectrum(results) == expected(groups * 2)
    assert results.peptides.spectra.tolist() == [2] * 36
    assert results.settings["precursor_tol"] == "20ppm" and not any("DIA" in note for note in results.notes)


def test_a_dia_peptide_that_ms1_does_not_show_is_found_in_its_window(sample):
    groups = groups_of(sample, 2, width_mz=12.0, falloff=0.7)
    run, first_only = dia_run(sample, groups), dia_run(sample, [ions[:1] for ions in groups])
    run.scans[:] = [
        one if isinstance(one, Record) else other
        for one, other in zip(run.scans, first_only.scans, strict=True)
    ]
    results = sample.search(run.batch())
    assert peptides_by_spectrum(results) == expected(groups)
    assert results.coisolated_psms.precursor_error_ppm.isna().all()


def test_order_threads_and_memory_change_nothing(sample):
    groups = groups_of(sample, 2, count=40)
    groups += [[SimulatedIon(f"[+43.0058]-{peptide}")] for peptide in sample.peptides(10)]
    batch = run_of(sample, groups).batch()
    order = sample.random.permutation(len(batch))
    one = sample.search(batch, depth="shift", threads=1, fdr=0.05)
    other = sample.search(batch[order], depth="shift", threads=3, memory="1MB", fdr=0.05)
    assert len(one.coisolated_psms) == 40 and set(one.psms.tier) == {"exact", "shift"}
    for name in ("spectra", "coisolated_psms"):
        in_order = getattr(other, name).sort_values(["spectrum_index", "rank"], ignore_index=True)
        pd.testing.assert_frame_equal(getattr(one, name), in_order, check_exact=True)


def test_a_real_run_gives_further_peptides(shared):
    data = shared / "data"
    results = gs.search(
        data / "runs/human-hek293-f2.mzML.gz", data / "proteomes/human.fasta.gz", depth="exact", decoys=2
    )
    assert len(results.psms) >= 280 and len(results.coisolated_psms) >= 130
    assert results.psms.predicted_retention_time.notna().all()
