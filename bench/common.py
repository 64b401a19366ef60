"""Paths, and a timer for whole processes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
WORK = Path(os.environ.get("GPUSEARCH_BENCH_DIR", Path(tempfile.gettempdir()) / "gpusearch-bench"))
PEER_PYTHON = os.environ.get("GPUSEARCH_PEER_PYTHON", sys.executable)  # a Python that has sagepy
GPUSEARCH = [sys.executable, "-m", "gpusearch"]


class Cost(NamedTuple):
    seconds: float
    peak_mb: int
    output: str


def work_path(name: str) -> Path:
    WORK.mkdir(parents=True, exist_ok=True)
    return WORK / name


def timed(*command: object, env: dict[str, str] | None = None) -> Cost:
    """Run a command to its end, and return its wall time, its peak memory and what it printed.

    Linux starts a child's peak memory at its parent's, so measure before this process has grown.
    """
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command], stdout=output, stderr=errors, env=os.environ | (env or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if status:
            raise SystemExit(f"{command} failed:\n{errors.read()[-2000:]}")
        return Cost(seconds, usage.ru_maxrss // 1024, output.read())
