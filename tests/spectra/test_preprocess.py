import numpy as np
import pytest

from gpusearch import SpectrumBatch
from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON, UNITS_PER_DA
from gpusearch.spectra.preprocess import SCORED_PEAKS, STORED_PEAKS, StoredPeaks, prepare_peaks


def prepared(peaks, tolerance_da, shift=None):
    stored = StoredPeaks.of(SpectrumBatch.from_arrays([list(peaks)], [list(peaks.values())], [900.0]))
    found = prepare_peaks(stored, np.array([0]), tolerance_da, shift)
    return (found.mz[0, : found.count[0]] / UNITS_PER_DA).tolist(), found.charge[0, : found.count[0]].tolist()


def test_envelopes_fold_into_their_first_peak_at_charge_one():
    peaks = {
        500.25: 100,
        500.25 + ISOTOPE_STEP / 2: 50,
        500.25 + ISOTOPE_STEP: 15,
        700.4: 80,
        700.4 + ISOTOPE_STEP: 30,
        800.0: 5,
    }
    assert prepared(peaks, 0.007) == (pytest.approx([700.4, 800.0, 1000.5 - PROTON], abs=1e-4), [1, 0, 2])
    assert prepared(peaks, 0.0) == (pytest.approx(sorted(peaks), abs=1e-4), [0] * 6)


def test_a_peak_too_tall_for_an_isotope_stays():
    assert prepared({300.1: 10, 300.1 + ISOTOPE_STEP: 100}, 0.007)[1] == [0, 0]
    assert prepared({300.1: 100, 300.1 + ISOTOPE_STEP: 10}, 0.007)[1] == [1]


def test_systematic_error_is_taken_off():
    assert prepared({1000.03: 1}, 0.0, np.array([[0.01, 20.0]]))[0] == pytest.approx([1000.0], abs=1e-4)


def test_the_strongest_peaks_are_kept():
    mz = 100.0 + 3 * np.arange(500)
    intensity = np.exp(np.random.default_rng(0).permutation(500) / 32)
    stored = StoredPeaks.of(SpectrumBatch.from_arrays([mz], [intensity], [900.0]))
    assert len(stored.mz) == STORED_PEAKS
    assert set(mz[np.argsort(-intensity)[: STORED_PEAKS - 2]]) < set(stored.spectrum(0)[0])
    kept = prepared(dict(zip(mz, intensity, strict=True)), 0.0)[0]
    assert set(mz[np.argsort(-intensity)[: SCORED_PEAKS - 2]]) < set(kept) and len(kept) == SCORED_PEAKS
