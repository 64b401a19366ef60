import numpy as np
import pytest

from gpusearch.confidence import features
from gpusearch.psms.schema import Source, Tier
from tests.made_up_psms import experiment_of, made_up_psms


def values(name, psms, **experiment):
    (feature,) = [one for one in features.FEATURES if one.name == name]
    return feature.values(psms, experiment_of(psms, **experiment)).tolist()


def neighbours(psms, **experiment):
    return np.rint(np.expm1(values("neighbours", psms, **experiment))).tolist()


def test_every_feature_has_a_description_and_a_name_of_its_own():
    assert all(one.formula.__doc__.endswith(".") for one in features.FEATURES)
    assert len({one.name for one in features.FEATURES}) == len(features.FEATURES)


def test_features_are_offered_where_they_are_defined():
    def offered(tier, **experiment):
        return {
            one.name for one in features.features_for(experiment_of(made_up_psms(1, tier=tier), **experiment))
        }

    assert offered(Tier.SHIFT) - offered(Tier.EXACT) == {"naming", "changes"}
    assert offered(Tier.EXACT, has_genome=True) - offered(Tier.EXACT) == {"open_frame"}
    both = made_up_psms(2, tier=[Tier.SHIFT, Tier.HOMOLOGY], explanation_probability=np.exp(-2))
    assert values("naming", both) == pytest.approx([-2, 0])


def test_shares_and_errors_of_the_fragment_ions():
    psms = made_up_psms(
        1, length=11, prefix_ions=2, suffix_ions=7, longest_ladder=5, summed_fragment_error=38
    )
    names = ("prefix_share", "suffix_share", "ladder_share", "error_steps")
    assert [values(name, psms) for name in names] == [[0.2], [0.7], [0.5], [5.0]]


def test_neighbours_are_strong_psms_elsewhere_in_the_same_protein():
    psms = made_up_psms(
        6,
        database_offset=[100, 120, 300, 500, 1010, 4000],
        score=[30.0, 30.0, 30.0, 5.0, 30.0, 30.0],
        entry_start=[0, 0, 0, 0, 1000, 1000],
        entry_end=[1000, 1000, 1000, 1000, 5000, 5000],
    )
    # The first two overlap, the fourth is weak, and the last two are too far apart.
    assert neighbours(psms) == [1, 1, 2, 3, 0, 0]
    assert neighbours(psms, own_decoys=1) == [0] * 6


def test_a_decoy_gives_and_gets_what_its_target_would():
    places = {"database_offset": [100, 300, 500], "score": [30.0, 30.0, 2.0]}
    decoys = made_up_psms(3, **places, is_decoy=[False, True, True], decoy_copy=[0, 2, 1])
    assert neighbours(decoys) == neighbours(made_up_psms(3, **places)) == [1, 1, 2]


def test_neither_runners_up_nor_another_database_give_neighbours():
    psms = made_up_psms(
        3,
        database_offset=[100, 300, 500],
        score=30.0,
        candidate_rank=[1, 2, 1],
        source=[Source.PROTEINS, Source.PROTEINS, Source.GENOME],
    )
    assert neighbours(psms, has_genome=True) == [0, 1, 0]
