import numpy as np
import pytest

from gpusearch.confidence.sequence_confidence import sequence_q_values


def test_a_sequence_q_value_is_the_mean_error_of_the_matches_at_least_as_confident():
    q_values = sequence_q_values(np.array([0.5, 1.0, 0.9, 0.9]))
    assert q_values == pytest.approx([0.7 / 4, 0.0, 0.2 / 3, 0.2 / 3])
    assert len(sequence_q_values(np.zeros(0))) == 0
