"""Thermo's raw files: real ones through mzLib, and made-up tables for the methods that those lack."""

import gzip

import numpy as np
import pytest

import gpusearch as gs
from bench.sample_files import saved
from gpusearch.spectra import binary_formats
from gpusearch.spectra.ms3 import with_ms3_peaks

RAW_MARK = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


@pytest.fixture
def thermo():
    pytest.importorskip("pymzlib", reason="the extra `thermo` is not installed")
    return pytest.importorskip("gpusearch.spectra.thermo")


def test_ethcd_method_gives_the_spectra_of_its_conversion(thermo, shared):
    from bench.vendor import agrees_with_expected

    raw = gs.read_spectra(shared / "data/vendor/sliced_ethcd.raw.gz")
    converted = gs.read_spectra(shared / "data/vendor/sliced_ethcd.mzML.gz")
    assert agrees_with_expected("sliced_ethcd.raw", raw).tolist() == [True] * 5
    assert raw.native_id.tolist() == converted.native_id.tolist()
    for name in ("mz", "intensity"):
        np.testing.assert_allclose(getattr(raw, name), getattr(converted, name), rtol=1e-7)
    assert len(raw.survey.mz) == 38
    for name in ("window_mz", "mz", "intensity"):
        np.testing.assert_allclose(getattr(raw.survey, name), getattr(converted.survey, name), rtol=1e-6)


def test_file_that_is_cut_short(thermo, shared, tmp_path):
    whole = gzip.decompress((shared / "data/vendor/sliced_ethcd.raw.gz").read_bytes())
    with pytest.raises(gs.InputError, match=r"^\S+input: Thermo's reader failed .* cut off[^\n]*$"):
        gs.read_spectra(saved(tmp_path, whole[: len(whole) // 2]))


def test_missing_extra_is_told_before_anything_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(binary_formats, "find_spec", lambda name: None)
    with pytest.raises(gs.InputError, match=r'a\.raw: is a Thermo raw file; .*pip install "\.\[thermo\]"'):
        gs.read_spectra([saved(tmp_path, "not spectra"), saved(tmp_path, RAW_MARK, "a.raw")])


def row(scan, level, scan_filter, **cells):
    return {
        **{"one_based_scan_number": scan, "ms_order": level, "retention_time": 1.5, "polarity": "Positive"},
        **{"scan_window_lower_mz": 100, "scan_window_upper_mz": 2000, "scan_filter": scan_filter},
        **{"native_id": f"scan={scan}", "isolation_mz": "", "isolation_width": 2},
        **{"selected_ion_charge_state_guess": "", "selected_ion_monoisotopic_guess_mz": ""},
        **{"mz": "126.1277;500.25", "intensity": f"{scan};1E+05"},
    } | cells


def scans(thermo, *rows):
    lines = ["\t".join(map(str, cells)) + "\n" for cells in (rows[0], *(one.values() for one in rows))]
    return list(thermo.scans_of_table(lines, "a.raw", ms1=True))


@pytest.mark.parametrize(
    ("target", "moved", "monoisotopic", "precursor_mz", "target_mz"),
    [
        ("797.1675", 797.104, 796.7652, 796.7652, 797.1675),
        ("797.1675", 797.104, "", 797.1675, 797.1675),
        ("797.17", 797.16748, "", 797.16748, 797.16748),
        ("797.1675", 797.104, 650.3, 797.1675, 797.1675),
    ],
)
def test_precursor(thermo, target, moved, monoisotopic, precursor_mz, target_mz):
    cells = {"isolation_mz": moved, "selected_ion_monoisotopic_guess_mz": monoisotopic}
    (record,) = scans(
        thermo, row(2, 2, f"FTMS + c NSI d Full ms2 {target}@hcd30.00 [100.00-900.00]", **cells)
    )
    assert (record.precursor_mz, record.window_mz) == (precursor_mz, (target_mz - 1, target_mz + 1))


def test_faims_and_ms3(thermo):
    survey, first, second = with_ms3_peaks(
        scans(
            thermo,
            row(1, 1, "FTMS + p NSI cv=-45.00 Full ms [400.00-1600.00]"),
            row(2, 2, "ITMS + p NSI cv=-45.00 r d Full ms2 600.3000@cid35.00 [160.00-1200.00]"),
            row(
                3, 2, "ITMS + c NSI cv=-45.00 r d sa Full ms2 700.4000@etd50.00 700.4000@cid20.00 [190-1400]"
            ),
            row(4, 3, "FTMS + c NSI sps d Full ms3 600.3000@cid35.00 700.4000@hcd55.00 [100.00-500.00]"),
        ),
        "a.raw",
    )
    assert [scan.faims_voltage for scan in (survey, first, second)] == [-45] * 3
    assert [scan.is_profile for scan in (survey, first, second)] == [False, True, False]
    assert (first.fragmentation, second.fragmentation) == ("cid", "etd")
    assert (first.ms3_peaks.tolist(), second.ms3_peaks.size) == ([[126.1277], [4]], 0)
