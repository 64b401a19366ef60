from itertools import product

import pytest

from gpusearch.confidence.decoy_count import READS_COST, TOPDOWN_COST, choose_decoys_per_target


def test_search_gets_the_numbers_of_the_first_release():
    sizes = [digit * 10**power for power in range(10) for digit in (1, 2, 3, 5, 7)]
    for spectra, residues in product(sizes, sizes):
        wanted = max(-(-4000 // spectra), 15_000_000_000 // (spectra * residues))
        expected = max(min(wanted, 10, 150_000_000 // residues), 1)
        assert choose_decoys_per_target(spectra, residues) == expected


@pytest.mark.parametrize(
    ("queries", "residues", "for_reads", "for_topdown"),
    [
        (0, 1000, 100, 100),
        (1, 20_000, 100, 100),  # a single match can pass at 1%
        (10, 200_000, 10, 10),
        (40, 11_000_000, 3, 1),
        (150, 11_000_000, 2, 1),
        (1000, 11_000_000, 1, 1),
        (1000, 200_000, 4, 4),
        (10_000, 500, 10, 10),  # cheap decoys stop at ten
    ],
)
def test_other_jobs_get_what_they_need_and_can_afford(queries, residues, for_reads, for_topdown):
    assert choose_decoys_per_target(queries, residues, READS_COST) == for_reads
    assert choose_decoys_per_target(queries, residues, TOPDOWN_COST) == for_topdown
