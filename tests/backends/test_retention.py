import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends.interface.retention import (
    DENSE_SHIFT,
    END_DISTANCES,
    HIDDEN_UNITS,
    LARGEST_ACTIVATION,
    LARGEST_DENSE_WEIGHT,
    LARGEST_TABLE_VALUE,
    LENGTH_CLASSES,
    NEIGHBOURS,
    OUTSIDE_TOKEN,
    RetentionNetwork,
    retention,
)

TOKENS = 7
ROWS = [(2 * NEIGHBOURS + 1, TOKENS), (END_DISTANCES,), (END_DISTANCES,), (LENGTH_CLASSES,), (HIDDEN_UNITS,)]
SHAPES = [(*rows, HIDDEN_UNITS) for rows in [*ROWS, (), (), ()]]
LIMITS = [*[LARGEST_TABLE_VALUE] * 4, LARGEST_DENSE_WEIGHT, 32767, LARGEST_DENSE_WEIGHT, LARGEST_DENSE_WEIGHT]


def plain_retention(peptide, network):
    """In int64, so that an overflow in a kernel shows."""
    window, from_start, from_end, by_length, dense, bias, output, direct = (a.astype(int) for a in network)
    n, padded = len(peptide) - 1, [OUTSIDE_TOKEN] * NEIGHBOURS + peptide + [OUTSIDE_TOKEN] * NEIGHBOURS
    total = 0
    for i in range(n + 1):
        local = sum(table[token] for table, token in zip(window, padded[i:], strict=False))
        local += from_start[: i + 1][-1] + from_end[: n - i + 1][-1] + by_length[: n + 1][-1]
        total += np.maximum(local, 0)
    pooled = np.minimum(total, LARGEST_ACTIVATION)
    hidden = np.clip(dense @ pooled // 2**DENSE_SHIFT + bias, 0, LARGEST_ACTIVATION)
    return int(output @ hidden + direct @ pooled)


def run(backend, peptides, network):
    tokens = np.full((len(peptides), max(map(len, peptides), default=1)), 255, np.uint8)
    for row, peptide in zip(tokens, peptides, strict=True):
        row[: len(peptide)] = peptide
    length = np.array([len(peptide) - 1 for peptide in peptides], np.int32)
    return backend.run(retention, tokens, length, network).tolist()


@given(
    st.lists(st.integers(0, 70), min_size=1, max_size=5), st.sampled_from([1, 8, 40]), st.integers(0, 1000)
)
def test_equals_the_plain_network(backend, lengths, shrink, seed):
    random = np.random.default_rng(seed)
    layers = zip(LIMITS, SHAPES, strict=True)
    network = RetentionNetwork(*(random.integers(-m // shrink, m // shrink, s, np.int16) for m, s in layers))
    peptides = [random.integers(0, TOKENS, length + 1).tolist() for length in lengths]
    assert run(backend, peptides, network) == [plain_retention(peptide, network) for peptide in peptides]


def test_nothing_overflows_at_the_limits(backend):
    network = RetentionNetwork(*(np.full(s, m, np.int16) for m, s in zip(LIMITS, SHAPES, strict=True)))
    assert run(backend, [[1] * 200], network) == [plain_retention([1] * 200, network)]


def test_no_peptides(backend):
    assert run(backend, [], RetentionNetwork(*(np.zeros(shape, np.int16) for shape in SHAPES))) == []
