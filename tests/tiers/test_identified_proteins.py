import numpy as np
import pytest

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.fasta import Entry
from gpusearch.database.sequences import COPY_SHIFT, Database
from gpusearch.tiers.identified_proteins import IdentifiedProteins


@pytest.fixture
def database():
    """Ten proteins, each of which takes 500 places with its separator."""
    database = Database(Enzyme.parse("trypsin"))
    database.add(Entry(f"P{number}", "", b"A" * 499, False) for number in range(10))
    return database


def test_a_protein_with_another_strong_psm_is_preferred_and_so_are_its_decoys(database):
    identified = IdentifiedProteins(database, np.array([1100]))
    same_peptide, same_protein, other_protein = 1110, 1400, 1600
    positions = np.array([same_peptide, same_protein, (2 << COPY_SHIFT) + same_protein, other_protein])
    by_chance = 420 / 5000
    expected = np.log(0.6 / 0.4 * (1 - by_chance) / by_chance)
    assert identified.prior_nats(positions) == pytest.approx([0, expected, expected, 0], abs=0.01)


def test_nothing_is_preferred_when_every_protein_is_identified(database):
    identified = IdentifiedProteins(database, np.arange(100, 5000, 500))
    assert identified.prior_nats(np.array([400, 1110])) == pytest.approx([0, 0])
