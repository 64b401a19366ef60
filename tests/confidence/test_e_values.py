import numpy as np
import pytest

from gpusearch.confidence.e_values import e_values


def test_e_values_count_the_chance_matches_among_the_targets():
    scores = np.random.default_rng(0).gumbel(3.0, 2.5, (40_000, 5))  # the target, and four decoy copies
    best, is_decoy = scores.max(axis=1), scores.argmax(axis=1) > 0
    expect = e_values(best, is_decoy, 4)
    for level in (0.01, 0.002):
        assert np.mean(~is_decoy & (expect < level)) == pytest.approx(level, rel=0.25)


def test_e_values_need_no_decoy_and_stay_above_zero():
    expect = e_values(np.array([10.0, np.nan, 20.0, 5000.0]), np.zeros(4, bool), 1)
    assert np.isnan(expect[1]) and 1 > expect[0] > expect[2] > np.float32(expect[3]) > 0
