from hypothesis import given
from hypothesis import strategies as st

from gpusearch.confidence.protein_decoys import shuffled_proteins

PROTEIN = b"MKWVTFISLLLLFSSAYSRGVFRRDTHKSEIAHRFKDLGEEHFKGLVLIAFSQYLQQCPFDEHVKLVNELTEFAKTCVADESHAGCEK"
proteins = st.lists(st.text("MAKWXU*", min_size=1, max_size=12).map(str.encode), min_size=1, max_size=5)


@given(proteins, st.integers(0, 3), st.booleans())
def test_a_decoy_is_a_permutation_that_depends_on_its_target_alone(targets, count, keep_first_met):
    decoys = shuffled_proteins(targets, count, keep_first_met)
    assert [sorted(decoy) for decoy in decoys] == [sorted(target) for target in targets] * count
    for number, target in enumerate(targets):
        assert decoys[number :: len(targets)] == shuffled_proteins([target], 5, keep_first_met)[:count]


def fixed_positions(target, keep_first_met):
    decoys = shuffled_proteins([target], 30, keep_first_met)
    assert len({target, *decoys}) == 31
    return [at for at, residue in enumerate(target) if all(decoy[at] == residue for decoy in decoys)]


def test_every_residue_moves_but_for_a_kept_met_and_its_neighbour():
    assert fixed_positions(PROTEIN, False) == []
    assert fixed_positions(PROTEIN, True) == [0, 1]
    assert fixed_positions(PROTEIN[1:], True) == []


def test_residues_move_across_the_whole_protein():
    places = [decoy.index(b"W") for decoy in shuffled_proteins([b"W" + b"AK" * 100], 200)]
    assert min(places) < 10 and max(places) > 190
