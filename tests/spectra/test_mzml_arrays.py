"""The compressions of mzML beyond zlib, and mzMLb."""

import gzip
import struct
import zlib

import h5py
import numpy as np
import pyarrow as pa
import pytest

import gpusearch as gs
from bench.sample_files import MZ, SPECTRA, assert_is_sample, mzml, mzml_array, mzml_spectrum, saved, term
from gpusearch import limits

FLOAT64 = 1000523


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def shuffled(values):
    data = values.tobytes()
    return b"".join(data[byte :: values.itemsize] for byte in range(values.itemsize))


def dictionary(values, index_type="u1"):
    distinct, indices = np.unique(values, return_inverse=True)
    header = struct.pack("<QQ", 16 + distinct.nbytes, len(distinct))
    return header + shuffled(distinct) + shuffled(indices.astype(index_type))


def delta_residuals(values):
    return np.concatenate([values[:1], values[0] + np.diff(values)])


def linear_residuals(values):
    return np.concatenate([values[:2], values[1] + np.diff(values, 2)])


ENCODERS = {
    1003780: lambda values: zstd(values.tobytes()),
    1003781: lambda values: zstd(shuffled(values)),
    1003782: lambda values: zstd(dictionary(values)),
    1003088: lambda values: zlib.compress(values.tobytes()),
    1003089: lambda values: zlib.compress(delta_residuals(values).tobytes()),
    1003090: lambda values: zlib.compress(linear_residuals(values).tobytes()),
}


def with_arrays(array):
    """`array` takes the term of an array's kind and its values, and returns its XML."""
    return mzml(
        *(
            mzml_spectrum(*one, arrays=array(1000514, np.array(one[1])) + array(1000515, np.array(one[2])))
            for one in SPECTRA
        )
    )


def one_spectrum(tmp_path, data, *terms):
    arrays = mzml_array(1000514, data, *terms) + mzml_array(1000515, data, *terms)
    return gs.read_spectra(saved(tmp_path, mzml(mzml_spectrum(*SPECTRA[0], arrays=arrays))))


@pytest.mark.parametrize("compression", ENCODERS)
def test_compressions(tmp_path, compression):
    text = with_arrays(
        lambda kind, values: mzml_array(kind, ENCODERS[compression](values), FLOAT64, compression)
    )
    assert_is_sample(gs.read_spectra(saved(tmp_path, text)))


@pytest.mark.parametrize(("count", "index_type"), [(255, "u1"), (256, "u1"), (256, "<u2"), (257, "<u2")])
def test_width_of_dictionary_indices(tmp_path, count, index_type):
    values = 100.0 + np.arange(count)
    batch = one_spectrum(tmp_path, zstd(dictionary(values, index_type)), FLOAT64, 1003782)
    assert batch.mz.tolist() == values.tolist()


def test_numpress_under_zstd(tmp_path):
    data = struct.pack(">d", 100.0) + struct.pack("<II", 14725, 17525)
    assert one_spectrum(tmp_path, zstd(data), FLOAT64, 1003783).mz.tolist() == [147.25, 175.25]


@pytest.mark.parametrize(
    ("data", "compression", "cause"),
    [
        (bytes(16), 1003780, "not valid zstd"),
        (zstd(np.arange(99.0).tobytes())[:-9], 1003780, "cut off"),
        (zstd(bytes(16 * limits.MAX_PEAKS + 8)), 1003780, "more than the limit"),
        (zstd(dictionary(np.array(MZ[0])) + b"\x09"), 1003782, "damaged dictionary"),
    ],
)
def test_damaged_zstd(tmp_path, data, compression, cause):
    with pytest.raises(gs.InputError, match=f"input: spectrum 'scan=1': .*{cause}"):
        one_spectrum(tmp_path, data, FLOAT64, compression)


def mzmlb(path, encode=np.asarray, compression=1000576, missing=0):
    stored = []

    def external(kind, values):
        place = term(1002841, "peaks") + term(1002842, len(stored)) + term(1002843, len(values))
        stored.extend(encode(values))
        return mzml_array(kind, b"", FLOAT64, compression).replace("<binary>", f"{place}<binary>")

    with h5py.File(path, "w") as file:
        file["mzML"] = np.frombuffer(with_arrays(external).encode() + bytes(9), np.int8)
        file.create_dataset("peaks", data=stored[: len(stored) - missing], compression="gzip")
    return path


def test_mzmlb(tmp_path):
    plain = mzmlb(tmp_path / "plain")
    packed = saved(tmp_path, gzip.compress(plain.read_bytes()))
    for path in (plain, packed, mzmlb(tmp_path / "predicted", linear_residuals, 1003090)):
        assert_is_sample(gs.read_spectra(path))


def test_numpress_in_mzmlb(tmp_path):
    data = struct.pack(">d", 100.0) + struct.pack("<II", 14725, 17525)
    place = f'encodedLength="16">{term(1002841, "peaks")}{term(1002842, 0)}{term(1002843, 2)}'
    arrays = "".join(mzml_array(kind, b"", FLOAT64, 1002312) for kind in (1000514, 1000515))
    text = mzml(
        mzml_spectrum(*SPECTRA[0], arrays=arrays.replace("<binaryDataArray>", f"<binaryDataArray {place}"))
    )
    with h5py.File(tmp_path / "run", "w") as file:
        file["mzML"], file["peaks"] = np.frombuffer(text.encode(), np.int8), np.frombuffer(data, "V1")
    assert gs.read_spectra(tmp_path / "run").mz.tolist() == [147.25, 175.25]


def test_damaged_mzmlb(tmp_path):
    with pytest.raises(gs.InputError, match="short: spectrum 'scan=2': a peak array is cut off"):
        gs.read_spectra(mzmlb(tmp_path / "short", missing=1))
    with pytest.raises(gs.InputError, match="input: the HDF5 file is damaged or cut off"):
        gs.read_spectra(saved(tmp_path, mzmlb(tmp_path / "whole").read_bytes()[:-99]))


def test_mzmlb_reads_no_other_file(tmp_path):
    with h5py.File(tmp_path / "linking", "w") as file:
        file["mzML"] = h5py.ExternalLink(str(mzmlb(tmp_path / "other")), "mzML")
    with pytest.raises(gs.InputError, match="linking: is HDF5, but not mzMLb"):
        gs.read_spectra(tmp_path / "linking")


def test_real_mzmlb_equals_its_mzml(shared):
    ours, plain = (gs.read_spectra(shared / f"data/vendor/small.{kind}.gz") for kind in ("mzMLb", "mzML"))
    assert ours.native_id.tolist() == plain.native_id.tolist()
    np.testing.assert_allclose(ours.mz, plain.mz)
    assert ours.survey.scan_count.min() > 0
