from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends.interface.shuffle import SHUFFLE_FACTOR, SHUFFLE_INCREMENT, shuffle
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.database.decoys import SEGMENT
from tests.backends.plain import database_of, proteins


def plain_shuffle(targets, decoys_per_target):
    copies = [targets.tolist() for _ in range(decoys_per_target + 1)]
    for start, end in pairwise(np.flatnonzero(targets & SEGMENT).tolist()):
        state = 0
        for code in SAME_MASS_CODE[targets[start:end] & CODE_MASK].tolist():
            state = (state + code) * SHUFFLE_FACTOR % 2**64
        for copy in copies[1:]:
            for left in range(end - start - 2, 1, -1):
                state = (state * SHUFFLE_FACTOR + SHUFFLE_INCREMENT) % 2**64
                here, there = start + left, start + 1 + ((state >> 32) * left >> 32)
                copy[here], copy[there] = copy[there], copy[here]
    return np.ravel(copies)


@given(proteins, st.integers(0, 3), st.integers(0, 400))
def test_equals_the_plain_shuffle(backend, sequences, decoys_per_target, start):
    database = database_of([*sequences, "GASDEFHVYW" * 70])
    chunk = database.chunk(start, start + 20, decoys_per_target)
    assert np.array_equal(
        backend.run(shuffle, chunk).residues, plain_shuffle(chunk.targets, decoys_per_target)
    )
