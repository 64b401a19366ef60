import subprocess
import sys

import pytest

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
