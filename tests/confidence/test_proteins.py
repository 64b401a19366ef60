import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.confidence.proteins import group_proteins


def grouped(holders, errors=None, decoys=1, **columns):
    frame = pd.DataFrame(
        {
            "db_peptide": [f"PEP{i}" for i in range(len(holders))],
            "proteins": holders,
            "is_decoy": [names.startswith("DECOY") for names in holders],
            "error_probability": 0.01 if errors is None else errors,
            "rescore": 0.0,
            "chance_matches": np.nan,
            "chance_in_protein": np.nan,
        }
        | columns
    )
    return group_proteins(frame, decoys)


def q_by_name(found):
    return {";".join(group.names): group.q_value for group in found.groups}


def test_twins_share_a_group_and_subsets_go():
    found = grouped(["A;B;sub", "A;B", "A;B;C", "C", ""])
    assert [(group.names, group.unique_count) for group in found.groups] == [(["A", "B"], 2), (["C"], 1)]
    assert list(found.group_of) == [0, 0, 0, 1, -1]
    assert [group.score for group in found.groups] == pytest.approx([6, 2])


def test_a_protein_that_two_others_explain_goes():
    assert set(q_by_name(grouped(["A", "A;X", "A;X", "B;X", "B;X", "B"]))) == {"A", "B"}


def test_a_peptide_counts_once_however_often_it_is_seen():
    found = grouped(["A"] * 3, [0.1, 0.001, 0.1], db_peptide="PEPTIDE")
    assert found.groups[0].score == pytest.approx(3)


def test_only_the_best_of_a_protein_and_its_copies_competes():
    holders = ["A", "DECOY_A", "DECOY2_A", "B", "DECOY2_C", "C", "D", "E"]
    q_value = q_by_name(grouped(holders, [1e-5, 1e-4, 1e-4, 1e-3, 0.01, 0.02, 0.1, 0.1], decoys=3))
    assert q_value["A"] == q_value["B"] == pytest.approx(1 / 6)
    assert q_value["D"] == pytest.approx(2 / 12)
    assert q_value["C"] == q_value["DECOY_A"] == 1


def test_a_fastas_own_decoys_compete_with_their_targets():
    found = grouped(["rev_A", "A", "B"], [0.01, 0.1, 0.001], decoys=4, is_decoy=[True, False, False])
    assert q_by_name(found) == {"B": 0.25, "rev_A": 0.5, "A": 1}


def test_a_target_named_like_a_decoy_is_a_target():
    assert q_by_name(grouped(["A", "DECOY_A"], is_decoy=False)) == {"A": 0.5, "DECOY_A": 0.5}


def test_novel_groups_have_a_rate_of_their_own():
    assert q_by_name(grouped(["A", "B", "orf"], novel=[False, False, True])) == {"A": 0.5, "B": 0.5, "orf": 1}


def test_one_clear_peptide_is_enough_for_a_lone_protein():
    assert q_by_name(grouped(["A", "A"], chance_matches=[3.0, 0.001])) == {"A": 0.001}


@pytest.mark.parametrize(
    ("second", "q_value"), [("LVNELTEFAK", 0.002), ("KVPQVSTPTLVEVSR", 0.2), ("QVSTPTIVEVSRSLGK", 0.2)]
)
def test_weaker_peptides_add_up_unless_they_overlap(second, q_value):
    chances = {"chance_matches": [0.2, 5.0], "chance_in_protein": [0.0004, 0.01]}
    found = grouped(["A", "A"], db_peptide=["VPQVSTPTLVEVSR", second], **chances)
    assert found.groups[0].q_value == pytest.approx(q_value)


@given(st.lists(st.sets(st.sampled_from("ABCDEFG"), min_size=1, max_size=4), min_size=1, max_size=12))
def test_every_peptide_is_explained_and_every_group_needed(holders):
    found = grouped([";".join(sorted(names)) for names in holders])
    assert all(set(found.groups[i].names) <= names for i, names in zip(found.group_of, holders, strict=True))
    leaders = {group.names[0] for group in found.groups}
    assert all(any(names & leaders == {leader} for names in holders) for leader in leaders)


@pytest.mark.parametrize("decoys", [1, 4])
def test_the_stated_rate_holds_on_simulated_proteins(decoys):
    random = np.random.default_rng(decoys)
    prefixes = ["", "DECOY_", *(f"DECOY{copy}_" for copy in range(2, decoys + 1))]
    present = [f"P{i}" for i in random.integers(3000, size=6000)]
    chance = [f"{prefix}P{i}" for prefix in prefixes for i in random.integers(8000, size=2000)]
    errors = 10 ** -np.append(random.uniform(0.5, 4, len(present)), random.exponential(0.8, len(chance)))
    found = grouped(present + chance, errors, decoys)
    accepted = [group.names[0] for group in found.groups if not group.is_decoy and group.q_value <= 0.05]
    assert len(accepted) > 2000
    assert 0.035 < len(set(accepted) - set(present)) / len(accepted) < 0.06
