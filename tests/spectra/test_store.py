import pickle
from dataclasses import asdict

import numpy as np
import pytest

from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.store import SpectrumStore
from gpusearch.spectra.stored import StoredSpectra, sample_by_content


@pytest.fixture(scope="module")
def batch():
    random = np.random.default_rng(0)
    counts = random.integers(0, 30, 50)
    return SpectrumBatch.from_arrays(
        [random.uniform(100, 1500, count) for count in counts],
        [random.uniform(1, 99, count) for count in counts],
        random.choice([450.2, 612.3, 788.9], 50),
        2,
        retention_time=np.arange(50.0),
    )


def stored_in_parts(batch):
    return SpectrumStore(StoredSpectra.of([batch[first : first + 16]]) for first in range(0, len(batch), 16))


@pytest.mark.parametrize("rows", [[], [3], [0, 15, 16, 17, 49], list(range(50))])
def test_the_store_gives_back_the_spectra_of_any_rows(batch, rows):
    store = pickle.loads(pickle.dumps(stored_in_parts(batch)))
    found, expected = store.take(np.array(rows, np.int64)), StoredSpectra.of([batch.take(rows)])
    np.testing.assert_equal(asdict(found), asdict(expected))
    for place, row in enumerate(rows):
        np.testing.assert_equal(store.peaks_of(row), expected.peaks.spectrum(place))


@pytest.mark.parametrize("most", [7, 50, 80])
def test_a_sample_is_the_same_in_any_order_even_among_equal_precursors(batch, most):
    order = np.random.default_rng(1).permutation(50)
    sample = sample_by_content(stored_in_parts(batch).content_key, most)
    shuffled_sample = sample_by_content(stored_in_parts(batch.take(order)).content_key, most)
    assert order[shuffled_sample].tolist() == sample.tolist()
    assert len(set(sample.tolist())) == min(most, 50)
