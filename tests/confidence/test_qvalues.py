import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.confidence.qvalues import accepted_count, error_probabilities, q_values
from gpusearch.confidence.rescoring import rescore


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
    assert [accepted_count(scores, is_decoy, decoys, 0.01) for decoys in (1, 4)] == [0, 30]


def simulated(seed, informative):
    random = np.random.default_rng(seed)
    kind = random.choice(["true", "false", "decoy"], 3000, p=[0.4, 0.15, 0.45])
    features = random.normal(size=(3000, 12))
    features[:, 0] += 2.5 * informative * (kind == "true")
    return random.normal(10, 3, 3000) + 8 * (kind == "true"), features, kind


def test_error_probabilities_add_up_to_the_false_targets():
    scores, _, kind = simulated(0, False)
    chances = error_probabilities(scores, kind == "decoy", 3)
    assert chances[kind != "decoy"].sum() == pytest.approx((kind == "false").sum(), rel=0.1)
    assert (np.diff(chances[np.argsort(scores)]) <= 1e-12).all()


@pytest.mark.parametrize("informative", [True, False])
def test_rescoring_gains_from_real_features_alone_and_keeps_the_rate(informative):
    plain = accepted = false = 0
    for seed in range(8):
        scores, features, kind = simulated(seed, informative)
        rescored = rescore(scores, features, kind == "decoy", np.arange(3000), 3)
        passing = (q_values(rescored, kind == "decoy", 3) <= 0.01) & (kind != "decoy")
        plain += accepted_count(scores, kind == "decoy", 3, 0.01)
        accepted, false = accepted + passing.sum(), false + (kind[passing] == "false").sum()
    assert accepted > 1.2 * plain if informative else accepted == pytest.approx(plain, rel=0.03)
    assert false / accepted < 0.012


def test_too_few_matches_keep_the_plain_score():
    scores, features, kind = (array[:40] for array in simulated(0, True))
    assert np.array_equal(rescore(scores, features, kind == "decoy", np.arange(40), 3), scores)
