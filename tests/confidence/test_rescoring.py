import numpy as np
import pytest

from gpusearch.confidence import features
from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.confidence.psms import assign_confidence
from gpusearch.psms import table
from gpusearch.psms.schema import PeptideClass, Tier
from tests.made_up_psms import experiment_of, made_up_psms

NOISE = ("denovo_deficit", "peptide_prior", "precursor_prior", "fragment_score", "delta_score")


def simulated(seed, count=3000, informative="intensity_score", strength=2.5):
    random = np.random.default_rng(seed)
    kind = random.choice(["true", "false", "decoy"], count, p=[0.4, 0.15, 0.45])
    columns = {name: random.normal(size=count) for name in NOISE}
    columns[informative] = random.normal(size=count) + strength * (kind == "true")
    score = random.normal(6, 3, count) + 8 * (kind == "true")
    return made_up_psms(count, score=score, is_decoy=kind == "decoy", **columns), kind


def confidence_of(psms, rescoring=True, keys=None):
    keys = np.arange(len(psms)) if keys is None else keys
    table, residues = FeatureTable(experiment_of(psms)), np.full(len(PeptideClass), 1e7)
    return assign_confidence(table, keys, 3, residues, rescoring=rescoring, novel_apart=True)


def accepted(psms, rescoring=True):
    return (confidence_of(psms, rescoring).q_value <= 0.01) & ~psms.is_decoy


@pytest.mark.parametrize("strength", [2.5, 0])
def test_rescoring_gains_from_real_features_alone_and_keeps_the_rate(strength):
    plain = rescored = false = 0
    for seed in range(8):
        psms, kind = simulated(seed, strength=strength)
        passing = accepted(psms)
        plain += accepted(psms, rescoring=False).sum()
        rescored, false = rescored + passing.sum(), false + (kind[passing] == "false").sum()
    assert rescored > 1.2 * plain if strength else rescored == pytest.approx(plain, rel=0.03)
    assert false / rescored < 0.012


def test_too_few_psms_keep_the_plain_score():
    psms, _ = simulated(0, count=40)
    assert np.array_equal(confidence_of(psms).rescore, psms.score)


def test_a_new_feature_needs_nothing_but_its_formula(monkeypatch):
    psms, _ = simulated(0, informative="precursor_error_ppm")
    before = accepted(psms).sum()
    monkeypatch.setattr(features, "FEATURES", features.FEATURES)
    features.feature("new")(lambda psms, _: psms.precursor_error_ppm)
    assert accepted(psms).sum() > 1.2 * before


def test_neither_order_nor_blocks_change_a_value(monkeypatch):
    monkeypatch.setattr("gpusearch.confidence.rescoring._LARGEST_TRAINING_SAMPLE", 1000)
    psms, _ = simulated(1)
    expected = confidence_of(psms)
    order = np.random.default_rng(2).permutation(len(psms))
    monkeypatch.setattr(table, "SPECTRA_PER_BLOCK", 700)
    found = confidence_of(psms.of(psms.take(order), spectrum=psms.spectrum), keys=order)
    assert not np.array_equal(expected.rescore, psms.score)
    np.testing.assert_equal(found.columns(), expected.take(order).columns())


def test_runners_up_do_not_compete():
    psms = made_up_psms(3, spectrum=[0, 0, 1], candidate_rank=[1, 2, 1], score=[9.0, 8.0, 3.0])
    assert FeatureTable(experiment_of(psms)).best.score.tolist() == [9.0, 3.0]


def test_further_peptides_of_a_deeper_tier_share_the_model_but_not_the_rate():
    psms, _ = simulated(0)
    first = psms.of(psms, tier=Tier.SHIFT, rank=1)
    some_further = psms.of(first, rank=np.where(np.arange(len(psms)) < 20, 2, 1))
    together, apart = confidence_of(first), confidence_of(some_further)
    assert np.array_equal(apart.rescore, together.rescore) and not np.array_equal(apart.rescore, psms.score)
    assert apart.q_value[:20].min() > 0.01 > together.q_value[:20].min()


def test_a_lone_match_needs_a_higher_score_in_the_homology_tier():
    q_value = [confidence_of(made_up_psms(1, score=20.0, tier=tier)).q_value.item() for tier in Tier]
    assert q_value == pytest.approx([0.00206, 0.00206, 1 / 3], rel=0.01)


def test_a_low_score_keeps_its_error_probability_above_all_decoys():
    psms = made_up_psms(500, score=np.append(1.0, np.linspace(20, 40, 499)))
    assert confidence_of(psms).error_probability[0] == pytest.approx(1 / (1 + np.e))
