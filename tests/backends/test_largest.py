import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends.interface.largest import largest


@given(st.lists(st.integers(0, 2500), max_size=4), st.integers(1, 896), st.sampled_from([5, 1 << 63]))
def test_equals_sorting(backend, lengths, top, highest):
    offsets = np.cumsum([0, *lengths])
    keys = np.random.default_rng(top).integers(1, highest, offsets[-1], np.uint64)
    best = backend.run(largest, keys, offsets, top)
    rows = [keys[offsets[i] : offsets[i + 1]].tolist() for i in range(len(lengths))]
    assert best.tolist() == [(sorted(row, reverse=True) + [0] * top)[:top] for row in rows]
