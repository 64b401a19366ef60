import doctest
import pickle

import numpy as np
import pytest

from bench.sample_files import CHARGES, INTENSITY, MZ, PRECURSOR_MZ, assert_is_sample
from gpusearch.errors import InputError
from gpusearch.spectra import batch as batch_module
from gpusearch.spectra.batch import SpectrumBatch


@pytest.fixture
def batch():
    return SpectrumBatch.from_arrays(MZ, INTENSITY, PRECURSOR_MZ, CHARGES)


def test_from_arrays(batch):
    assert_is_sample(batch)
    assert_is_sample(pickle.loads(pickle.dumps(batch)))
    assert (batch.mz.dtype, batch.intensity.dtype, batch.offsets.dtype) == ("f8", "f4", "i8")
    assert doctest.testmod(batch_module) == (0, 1)


def test_the_callers_arrays_are_left_alone():
    mz, intensity = np.array([300.0, 100.0]), np.array([np.nan, 2], np.float32)
    assert SpectrumBatch.from_arrays([mz], [intensity], 500).mz.tolist() == [100]
    assert mz[0] == 300 and np.isnan(intensity[0])


@pytest.mark.parametrize(
    ("given", "charges"),
    [(None, [(), ()]), (2, [(2,), (2,)]), ([0, (2, 3)], [(), (2, 3)]), (np.array([np.nan, 3]), [(), (3,)])],
)
def test_charges(given, charges):
    assert SpectrumBatch.from_arrays(MZ, INTENSITY, PRECURSOR_MZ, given).charges.tolist() == charges


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MZ, INTENSITY, [1.0]), "precursor_mz has 1 values for 2 spectra"),
        ((MZ, INTENSITY[::-1], PRECURSOR_MZ), "spectrum 0: has 4 m/z values but 3"),
        ((MZ[0], INTENSITY[0], 500.0), "spectrum 0: .*one list of numbers each"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        SpectrumBatch.from_arrays(*arguments)


@pytest.mark.parametrize(
    "which",
    [0, -1, slice(1, None), slice(0, 0), slice(None, None, -1), [1, 1, 0], [], np.array([False, True])],
)
def test_selection(batch, which):
    rows = np.atleast_1d(np.arange(2)[which]).tolist()
    part = batch[which]
    assert part.spectrum_index.tolist() == rows
    assert [part.peaks(i)[0].tolist() for i in range(len(part))] == [MZ[row] for row in rows]
    assert [part.peaks(i)[1].tolist() for i in range(len(part))] == [INTENSITY[row] for row in rows]
    assert part.precursor_mz.tolist() == [PRECURSOR_MZ[row] for row in rows]
    assert part.offsets[0] == 0 and part.offsets[-1] == len(part.intensity)


def test_index_past_the_end(batch):
    with pytest.raises(IndexError):
        batch[2]


def test_concatenate(batch):
    assert_is_sample(SpectrumBatch.concatenate([batch[:0], *batch]))
    assert SpectrumBatch.concatenate([]).offsets.tolist() == [0]
