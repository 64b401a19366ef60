import numpy as np
import pytest

import gpusearch as gs
from gpusearch.backends.interface.intensity import NETWORK_SHAPES
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.jobs.search_psms import find_psms
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.scoring.intensities import (
    KINDS,
    amplitudes_by_rank,
    network_for,
    shipped_network,
    spectral_angles,
)
from gpusearch.spectra.preprocess import StoredPeaks, prepare_peaks
from tests.backends.test_intensity import LIMITS
from tests.made_up_psms import experiment_of, made_up_psms


@pytest.mark.parametrize("kind", KINDS)
def test_the_shipped_network_is_within_the_kernels_limits(kind):
    for layer, shape, limit in zip(shipped_network(kind), NETWORK_SHAPES, LIMITS, strict=True):
        assert (layer.shape, layer.dtype) == (shape, np.int16) and 0 < abs(layer).max() <= limit


@pytest.mark.parametrize(
    ("fragmentation", "tolerance", "mods", "kind"),
    [
        ("hcd", "0.02Da", "none", "hcd"),
        ("hcd", "0.5Da", "none", "hcd"),
        ("cid", "0.5Da", "none", "ion trap"),
        ("cid", "0.05Da", "none", None),
        ("etd", "0.5Da", "none", None),
        ("hcd", "0.02Da", "K+229.162932", None),
    ],
)
def test_only_some_kinds_of_spectra_get_a_network(fragmentation, tolerance, mods, kind):
    acquisition = Acquisition(fragmentation, Tolerance.parse("20ppm"), Tolerance.parse(tolerance))
    fixed = SearchSettings(spectra="a.mgf", db="a.fasta", fixed_mods=mods).fixed_mods
    assert network_for(acquisition, True, fixed) is (kind and shipped_network(kind))
    assert network_for(acquisition, False, fixed) is (shipped_network(kind) if kind == "ion trap" else None)


def test_amplitudes_are_square_roots_in_the_order_of_rank():
    batch = gs.SpectrumBatch.from_arrays([[200.0, 300.0, 400.0]], [[25, 100, 1]], [500], [2])
    amplitudes = amplitudes_by_rank(prepare_peaks(StoredPeaks.of(batch), np.arange(1), 0.0))
    assert amplitudes[0, :4].tolist() == pytest.approx([255, 127.5, 25.5, 0], rel=0.03)


def test_angles_of_equal_halfway_and_unmatched_spectra():
    assert spectral_angles(np.array([[6, 4, 9], [1, 1, 2], [0, 5, 0]])) == pytest.approx([1, 0.5, 0])


def test_the_angle_can_promote_a_runner_up_and_is_not_offered_where_none_is_known():
    def table(angles):
        columns = {"spectrum": 0, "candidate_rank": [1, 2], "score": [10.0, 9.0], "spectral_angle": angles}
        return FeatureTable(experiment_of(made_up_psms(2, **columns)))

    assert table([0.4, 0.7]).best.score.tolist() == [9.0]
    unknown = table([np.nan, np.nan])
    assert unknown.best.score.tolist() == [10.0] and "spectral_angle" not in unknown.names


def test_true_peptides_of_real_spectra_have_high_angles_unless_switched_off(shared):
    data = shared / "data"
    given = {"spectra": data / "runs/yeast-hcd.mzML.gz", "db": data / "proteomes/yeast.fasta.gz"}

    def psms(**options):
        return find_psms(SearchSettings(**given, depth="exact", decoys=1, **options)).psms.read(0)

    found = psms()
    assert np.median(found.spectral_angle[found.score > 20]) > 0.7
    assert np.median(found.spectral_angle[found.is_decoy]) < 0.4
    assert np.isnan(psms(refit=False).spectral_angle).all()
    assert np.isnan(psms(predict_intensities=False).spectral_angle).all()
