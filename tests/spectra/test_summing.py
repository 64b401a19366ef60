"""The ion mobility scans of an MS2 spectrum are summed, however a file lists them."""

import numpy as np
import pytest

import gpusearch as gs
from bench.sample_files import mzml, mzml_array, mzml_spectrum, peak_lines, saved, term

IONS_MZ = np.array([126.12773, 127.12476, 127.13108, 304.16, 890.45, 890.95, 1400.7])
MOBILITIES = 1.0 - 0.001 * np.arange(8)
SCATTERED = IONS_MZ * (1 + 4e-6 * np.random.default_rng(0).standard_normal((8, len(IONS_MZ))))
HEIGHTS = np.tile(10.0 + np.arange(len(IONS_MZ)), (8, 1))


def arrays(*columns):
    kinds = (1000514, 1000515, 1003006)
    return "".join(
        mzml_array(kind, values.tobytes(), 1000523, 1000576)
        for kind, values in zip(kinds, columns, strict=False)
    )


def concatenated():
    peaks = arrays(SCATTERED, HEIGHTS, MOBILITIES.repeat(len(IONS_MZ)))
    return mzml(mzml_spectrum(1, [], [], 600.3, 2, arrays=peaks))


def scan_by_scan(precursors_mz=(600.3,) * 8):
    scans = zip(SCATTERED, HEIGHTS, precursors_mz, MOBILITIES, strict=True)
    return mzml(*(mzml_spectrum(1, *scan, 2, extra=term(1002815, mobility)) for *scan, mobility in scans))


def peak_list():
    return f"BEGIN IONS\nPEPMASS=600.3\n{peak_lines(SCATTERED.ravel(), HEIGHTS.ravel())}END IONS\n"


@pytest.mark.parametrize("text", [concatenated, scan_by_scan, peak_list])
def test_each_ion_becomes_one_peak(tmp_path, text):
    batch = gs.read_spectra(saved(tmp_path, text()))
    assert batch.peak_count.tolist() == [SCATTERED.size]
    np.testing.assert_allclose(batch.mz, SCATTERED.mean(axis=0), rtol=1e-12)
    assert batch.intensity.tolist() == HEIGHTS.sum(axis=0).tolist()
    np.testing.assert_allclose(batch.ion_mobility, np.nan if text is peak_list else MOBILITIES.mean())


def test_scans_of_different_precursors_stay_apart(tmp_path):
    batch = gs.read_spectra(saved(tmp_path, scan_by_scan([600.3] * 5 + [700.4] * 3)))
    assert (batch.peak_count / len(IONS_MZ)).tolist() == [5, 3]


def test_a_few_close_peaks_of_an_orbitrap_stay_apart():
    mz = np.sort(np.concatenate([np.arange(200.0, 260), np.arange(200.001, 212)]))
    assert gs.SpectrumBatch.from_arrays([mz], [np.ones(len(mz))], 600.3).mz.tolist() == mz.tolist()


def test_unsummed_spectra_give_the_psms_of_summed_ones(sample):
    summed = sample.spectra(sample.peptides(12))
    scans = [
        [np.outer(1 + 5e-6 * sample.random.standard_normal(8), mz).ravel(), np.tile(intensity / 8, 8)]
        for mz, intensity in map(summed.peaks, range(len(summed)))
    ]
    unsummed = gs.SpectrumBatch.from_arrays(*zip(*scans, strict=True), summed.precursor_mz, summed.charges)
    found, expected = (sample.search(spectra, refit=False).spectra for spectra in (unsummed, summed))
    assert found.peptide.tolist() == expected.peptide.tolist()
    np.testing.assert_allclose(found.score, expected.score, rtol=0.1)
