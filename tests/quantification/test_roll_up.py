import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.quantification.directlfq import roll_up
from gpusearch.quantification.normalization import assay_levels

NA = np.nan


def profile_of(intensities):
    log_intensity = np.log2(np.array(intensities, float))
    rows = np.arange(len(log_intensity))
    profiles, counts = roll_up(log_intensity, rows, 0 * rows, 1)
    return profiles[0], counts[0]


@given(st.integers(0, 1000))
def test_consistent_precursors_give_their_ratios_whichever_are_missing(seed):
    random = np.random.default_rng(seed)
    truth, response = random.lognormal(0, 1, 7), random.lognormal(10, 2, (6, 1))
    is_missing = random.random((6, 7)) < 0.5
    is_missing[:, 0] = is_missing[random.integers(6, size=7), np.arange(7)] = False
    intensities = np.where(is_missing, NA, truth * response)
    profile, count = profile_of(intensities)
    assert profile / profile[0] == pytest.approx(truth / truth[0], rel=1e-4)
    assert (profile.sum(), count) == (pytest.approx(np.nansum(intensities), rel=1e-4), 6)


def test_one_wrong_value_hardly_moves_the_protein():
    profile, _ = profile_of([[10, 20, 10], [30, 60, 30], [50, 5000, 50]])
    assert profile / profile[0] == pytest.approx([1, 2, 1], rel=0.05)


def test_precursors_are_joined_through_others_or_else_left_out():
    profile, count = profile_of(
        [[1, 2, NA, NA, NA], [NA, NA, 5, 10, NA], [NA, 3, 3, NA, NA], [NA, NA, NA, NA, 9]]
    )
    assert (profile / profile[0]).tolist() == pytest.approx([1, 2, 2, 4, NA], nan_ok=True)
    assert count == 3


def test_levels_follow_the_unchanged_majority():
    random = np.random.default_rng(0)
    values = random.normal(20, 2, (2000, 1)) + random.normal(0, 0.2, (2000, 4)) + [1, -1, 0.5, -0.5]
    values[:600, 2:] += 2
    values[random.random(values.shape) < 0.2] = NA
    assert assay_levels(values) == pytest.approx([1, -1, 0.5, -0.5], abs=0.04)


def test_species_ratios_of_proteobench_are_as_good_as_directlfqs(shared):
    from bench.quantities import proteobench_ratios

    by_species = proteobench_ratios().groupby("species")[["gpusearch", "directLFQ"]]
    for species, ratios in by_species:
        error = (ratios.median() - {"HUMAN": 0, "YEAST": 1, "ECOLI": -2}[species]).abs()
        assert error["gpusearch"] < error["directLFQ"] + 0.05
        assert ratios.std()["gpusearch"] < 1.02 * ratios.std()["directLFQ"]
