import numpy as np
import pytest

from bench.simulated_experiment import CYCLE_S, PEAK_SD_S, Analyte, simulate_lcms
from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import thread_count
from gpusearch.quantification.alignment import fit_time_map
from gpusearch.quantification.survey_runs import SurveyRun
from gpusearch.quantification.tracing import TracingRules, find_peaks

PEPTIDE = "LVNELTEFAK"
MZ = Peptidoform.parse(PEPTIDE).mass_da / 2 + PROTON
WIDTH_S = 2.355 * PEAK_SD_S
RULES = TracingRules(0.0, 10.0, WIDTH_S)


def scans_of(*peaks):
    analytes = [Analyte(PEPTIDE, "P", time_s, area) for time_s, area in peaks]
    return simulate_lcms(np.random.default_rng(0), analytes).scans


def peaks_in(scans, mz=MZ, charge=2, time_s=100.0, reach_s=60.0):
    return find_peaks(
        SurveyRun.of(scans), RULES, np.array([mz]), np.array([charge]), np.array([time_s]), reach_s
    )[1]


@pytest.mark.parametrize("area", [1e5, 1e7, 1e9])
def test_the_area_is_that_of_the_whole_envelope_however_weak(area):
    peaks = peaks_in(scans_of((100, area)))
    assert peaks.area == pytest.approx([area], rel=0.12)
    assert peaks.apex_s == pytest.approx([100], abs=1)
    assert peaks.width_s == pytest.approx([WIDTH_S], rel=0.25)
    assert peaks.isotope_angle[0] < 0.15 and abs(peaks.error_ppm[0]) < 2


def test_the_area_does_not_depend_on_how_often_the_peak_is_scanned():
    scans = scans_of((100, 1e7))
    assert peaks_in(scans[::2]).area == pytest.approx(peaks_in(scans).area, rel=0.08)


def test_isomers_are_parted_at_their_valley():
    peaks = peaks_in(scans_of((100, 1e7), (120, 4e6)))
    assert peaks.area == pytest.approx([1e7, 4e6], rel=0.1)
    assert peaks.apex_s == pytest.approx([100, 120], abs=1)


def test_a_peak_is_followed_beyond_the_reach_and_across_a_scan_that_drops_it():
    scans = scans_of((100, 1e7))
    apex = next(scan for scan in scans if scan.retention_time == 100)
    apex.intensity = apex.intensity * (np.abs(apex.mz - MZ) > 3)
    assert peaks_in(scans, time_s=110.0, reach_s=1.0).area == pytest.approx([1e7], rel=0.1)
    assert not len(peaks_in(scans, time_s=128.0, reach_s=1.0))


def test_another_ion_on_one_isotope_adds_little():
    scans = scans_of((100, 1e7))
    for scan in scans:
        scan.intensity = scan.intensity * np.where(np.abs(scan.mz - MZ - 0.5) < 0.1, 50, 1)
    assert peaks_in(scans).area[0] < 1.5e7


def test_a_heavier_isotope_or_another_charge_fits_badly():
    scans = scans_of((100, 1e7))
    assert peaks_in(scans, mz=MZ + 0.5017).isotope_angle[0] > 0.7
    assert peaks_in(scans, charge=1).isotope_angle[0] > 0.5


def test_scans_at_several_faims_voltages_make_one_cycle():
    scans, blank = scans_of((100, 1e7)), scans_of((100, 1.0))
    for scan, other in zip(scans, blank, strict=True):
        scan.faims_voltage, other.faims_voltage = -45.0, -65.0
        other.retention_time += CYCLE_S / 2
    both = sorted(scans + blank, key=lambda scan: scan.retention_time)
    assert len(SurveyRun.of(both).time_s) == len(scans)
    assert peaks_in(both).area == pytest.approx(peaks_in(scans).area)


def test_threads_give_the_same_peaks():
    run, times_s = SurveyRun.of(scans_of((100, 1e7), (130, 1e6))), np.linspace(60, 160, 700)
    ions = np.full(700, MZ), np.full(700, 2), times_s
    alone = find_peaks(run, RULES, *ions, 2.0)
    with thread_count(2):
        together = find_peaks(run, RULES, *ions, 2.0)
    assert np.array_equal(alone[0], together[0]) and np.array_equal(alone[1].area, together[1].area)
    assert len(set(alone[1].area)) == 2


def test_a_time_map_follows_an_uneven_shift_and_ignores_outliers():
    random = np.random.default_rng(0)
    source_s = random.uniform(0, 3600, 300)
    true_s = source_s + 40 + 30 * np.sin(source_s / 300)
    target_s = true_s + random.normal(0, 2, 300) + (random.random(300) < 0.15) * random.normal(0, 400, 300)
    fitted = fit_time_map(source_s, target_s)
    assert np.quantile(np.abs(fitted(source_s) - true_s), 0.95) < 2
    assert np.median(np.abs(fitted.residuals_s)) == pytest.approx(1.65, abs=0.4)
    assert fit_time_map(source_s[:3], source_s[:3] + 7)(np.array([5.0])) == pytest.approx([12])
