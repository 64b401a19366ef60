import numpy as np
import pytest

from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import CODE_MASK
from gpusearch.database.fasta import Entry
from gpusearch.database.sequences import COPY_SHIFT, MARGIN, Database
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
    expected = np.log(1 + 1.5 * 0.5 * 5000 / 500)
    assert identified.prior_nats(positions) == pytest.approx([0, expected, expected, 0], abs=0.01)


def test_a_protein_with_more_strong_psms_is_preferred_more(database):
    identified = IdentifiedProteins(database, np.array([100, 1100, 1200, 1300]))
    rare, abundant = identified.prior_nats(np.array([400, 1400]))
    assert 0 < rare < abundant - 1


def test_the_excerpt_has_the_targets_and_decoys_of_the_identified_proteins(backend):
    random, database = np.random.default_rng(0), Database(Enzyme.parse("trypsin"))
    proteins = ["".join(random.choice(list("ACDEFGHKLMNPQRSTVWY"), size)) for size in (300, 9000, 200, 400)]
    database.add(Entry(f"P{number}", "", one.encode(), False) for number, one in enumerate(proteins))
    excerpt = IdentifiedProteins(database, np.array([50, 120, 5000, 9600])).excerpt
    assert excerpt.size == 301 + 4000 + 401 + 3  # of a very long protein, only the part within reach

    def residues(one):
        return backend.run(shuffle, one.chunk(0, one.size, 2)).residues.reshape(3, -1)[:, MARGIN:] & CODE_MASK

    inside = np.r_[0:300, 400:4200, 4303:4703]
    for copy in range(3):
        in_whole = excerpt.in_whole((copy << COPY_SHIFT) + inside) - (copy << COPY_SHIFT)
        assert np.array_equal(residues(excerpt)[copy, inside], residues(database)[copy, in_whole])
