import os
import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_damaged_files_are_read_or_refused(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "bench.fuzz", "--cases", "720", "--seed", "1"],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "GPUSEARCH_BENCH_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"\b0 of 720 cases failed", done.stdout)
