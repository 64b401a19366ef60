from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.scoring.placements import sum_over_placements


def by_listing_every_placement(evidence, counts, log_prior):
    positions, marginals = evidence.shape[1], np.zeros(log_prior.shape)
    copies = [modification for modification, count in enumerate(counts) for _ in range(count)]
    for places in permutations(range(positions), len(copies)):
        nats = sum(log_prior[modification, at] for modification, at in zip(copies, places, strict=True))
        for position in range(positions):
            before = [one for one, at in zip(copies, places, strict=True) if at <= position]
            state = np.ravel_multi_index([before.count(m) for m in range(len(counts))], np.add(counts, 1))
            nats += evidence[state, position]
        marginals[copies, places] += np.exp(nats)
    return marginals / marginals.sum() * len(copies)


@given(st.integers(0, 2**32), st.sampled_from([(1,), (3,), (1, 1), (2, 0, 1), (0, 2)]))
def test_the_sum_over_placements_equals_a_list_of_them_all(seed, counts):
    random = np.random.default_rng(seed)
    evidence = random.uniform(0, 4, (2, np.prod(np.add(counts, 1)), 6))
    log_prior = random.normal(size=(2, len(counts), 6))
    np.put_along_axis(log_prior, random.integers(6, size=(2, len(counts), 2)), -np.inf, axis=2)
    found = sum_over_placements(evidence, counts, log_prior)
    for peptide in range(2):
        expected = by_listing_every_placement(evidence[peptide], counts, log_prior[peptide])
        assert found[peptide] == pytest.approx(expected, abs=1e-9)
