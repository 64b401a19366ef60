from pathlib import Path

import numpy as np
import pytest

from gpusearch.errors import InputError
from gpusearch.results.settings_file import read_settings, write_settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_settings_come_back_however_they_were_saved(tmp_path, encoding, newline):
    path = tmp_path / "settings.toml"
    write_settings(path, "search", {"db": (Path('é "a".fa'),), "fdr": np.float64(0.01), "model": None})
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    assert read_settings(path, "search") == {"db": ['é "a".fa'], "fdr": 0.01}


def test_a_file_written_by_hand(tmp_path):
    (tmp_path / "a.toml").write_text('precursor-tol = "5ppm"')
    assert read_settings(tmp_path / "a.toml", "search") == {"precursor_tol": "5ppm"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fdr = 1\nx = 20ppm", "line 2"),
        ("format_version = 3", "newer gpusearch"),
        ("format_version = 'x'", "not a version"),
        ("job = 'denovo'", "for 'denovo'"),
        ("max-mods = 1\nmax_mods = 2", "twice"),
        ('db = "C:\\Users\\x"', "single quotes"),
    ],
)
def test_bad_files(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml.*{cause}"):
        read_settings(tmp_path / "a.toml", "search")


@pytest.mark.parametrize(
    ("version", "expected"), [(1, {"peptides_per_spectrum": 1, "fixed_mods": ["C+57.021464"]}), (2, {})]
)
def test_format_1_keeps_the_defaults_of_its_release(tmp_path, version, expected):
    (tmp_path / "a.toml").write_text(f"format_version = {version}")
    assert read_settings(tmp_path / "a.toml", "search") == expected
