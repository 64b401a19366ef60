import errno
import os
import subprocess
import sys
import warnings
from importlib import import_module

import pytest

from gpusearch import InputWarning, numba_cache
from gpusearch.backends.cuda.compiler import cache_path, remember
from gpusearch.cache_folder import private_temporary_folder

KERNEL = """
from gpusearch.compiled import jit

@jit
def first(record):
    return record[0]
"""
RECORD = "from typing import NamedTuple\nclass {name}(NamedTuple):\n    value: int\n"


def run(folder, module, name):
    """Return the result, and whether it came from the cache."""
    for old in folder.glob("records*.py"):
        old.unlink()
    (folder / f"{module}.py").write_text(RECORD.format(name=name))
    code = (
        f"import sys; sys.path.insert(0, {str(folder)!r}); from kernel import first; import {module}; "
        f"print(first({module}.{name}(7)), len(first.stats.cache_hits))"
    )
    done = subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(("module", "name"), [("records", "Renamed"), ("records_moved", "Record")])
def test_a_cache_from_before_a_class_was_renamed_or_moved_is_replaced(tmp_path, module, name):
    (tmp_path / "kernel.py").write_text(KERNEL)
    assert run(tmp_path, "records", "Record") == ["7", "0"]
    assert run(tmp_path, module, name) == ["7", "0"]
    assert run(tmp_path, module, name) == ["7", "1"]


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """Return a function that loads a kernel anew, where only the temporary folder can be written to.

    Files stand where the folders should be, since permissions do not stop root.
    """
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "tmp").mkdir(mode=0o700)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        sys.modules.pop("kernel", None)
        numba_cache._tell.cache_clear()
        numba_cache._temporary_cache_folder.cache_clear()

    def load():
        forget()
        return import_module("kernel").first

    yield load
    forget()


def test_a_read_only_install_compiles_once_and_says_where_the_code_is_kept(read_only, tmp_path):
    with pytest.warns(InputWarning, match=f"is kept in {tmp_path}/tmp/gpusearch-cache-.*NUMBA_CACHE_DIR"):
        assert read_only()((7,)) == 7
    with warnings.catch_warnings(action="error"):
        again = read_only()
        assert again((7,)) == 7 and again.stats.cache_hits
    assert cache_path("a kernel").is_relative_to(private_temporary_folder())


@pytest.mark.parametrize("danger", ["open to all", "a link", "another user's", "in an unguarded folder"])
def test_a_folder_that_others_could_fill_is_not_used(read_only, tmp_path, monkeypatch, danger):
    if danger == "another user's":
        monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    folder = tmp_path / "tmp" / f"gpusearch-cache-{os.getuid()}"
    if danger == "a link":
        folder.symlink_to(tmp_path)
    else:
        folder.mkdir(mode=0o700)
    if danger in ("open to all", "in an unguarded folder"):
        (folder if danger == "open to all" else folder.parent).chmod(0o777)
    with pytest.warns(InputWarning, match="every run compiles it again; set NUMBA_CACHE_DIR"):
        assert read_only()((7,)) == 7
    with pytest.warns(InputWarning, match="every run compiles it again; set XDG_CACHE_HOME"):
        remember(cache_path("a kernel"), b"code")
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_full_disk_does_not_stop_the_job(read_only, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "__pycache__").unlink()
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    with pytest.warns(InputWarning, match="cannot be saved .No space left"):
        assert read_only()((7,)) == 7
