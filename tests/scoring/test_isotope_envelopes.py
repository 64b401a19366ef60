import numpy as np
import pytest

import gpusearch as gs
from gpusearch.backends import CpuBackend
from gpusearch.chemistry.masses import ISOTOPE_STEP
from gpusearch.scoring import envelopes as module
from gpusearch.scoring import simulation
from gpusearch.scoring.envelopes import find_envelopes
from gpusearch.scoring.simulated_runs import SimulatedRun, coisolated_groups, isotope_peaks, simulate_run
from gpusearch.spectra.record import Record, SurveyScan


def found_in(*ions, window=(698.0, 702.0), peaks=(), limit=10):
    """The envelopes of one spectrum whose survey scan has these (m/z, charge, intensity), and other peaks."""
    rows = [*peaks, (window[0] - 3, 1.0)]
    for mz, charge, intensity in ions:
        places, shares = isotope_peaks(mz, charge)
        rows += zip(places, intensity * shares, strict=True)
    mz, intensity = np.array(rows).T
    spectrum = Record(precursor_mz=sum(window) / 2, retention_time=1.0, window_mz=window)
    batch = SimulatedRun([SurveyScan(0.0, is_profile=False, mz=mz, intensity=intensity), spectrum]).batch()
    return find_envelopes(CpuBackend(), batch, limit)


def precursors(found):
    return list(zip(found.mz.round(2).tolist(), found.charge.tolist(), strict=True))


@pytest.mark.parametrize("charge", range(1, 7))
def test_a_clean_envelope_has_no_echoes(charge):
    found = found_in((599.3, charge, 1e6), window=(598.0, 602.0))
    assert precursors(found) == [(599.3, charge)]
    assert found.mz[0] == pytest.approx(599.3, rel=1e-6)
    assert found.fit[0] > 0.99 and found.share[0] > 0.9 and found.scans[0] == 1
    assert found.intensity[0] == pytest.approx(0.95e6, abs=0.05e6)


def test_shares_and_order():
    found = found_in((699.1, 3, 1e6), (700.3, 2, 3e6))
    assert precursors(found) == [(700.3, 2), (699.1, 3)]
    assert found.share == pytest.approx([0.75, 0.25], abs=0.02)
    assert precursors(found_in((699.1, 3, 1e6), (700.3, 2, 3e6), limit=1)) == [(700.3, 2)]


@pytest.mark.parametrize(("isotopes", "charge"), [(1, 2), (2, 2), (2, 3), (0, 3), (0, 4)])
def test_envelopes_that_share_peaks(isotopes, charge):
    second = 699.3 + isotopes * ISOTOPE_STEP / 2
    found = precursors(found_in((699.3, 2, 1e6), (second, charge, 1e6)))
    assert {(699.3, 2), (round(second, 2), charge)} <= set(found)


def test_a_weak_envelope_of_two_peaks():
    found = found_in((700.3, 2, 1e6), peaks=[(698.71, 2e4), (698.71 + ISOTOPE_STEP / 2, 1.4e4)])
    assert precursors(found) == [(700.3, 2), (698.71, 2)]
    assert found.isotopes[1] == 2


def test_a_doubtful_monoisotopic_peak_gives_both():
    found = found_in((700.3, 4, 1e6), peaks=[(700.3 - ISOTOPE_STEP / 4, 1e5)])
    assert precursors(found)[0] == (700.3, 4) and (700.05, 4) in precursors(found)


def test_only_envelopes_that_reach_into_the_window():
    assert precursors(found_in((697.2, 2, 1e6), (695.4, 3, 1e6), (702.4, 2, 1e6))) == [(697.2, 2)]


def test_a_wide_window_holds_dozens():
    ions = [(round(700.3 + 0.613 * number, 2), 2 + number % 2, 1e6) for number in range(38)]
    found = found_in(*ions, window=(700.0, 725.0), limit=100)
    assert set(precursors(found)[:38]) == {ion[:2] for ion in ions}


def test_a_simulated_run(backend, tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    peptides = simulation.tryptic_peptides(random, simulation.random_proteins(random, 40), 300)
    groups = coisolated_groups(peptides, 3)[:8]
    run = simulate_run(random, groups)
    plain = simulation.simulate_spectra(random, peptides[:2])
    monkeypatch.setattr(module, "_RANKS_AT_ONCE", 15)
    for batch in (run.batch(), gs.read_spectra(run.write_mzml(tmp_path / "run.mzML"))):
        found = find_envelopes(backend, gs.SpectrumBatch.concatenate([plain, batch]), 5)
        assert len(groups) == 8 and found.offsets[2] == 0
        for row, ions in enumerate(groups, 2):
            assert found.mz[found.spectrum == row][:3] == pytest.approx([ion.mz for ion in ions], rel=5e-6)
    assert find_envelopes(backend, plain, 5).offsets.tolist() == [0, 0, 0]
