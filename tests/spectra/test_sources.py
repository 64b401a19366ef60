import gzip

import numpy as np
import pytest
from pyteomics import mgf, ms2, mzxml
from pyteomics.auxiliary import unitfloat

from bench.sample_files import FASTA, PEFF, SPECTRA, TEXTS, assert_is_sample, saved
from gpusearch.errors import InputError, InputWarning
from gpusearch.spectra.read import expand_sources, read_spectra, stream_spectra


def test_folders_and_files_of_one_name(tmp_path):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        saved(tmp_path / folder, TEXTS["mgf"], "run.mgf")
    saved(tmp_path / "a", gzip.compress(TEXTS["mzML"].encode()), "first.MZML.gz")
    saved(tmp_path / "a", "notes", "notes.txt")
    saved(tmp_path / "a", b"\0\5", "._run.mgf")
    batch = read_spectra([tmp_path / "a", str(tmp_path / "b/run.mgf")])
    files = [str(tmp_path / name) for name in ("a/first.MZML.gz", "a/run.mgf", "b/run.mgf")]
    assert batch.file[::2].tolist() == files
    assert batch.spectrum_index.tolist() == [0, 1] * 3


def test_a_file_given_twice_counts_once(tmp_path):
    path = saved(tmp_path, TEXTS["mgf"], "run.mgf")
    with pytest.warns(InputWarning, match="given twice"):
        assert_is_sample(read_spectra([path, f"{tmp_path}/./run.mgf"]))


def test_batches_of_a_stream(tmp_path):
    path = saved(tmp_path, TEXTS["mgf"] * 4)
    for source in (path, read_spectra(path)):
        indices = [batch.spectrum_index.tolist() for batch in stream_spectra(source, batch_size=3)]
        assert indices == [[0, 1, 2], [3, 4, 5], [6, 7]]


def test_every_file_is_looked_for_before_one_is_read(tmp_path):
    with pytest.raises(InputError, match=r"absent\.mgf: no such file"):
        expand_sources([saved(tmp_path, TEXTS["mgf"]), tmp_path / "absent.mgf"])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mgf", "", "empty"),
        ("a.mgf", gzip.compress(b" \n"), "empty"),
        ("a.mgf", FASTA, "FASTA file of sequences"),
        ("a.mgf", PEFF, "PEFF file of sequences"),
        ("a.mzML", "<html></html>", "neither mzML nor mzXML"),
        ("a.txt", "peptide,score\n", "is not mzML, .* starts with 'peptide,score'"),
        ("a.msalign", "BEGIN IONS\nPRECURSOR_MASS=11299.4\n100 1 1\nEND IONS\n", "gpusearch topdown"),
        ("a.RAW", b"\0\1", "neither a Thermo raw file"),
        ("a.mzMLb", b"\x89HDF\r\n\x1a\n", "damaged or cut off"),
        ("a.wiff", b"\xd0\xcf", "msconvert"),
    ],
)
def test_what_is_not_spectra(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_spectra(saved(tmp_path, content, name))


def test_folders_without_spectra(tmp_path):
    with pytest.raises(InputError, match="holds no mzML"):
        read_spectra(tmp_path)
    (tmp_path / "run.d").mkdir()
    for source in (tmp_path, f"{tmp_path}/run.d/"):
        with pytest.raises(InputError, match=r"run\.d/?: .*msconvert"):
            read_spectra(source)


@pytest.mark.parametrize(("name", "module"), [("mgf", mgf), ("ms2", ms2), ("mzXML", mzxml)])
def test_pyteomics_readers(tmp_path, name, module):
    with module.read(str(saved(tmp_path, TEXTS[name]))) as reader:
        batch = read_spectra(reader)
    assert_is_sample(batch)
    assert batch.retention_time.tolist() == [60, 120]
    assert batch.spectrum_id.tolist() == ["scan=1", "scan=2"]


def mzml_dict(number, mz, intensity, precursor_mz, charge):
    ion = {"selected ion m/z": precursor_mz, "charge state": charge}
    precursor = {
        "selectedIonList": {"selectedIon": [ion]},
        "activation": {"electron transfer dissociation": ""},
    }
    return {
        "id": f"scan={number}",
        "ms level": 2,
        "scanList": {"scan": [{"scan start time": unitfloat(60, ("minute", "second")[number - 1])}]},
        "precursorList": {"precursor": [precursor]},
        "m/z array": np.array(mz),
        "intensity array": np.array(intensity),
    }


def test_mzml_dictionaries():
    batch = read_spectra([{"ms level": 1}, *(mzml_dict(*spectrum) for spectrum in SPECTRA)])
    assert_is_sample(batch)
    assert (batch.retention_time.tolist(), batch.fragmentation[0]) == ([3600, 60], "etd")
    assert read_spectra([mzml_dict(*SPECTRA[1]), batch]).precursor_mz.tolist() == [612.5, 445.25, 612.5]


def test_other_objects():
    with pytest.raises(InputError, match="dictionary 0: needs the keys"):
        read_spectra({"mz": [1]})
    with pytest.raises(InputError, match="from_arrays"):
        read_spectra(np.ones(3))


def test_raw_files_beside_converted_ones(tmp_path):
    saved(tmp_path, TEXTS["mzML"], "a.mzML")
    for name in ("a.raw", "b.raw"):
        saved(tmp_path, b"\0\1", name)
    with pytest.warns(InputWarning, match=r"b\.raw: is not read, .* name it to read it$"):
        assert_is_sample(read_spectra(tmp_path))
