import numpy as np
import pandas as pd

from gpusearch.confidence.fdr_groups import fdr_group_name, fdr_groups_of
from gpusearch.confidence.peptides import rank_peptides


def matches(*rows, chance=np.nan):
    frame = pd.DataFrame(rows, columns=["peptide", "tier", "rescore", "is_decoy", "novel"])
    return frame.assign(chance_matches=chance)


def test_a_peptide_competes_once_with_its_best_match_in_its_first_tier():
    frame = matches(
        ("PEPTIDE", "shift", 9.0, False, False),
        ("PEPTLDE", "exact", 1.0, False, False),
        ("PEPTIDE", "exact", 2.0, False, False),
        ("PEPTIDE", "exact", 0.0, True, False),
    )
    peptide_of, best, _ = rank_peptides(frame, 1)
    assert list(peptide_of) == [0, 0, 0, 1]
    assert list(best) == [2, 3]


def test_tiers_and_novel_peptides_have_rates_of_their_own():
    frame = matches(
        *[("A" * n, "exact", 5.0, False, False) for n in range(1, 11)],
        *[("C" * n, "shift", 5.0, False, None) for n in range(1, 5)],
        ("D", "shift", 6.0, True, False),
        ("E", "exact", 5.0, False, True),
    )
    _, best, q_value = rank_peptides(frame, 5)
    np.testing.assert_allclose(q_value[[0, 10, 15]], [1 / 50, 2 / 20, 1 / 5])
    assert [fdr_group_name(g) for g in fdr_groups_of(frame)[best[[0, 10, 15]]]] == [
        "exact",
        "shift",
        "novel exact",
    ]


def test_a_peptide_is_as_clear_as_its_clearest_match():
    rows = [(peptide, "exact", rescore, False, False) for peptide, rescore in (("A", 3), ("A", 2), ("C", 1))]
    assert rank_peptides(matches(*rows, chance=[5.0, 0.001, 5.0]), 1)[2].tolist() == [0.001, 0.5]
