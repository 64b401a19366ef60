from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.confidence.chance import chance_matches
from gpusearch.confidence.qvalues import MOST_COUNTED_REPEATS, RankedMatches, Repeats, q_values


def competition(scores, is_decoy=False, sequence=None, run=0, decoys=10):
    """Each match is a query of its own, against a million places."""
    scores = np.asarray(scores, float)
    sequence = np.arange(len(scores)) if sequence is None else sequence
    is_decoy, sequence, run = (np.broadcast_to(one, scores.shape) for one in (is_decoy, sequence, run))
    chance = chance_matches(scores, len(scores), 1e6)
    return RankedMatches(scores, is_decoy, decoys, chance, Repeats(sequence, run))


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
    chances = RankedMatches(scores, kind == "decoy", 3).error_probabilities()
    assert chances[kind != "decoy"].sum() == pytest.approx((kind == "false").sum(), rel=0.1)
    assert (np.diff(chances[np.argsort(scores)]) <= 1e-12).all()


# A score, whether it is a decoy, its sequence and its run.
MATCH = st.tuples(st.integers(-2, 25), st.booleans(), st.integers(0, 3), st.integers(0, 1))


@given(st.lists(MATCH, min_size=1, max_size=80), st.integers(1, 5))
def test_q_values_follow_the_rule_in_any_order(rows, decoys):
    matches = competition(*map(np.array, zip(*rows, strict=True)), decoys=decoys)

    def rate(threshold):
        above = [row for row in rows if row[0] >= threshold]
        counted = {}
        for _, *key in above:
            counted[*key] = min(counted.get((*key,), 0) + 1, MOST_COUNTED_REPEATS)
        targets = [(sequence, count) for (is_decoy, sequence, _), count in counted.items() if not is_decoy]
        if not targets:
            return 1
        doubt = {one: np.exp(-max(row[0] for row in above if row[1:3] == (False, one))) for one, _ in targets}
        repeats = sum(doubt[one] * count for one, count in targets) / sum(doubt.values())
        count, bound = sum(count for _, count in targets), len(rows) * 1e6 * np.exp(-threshold)
        unmirrored = min(repeats / decoys / count, max(bound / sum(not row[1] for row in above), 1e-6))
        return (sum(counted.values()) - count) / decoys / count + unmirrored

    rates = {score: rate(score) for score, *_ in rows if score > 0}
    expected = [min([1, *(rates[one] for one in rates if one <= score)]) for score, *_ in rows]
    assert matches.q_values() == pytest.approx(expected)
    backwards = matches.take(np.arange(len(rows))[::-1])
    assert np.array_equal(backwards.q_values()[::-1], matches.q_values())
    assert np.array_equal(backwards.error_probabilities()[::-1], matches.error_probabilities())


def test_a_match_that_its_score_speaks_against_never_passes_however_it_is_ranked():
    matches = competition([-37.0, 0.0, *np.linspace(15, 40, 200)])
    matches = replace(matches, scores=-matches.scores)
    assert matches.q_values()[:2].tolist() == matches.error_probabilities()[:2].tolist() == [1, 1]
    assert matches.q_values()[2:].max() < 0.001


@pytest.mark.parametrize("decoys", [0, 1, 10])
def test_a_few_clear_matches_pass_and_a_weak_one_does_not(decoys):
    matches = competition([30.0, 25.0, 12.0], decoys=decoys)
    assert (matches.q_values() <= 0.01).tolist() == [True, True, False]


def test_a_few_clear_matches_have_small_error_probabilities():
    assert competition([30.0, 25.0, 12.0]).error_probabilities().round(3).tolist() == [0, 0, 0.033]


def test_a_decoy_counts_even_where_the_bound_allows_none():
    assert competition([40.0, 30.0], [True, False], decoys=2).q_values()[1] == pytest.approx(0.5, 1e-4)


@pytest.mark.parametrize("score", [3.0, 18.0, 30.0])
@pytest.mark.parametrize("run", [0, np.arange(50)])
def test_copies_of_a_match_have_the_q_value_of_one(score, run):
    assert competition([score] * 50, sequence=0, run=run).q_values() == pytest.approx(
        competition([score]).q_values().item()
    )


def test_clear_peptides_do_not_carry_the_copies_of_a_weak_one():
    q_value = competition([30.0] * 12 + [3.0] * 60, sequence=[*range(12), *[12] * 60]).q_values()
    assert q_value[:12].max() < 0.01 < q_value[12:].min()


def test_copies_of_a_clear_match_do_not_carry_weak_ones():
    scores, is_decoy = [30.0] * 500 + [6.0, 5.0, 4.0], [False] * 500 + [True, True, False]
    q_value = competition(scores, is_decoy, [0] * 500 + [1, 2, 3]).q_values()
    assert q_value[0] < 0.01 < q_value[-1]


def test_a_small_group_that_is_well_clear_of_the_decoys_tail_passes_at_its_stated_rate():
    random, accepted, false_shares = np.random.default_rng(0), [], []
    for _ in range(400):
        # 30 true targets, then 100 false ones, and twice as many decoys.
        scores = np.concatenate([random.uniform(5, 12, 30), random.exponential(1, 300)])
        is_decoy = np.arange(330) >= 130
        passes = (RankedMatches(scores, is_decoy, 2, np.full(330, 1e6)).q_values() <= 0.01) & ~is_decoy
        assert not (q_values(scores, is_decoy, 2) <= 0.01).any()  # counting alone cannot show 1%
        accepted.append(passes.sum())
        false_shares.append(passes[30:].sum() / max(passes.sum(), 1))
    assert np.mean(accepted) > 10
    assert np.mean(false_shares) <= 0.01
