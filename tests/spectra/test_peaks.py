import numpy as np
import pytest

from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import read_spectra

CENTRES = np.array([300.1234, 300.1634, 301.0007])
HEIGHTS = np.array([1000.0, 400.0, 50.0])


def profile(step=0.002, width=0.004):
    mz = np.arange(300, 301.1, step)
    intensity = (HEIGHTS * np.exp(-0.5 * ((mz[:, None] - CENTRES) / width) ** 2)).sum(axis=1)
    return mz, np.where(intensity > 0.1, intensity, 0)


def one(mz, intensity, **options):
    return SpectrumBatch.from_arrays([mz], [intensity], [500.0], **options)


@pytest.mark.parametrize("is_profile", [True, None])
def test_centroids_lie_at_the_centres(is_profile):
    batch = one(*profile(), is_profile=is_profile)
    assert np.allclose(batch.mz, CENTRES, rtol=0, atol=1e-6)
    mz, intensity = profile()
    assert batch.intensity == pytest.approx(intensity[np.abs(mz - CENTRES[:, None]).argmin(axis=1)])
    assert batch.peak_count[0] == len(profile()[0]) and not batch.is_profile[0]


def test_points_are_kept_on_request_and_centroided_later():
    mz, intensity = profile()
    batch = one(mz, intensity, is_profile=True, centroid=False)
    assert batch.is_profile[0] and np.array_equal(batch.mz, mz[intensity > 0])
    assert np.array_equal(read_spectra(batch, centroid=False).mz, batch.mz)
    assert np.allclose(read_spectra(batch).mz, CENTRES, rtol=0, atol=1e-6)


def test_noise_does_not_split_a_peak():
    mz, intensity = profile(step=0.0005)
    noise = np.random.default_rng(0).uniform(0.93, 1.07, len(mz))
    assert np.allclose(one(mz, intensity * noise, is_profile=True).mz, CENTRES, rtol=0, atol=0.002)


def test_isotopes_of_a_high_charge_are_no_profile():
    mz = np.concatenate([start + np.arange(25) / 55 for start in range(700, 720)])
    assert np.array_equal(one(mz, np.ones(len(mz)), is_profile=None).mz, mz)


def test_centroids_that_are_marked_as_profile():
    rng = np.random.default_rng(0)
    mz = np.sort([126.1277, 127.1248, 127.1311, *rng.uniform(130, 1500, 200)])
    assert np.array_equal(one(mz, rng.uniform(1, 9, len(mz)), is_profile=True).mz, mz)


def test_real_profile_gives_the_immonium_and_y1_ions(shared):
    batch = read_spectra(shared / "data/formats/profile_zlib.mzML.gz")
    assert batch.peak_count.sum() / 100 < len(batch.mz) < batch.peak_count.sum() / 10
    known = np.array([110.0713, 120.0808, 129.1022, 136.0757, 147.1128, 175.1190])
    errors_ppm = np.abs(batch.mz[:, None] / known - 1).min(axis=0) * 1e6
    assert (errors_ppm < 10).sum() >= 4
