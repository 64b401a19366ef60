import math

import numpy as np
import pytest

from gpusearch.confidence.acceptance import (
    accept_at_fdr,
    accept_proteoforms,
    fewest_matches_for_fdr,
    score_reached_by_chance,
)

SCORES = np.array([50.0, 9.0, 8.0, 30.0, 7.0])
IS_DECOY = np.array([False, True, False, False, True])


def test_targets_are_accepted_up_to_the_fdr_and_decoys_never():
    found = accept_at_fdr(SCORES, IS_DECOY, 2, 0.25)
    assert found.q_value == pytest.approx([1 / 4, 1 / 3, 1 / 3, 1 / 4, 1 / 2])
    assert found.status.tolist() == ["accepted", "decoy", "above the FDR", "accepted", "decoy"]
    assert accept_at_fdr(SCORES, IS_DECOY, 2, 1).is_accepted.tolist() == (~IS_DECOY).tolist()
    assert accept_at_fdr(SCORES[:0], IS_DECOY[:0], 2, 1).status.tolist() == []


@pytest.mark.parametrize("fdr", [0.001, 0.01, 0.05, 0.07])
def test_the_fewest_matches_pass_and_one_fewer_do_not(fdr):
    for decoys_per_target in range(1, 101):
        fewest = fewest_matches_for_fdr(fdr, decoys_per_target)
        for count, expected in ((fewest, fewest), (fewest - 1, 0)):
            found = accept_at_fdr(np.ones(count), np.zeros(count, bool), decoys_per_target, fdr)
            assert found.is_accepted.sum() == expected


def test_the_score_cutoff_applies_only_where_nothing_passes_the_fdr():
    assert accept_proteoforms(SCORES, IS_DECOY, 2, 0.25, 100).score_cutoff is None
    found = accept_proteoforms(SCORES, IS_DECOY, 2, 0.01, 100)
    assert found.score_cutoff == pytest.approx(math.log(100) + 20)
    assert found.status.tolist() == ["accepted", "decoy", "above the FDR", "accepted", "decoy"]
    assert np.isnan(found.q_value).tolist() == found.is_accepted.tolist()
    assert not accept_proteoforms(SCORES, IS_DECOY, 2, 0, 100).is_accepted.any()


def test_the_score_cutoff_rises_with_the_best_decoy():
    found = accept_proteoforms(np.array([50.0, 34.0, 25.0]), np.array([False, False, True]), 1, 0.01, 100)
    assert (found.score_cutoff, found.is_accepted.tolist()) == (35, [True, False, False])


def test_without_decoys_every_proteoform_is_accepted_with_no_q_value():
    found = accept_proteoforms(SCORES, np.zeros(5, bool), 0, 0.01, 3)
    assert found.is_accepted.all() and np.isnan(found.q_value).all()


def test_the_score_reached_by_chance_allows_for_the_number_of_decoys():
    assert score_reached_by_chance(np.arange(10.0), 3, 2) == 3
    assert score_reached_by_chance(np.arange(6.0), 3, 2) == -math.inf
