import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.confidence.qvalues import error_probabilities, q_values


@given(st.lists(st.tuples(st.integers(0, 12), st.booleans()), min_size=1, max_size=60), st.integers(1, 5))
def test_q_values_equal_their_definition(matches, decoys):
    scores, is_decoy = map(np.array, zip(*matches, strict=True))

    def rate(threshold):
        above = is_decoy[scores >= threshold]
        return min((above.sum() + 1) / max(decoys * (~above).sum(), 1), 1)

    expected = [min(rate(threshold) for threshold in scores if threshold <= score) for score in scores]
    assert q_values(scores, is_decoy, decoys) == pytest.approx(expected)


def test_more_decoys_let_a_small_run_pass():
    scores, is_decoy = np.arange(30.0), np.zeros(30, bool)
    assert [np.sum(q_values(scores, is_decoy, decoys) <= 0.01) for decoys in (1, 4)] == [0, 30]


def test_error_probabilities_add_up_to_the_false_targets():
    random = np.random.default_rng(0)
    kind = random.choice(["true", "false", "decoy"], 3000, p=[0.4, 0.15, 0.45])
    scores = random.normal(10, 3, 3000) + 8 * (kind == "true")
    chances = error_probabilities(scores, kind == "decoy", 3)
    assert chances[kind != "decoy"].sum() == pytest.approx((kind == "false").sum(), rel=0.1)
    assert (np.diff(chances[np.argsort(scores)]) <= 1e-12).all()
