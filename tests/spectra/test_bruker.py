"""The folders of a timsTOF. Methods that the real ones lack are made by editing their tables."""

import sqlite3
import tarfile
from contextlib import closing

import numpy as np
import pytest

import gpusearch as gs
from gpusearch.spectra import binary_formats
from gpusearch.spectra.read import stream_survey_scans


@pytest.fixture
def unpacked(shared, tmp_path):
    pytest.importorskip("opentimstdf", reason="the extra `bruker` is not installed")

    def unpack(name, *statements):
        folder = tmp_path / f"{name}.d"
        folder.mkdir()
        with tarfile.open(shared / f"data/vendor/{name}.d.tar.gz") as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                (folder / member.name.rpartition("/")[2]).write_bytes(archive.extractfile(member).read())
        with closing(sqlite3.connect(folder / "analysis.tdf")) as tables:
            tables.executescript(";".join(statements))
        return folder

    return unpack


def test_precursor_is_summed_over_its_frames(unpacked):
    folder = unpacked("ddaPASEF")
    for source in (folder, folder / "analysis.tdf", folder.parent):
        batch = gs.read_spectra(source)
        assert (batch.native_id.tolist(), batch.scan.tolist()) == (["frame=31 scan=225"], [1])
    assert (batch.precursor_mz[0], batch.charges[0]) == (pytest.approx(1221.9937), (1,))
    assert batch.peak_count[0] == 404 > len(batch.mz)
    # The sample is a tuning mix. This ion's 1/K0 is 1.38 or 1.39, and its m/z is 1221.9906.
    assert batch.ion_mobility[0] == pytest.approx(1.385, abs=0.02)
    assert batch.survey.mz[batch.survey.intensity.argmax()] == pytest.approx(1221.9906, rel=5e-6)
    assert sum(1 for _ in stream_survey_scans(str(folder))) == 50


def test_dia_gives_a_spectrum_for_each_window(unpacked):
    batch = gs.read_spectra(unpacked("diaPASEF"))
    assert batch.precursor_mz.tolist() == [813, 413, 838, 438, 863, 463, 888, 488]
    assert batch.survey.window_mz[0].tolist() == [800, 826]
    assert batch.survey.scan_count.tolist() == [1] * 8
    assert (batch.ion_mobility[::2] > batch.ion_mobility[1::2]).all()


@pytest.mark.parametrize(
    "statements",
    [
        [
            "INSERT INTO PrmTargets VALUES (7, 'x', 4, 1.38, 1221.99, 1, '')",
            "INSERT INTO PrmFrameMsMsInfo VALUES (31, 225, 250, 1222.5, 3, 50, 7)",
        ],
        ["INSERT INTO FrameMsMsInfo VALUES (31, 30, 1221.99, 3, 1, 50)"],
    ],
    ids=["PRM", "without PASEF"],
)
def test_other_methods(unpacked, statements):
    batch = gs.read_spectra(unpacked("ddaPASEF", "DELETE FROM PasefFrameMsMsInfo", *statements))
    assert (batch.precursor_mz.tolist(), batch.charges.tolist()) == ([1221.99], [(1,)])
    assert 100 < batch.peak_count[0] < 404


def test_precursor_without_an_isotope_pattern(unpacked):
    batch = gs.read_spectra(
        unpacked("ddaPASEF", "UPDATE Precursors SET MonoisotopicMz = NULL, Charge = NULL")
    )
    assert (np.round(batch.precursor_mz[0], 2), batch.charges[0]) == (1221.99, ())


def test_folder_that_is_cut_short(unpacked):
    with pytest.raises(gs.InputError, match=r"hela6\.d: its analysis\.tdf_bin is cut off"):
        gs.read_spectra(unpacked("hela6"))


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("analysis.tdf", lambda data: data[:9000], "analysis.tdf is damaged"),
        ("analysis.tdf_bin", lambda data: data[:99_000] + bytes(len(data) - 99_000), "frame 31 is damaged"),
    ],
)
def test_damaged_folders(unpacked, name, damage, cause):
    path = unpacked("ddaPASEF") / name
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(gs.InputError, match=f"ddaPASEF.d: .*{cause}"):
        gs.read_spectra(path.parent, ms1=False)


def test_missing_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(binary_formats, "find_spec", lambda name: None)
    (tmp_path / "analysis.tdf").touch()
    with pytest.raises(gs.InputError, match=r'pip install "\.\[bruker\]"'):
        gs.read_spectra(tmp_path)
