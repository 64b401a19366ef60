import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.sample_files import SPECTRA, TEXTS, mzml, mzml_array, mzml_spectrum, saved, term
from gpusearch import limits
from gpusearch.errors import InputError, InputWarning
from gpusearch.spectra import numpress
from gpusearch.spectra.read import read_spectra


@pytest.fixture
def one(tmp_path):
    return lambda **changes: read_spectra(saved(tmp_path, mzml(mzml_spectrum(*SPECTRA[0], **changes))))


@pytest.mark.parametrize(
    ("terms", "fragmentation"),
    [
        ((), ""),
        ((1000133,), "cid"),
        ((1000133, 1000422), "hcd"),
        ((1000598, 1000133), "etd"),
        ((1000598, 1002679), "etd"),
        ((1000598, 1000422), "ethcd"),
        ((1000598, 1002678), "ethcd"),
        ((1002631,), "ethcd"),
        ((1000250,), "ecd"),
    ],
)
def test_fragmentation(one, terms, fragmentation):
    assert one(activation=terms).fragmentation[0] == fragmentation


def test_polarity_and_window(one):
    batch = one(extra=term(1000129))
    assert (batch.problem[0], batch.isolation_width[0]) == ("negative ions", 2.0)


def test_possible_charges(tmp_path):
    text = TEXTS["mzML"].replace(term(1000041, 2), term(1000633, 2) + term(1000633, 4))
    assert read_spectra(saved(tmp_path, text)).charges[0] == (2, 4)


def test_no_ms2(tmp_path):
    with pytest.warns(InputWarning, match="holds no MS2 spectra"):
        assert len(read_spectra(saved(tmp_path, mzml()))) == 0


@pytest.mark.parametrize(
    ("data", "terms", "cause"),
    [
        (bytes(12), (1000523,), "cut off"),
        (bytes(16), (1000523,), "2 m/z values but 0 intensities"),
        (bytes(16), (), "32-bit or 64-bit"),
        (bytes(16), (1000523, 1000574), "not valid zlib"),
        (zlib.compress(bytes(16))[:-3], (1000523, 1000574), "cut off"),
        (zlib.compress(bytes(16 * limits.MAX_PEAKS + 8)), (1000523, 1000574), "more than the limit"),
        (bytes(16), (1002312,), "numpress array is damaged"),
    ],
)
def test_damaged_arrays(one, data, terms, cause):
    with pytest.raises(InputError, match=f"input: spectrum 'scan=1': .*{cause}"):
        one(arrays=mzml_array(1000514, data, *terms))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["mzML", "mzXML"])
def test_entities_are_never_resolved(tmp_path, name, encoding):
    other = saved(tmp_path, "445.25", "other.txt")
    for entity in ('"445.25"', f'SYSTEM "{other.as_uri()}"'):
        text = TEXTS[name].replace("445.25", "&x;").replace("?>", f"?><!DOCTYPE a [<!ENTITY x {entity}>]>")
        with pytest.raises(InputError, match="entities are never resolved"):
            read_spectra(saved(tmp_path, text.encode(encoding)))


def test_limit_on_an_element(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_XML_TAGS", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read_spectra(saved(tmp_path, "<mzML>" + "<a/>" * 2000 + "</mzML>"))


def packed(values):
    """Numpress' coding of whole numbers, in plain Python."""
    digits = ""
    for value in values:
        full = f"{value & 0xFFFFFFFF:08x}"
        if full.startswith("f"):
            rest = full.lstrip("f") or "f"
            digits += f"{16 - len(rest):x}{rest[::-1]}"
        else:
            rest = full.lstrip("0")
            digits += f"{8 - len(rest):x}{rest[::-1]}"
    return bytes.fromhex(digits + "0" * (len(digits) % 2))


def packed_linear(scaled, scale):
    first = np.array(scaled[:2], "<u4").tobytes()
    return struct.pack(">d", scale) + first + packed(np.diff(np.array(scaled, np.int64), 2).tolist())


@given(st.lists(st.integers(0, 2**29), max_size=20))
def test_numpress_round_trip(values):
    assert numpress.pic(packed(values)).tolist() == values
    assert numpress.linear(packed_linear(values, 4.0)).tolist() == [value / 4 for value in values]


def test_numpress_in_a_file(one):
    mz = zlib.compress(packed_linear([400, 802, 1000], 4.0))
    intensity = struct.pack(">d", 1000.0) + struct.pack("<3H", 1000, 2000, 3000)
    batch = one(arrays=mzml_array(1000514, mz, 1002746) + mzml_array(1000515, intensity, 1002314, 1000521))
    assert batch.mz.tolist() == [100, 200.5, 250]
    assert np.allclose(batch.intensity, np.expm1([1, 2, 3]))
