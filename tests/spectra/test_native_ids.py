"""A spectrum keeps its scan number, its native id and its ion mobility."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pyteomics import mgf

import gpusearch as gs
from gpusearch.spectra.native_ids import native_id_format

THERMO = "controllerType=0 controllerNumber=1 scan=17"
SCIEX = "sample=1 period=1 cycle=942 experiment=2"
WATERS = "function=2 process=0 scan=17"
TIMSTOF = "merged=17 frame=3 scanStart=311 scanEnd=329"


def written(tmp_path, *headers):
    path = tmp_path / "run.mgf"
    path.write_text("".join(f"BEGIN IONS\n{lines}\nPEPMASS=500.2\n175.1 9\nEND IONS\n" for lines in headers))
    return str(path)


def as_file_and_as_dictionaries(path):
    with mgf.MGF(path) as spectra:
        return gs.read_spectra(path), gs.read_spectra(list(spectra))


@pytest.mark.parametrize(
    "lines",
    [
        *("SCANS=17", "SCANS=0017", "SCANS=17-19", "SCANS=17,25", "SCANS=17.0", "SCANS=F2:17", "scans=17"),
        *("SCANS[0]=17\nSCANS[1]=40", "SCANS=MS: 16/20 MSMS: 17/21", f"SCANS={THERMO}", "SCAN=17"),
        *("RAWSCANS=sn17", "RAWSCANS=sn3\nSCANS=17"),
    ],
)
def test_scans_line_overrides_a_title_that_counts(tmp_path, lines):
    for batch in as_file_and_as_dictionaries(written(tmp_path, f"TITLE=1\n{lines}", "TITLE=next")):
        assert batch.scan.tolist() == [17, -1]
        assert batch.spectrum_id.tolist() == ["1", "next"]


@pytest.mark.parametrize(
    ("title", "scan", "native_id"),
    [
        (THERMO, 17, THERMO),
        (f'run.17.17.2 File:"scan 4.raw", NativeID:"{THERMO}"', 17, THERMO),
        (f'run.1.1.2 File:"run.wiff", NativeID:"{SCIEX}"', -1, SCIEX),
        ('Locus:1.1.1.942.2 File:"a.wiff"', -1, SCIEX),
        (f"run {WATERS}", 17, WATERS),
        ("scanId=17", 17, "scanId=17"),
        (TIMSTOF, 17, TIMSTOF),
        ("frame=3 scan=311", -1, "frame=3 scan=311"),
        ("spectrum=17", 17, "spectrum=17"),
        ("index=17", -1, "index=17"),
        ("run.00017.00019.2.dta", 17, ""),
        ("run.1.2.17.17.", 17, ""),
        ("24P.1.1.1.945.2", -1, ""),
        ("4: Scan 17 (rt=3.2)", 17, ""),
        ("4: Sum of 3 scans in range 17 (rt=3.2) to 21 (rt=3.3)", 17, ""),
        ('File: "a.raw"; SpectrumID: "4"; scans: "17"', 17, ""),
        ("RawFile: a FinneganScanNumber: 17", 17, ""),
        ("17", 17, ""),
        ("Cmpd 636, +MSn(730.3981), 66.9 min", -1, ""),
        ("scan=" + "9" * 30, -1, "scan=" + "9" * 30),
    ],
)
def test_titles(tmp_path, title, scan, native_id):
    batch = gs.read_spectra(written(tmp_path, f"TITLE={title}\nSCANS=-1"))
    assert (batch.scan[0], batch.native_id[0], batch.spectrum_id[0]) == (scan, native_id, title)


def test_kinds_of_native_id():
    ids = [THERMO, SCIEX, WATERS, "scanId=17", TIMSTOF, "frame=3 scan=311", "scan=17", "anything"]
    accessions = [1000768, 1000770, 1000769, 1001508, 1002818, 1002818, 1000776, 1001530]
    assert [native_id_format(one)[0] for one in ids] == [f"MS:{number}" for number in accessions]


def test_first_of_several_times_counts(tmp_path):
    for batch in as_file_and_as_dictionaries(written(tmp_path, "RTINSECONDS[0]=12.5\nRTINSECONDS[1]=99")):
        assert batch.retention_time.tolist() == [12.5]


def test_mobility_of_a_peak_list(tmp_path):
    headers = ("ION_MOBILITY=500.2 1046 1.25", "TITLE=Cmpd 1, 1/K0=0.85, 2 min", "FAIMS_CV=-45")
    for batch in as_file_and_as_dictionaries(written(tmp_path, *headers)):
        np.testing.assert_array_equal(batch.ion_mobility, [1.25, 0.85, np.nan])
        np.testing.assert_array_equal(batch.faims_voltage, [np.nan, np.nan, -45])


def test_batch_that_was_pickled_without_these_fields(tmp_path):
    batch = gs.read_spectra(written(tmp_path, "SCANS=17"))
    for name in ("scan", "native_id", "ion_mobility", "faims_voltage"):
        del vars(batch)[name]
    loaded = pickle.loads(pickle.dumps(batch))[:1]
    assert (loaded.scan.tolist(), loaded.native_id.tolist()) == ([-1], [""])


def test_scan_and_mobility_reach_the_results(sample):
    spectra = sample.spectra(sample.peptides(3))
    plain = sample.search(spectra, refit=False).spectra
    assert plain.scan.tolist() == [1, 2, 3]
    assert not {"ion_mobility", "faims_voltage", "native_id"} & set(plain)
    stated = {
        "scan": [15601, 15608, 15615],
        "ion_mobility": [0.8, 0.9, 1.0],
        "faims_voltage": [-45, -60, -45],
    }
    described = replace(spectra, **{name: np.array(values) for name, values in stated.items()})
    assert sample.search(described, refit=False).spectra[list(stated)].to_dict("list") == stated
