import math

import numpy as np
import pytest

from gpusearch.confidence.acceptance import accept_at_fdr, score_reached_by_chance
from gpusearch.confidence.qvalues import RankedMatches

SCORES = np.array([50.0, 9.0, 8.0, 30.0, 7.0])
IS_DECOY = np.array([False, True, False, False, True])


def test_targets_are_accepted_up_to_the_fdr_and_decoys_never():
    matches = RankedMatches(SCORES, IS_DECOY, 2)
    found = accept_at_fdr(matches, 0.25)
    assert found.q_value == pytest.approx([1 / 4, 1 / 3, 1 / 3, 1 / 4, 1 / 2])
    assert found.status.tolist() == ["accepted", "decoy", "above the FDR", "accepted", "decoy"]
    assert accept_at_fdr(matches, 1).is_accepted.tolist() == (~IS_DECOY).tolist()
    assert accept_at_fdr(matches.take(np.arange(0)), 1).status.tolist() == []


def test_the_score_reached_by_chance_allows_for_the_number_of_decoys():
    assert score_reached_by_chance(np.arange(10.0), 3, 2) == 3
    assert score_reached_by_chance(np.arange(6.0), 3, 2) == -math.inf
