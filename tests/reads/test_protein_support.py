import random

import numpy as np
import pytest

from bench.simulated_reads import random_protein
from gpusearch.reads.protein_support import ProteinSupport
from gpusearch.reads.text import ProteinText

PROTEINS = 200


@pytest.fixture(scope="module")
def text():
    rng = random.Random(0)
    return ProteinText.build([random_protein(100, rng).encode() for _ in range(PROTEINS)], 1)


def support_of(text, votes):
    """Each vote is of a spectrum of its own, for a sequence and the end of a peptide in it."""
    ends = np.array([text.starts[sequence] + end for sequence, end in votes])
    return ProteinSupport.count(text, np.arange(len(votes)), ends, np.ones(len(votes)))


def test_a_match_to_a_decoy_counts_as_one_to_its_target_does(text):
    asked = np.full(PROTEINS, 99), np.arange(PROTEINS)
    by_target = support_of(text, [(3, 20), (3, 40), (3, 60)]).bits(*asked)
    by_decoy = support_of(text, [(PROTEINS + 3, 20), (3, 40), (PROTEINS + 3, 100)]).bits(*asked)
    np.testing.assert_array_equal(by_target, by_decoy)
    assert by_target[3] > 5 and (np.delete(by_target, 3) < 0).all()
    assert np.mean(2**by_target) == pytest.approx(1)


def test_no_spectrum_is_judged_on_its_own_peptide_however_often_that_was_seen(text):
    support = support_of(text, [(3, 20)] * 5 + [(3, 40)])
    assert support.other_peptides(np.array([0, 5, 99]), np.array([3, 3, 3])).tolist() == [1, 1, 2]
    alone = support_of(text, [(3, 20)] * 5)
    assert alone.bits(np.array([0]), np.array([3])) == alone.bits(np.array([0]), np.array([4]))


def test_one_peptide_in_each_protein_foretells_nothing(text):
    support = support_of(text, [(protein, 20) for protein in range(100)])
    assert abs(support.bits(np.full(PROTEINS, 999), np.arange(PROTEINS))).max() < 0.01
