"""The pooled spectra that are timed, as the peers' README names them."""

import sys
from pathlib import Path

from bench.common import DATA, SHARED, timed, work_path

HUMAN_RUNS = sorted((DATA / "runs").glob("human-*.mzML.gz"))
LABELLED = [DATA / f"labelled/{name}_hcd.mgf.gz" for name in ("human_qeplus", "human_pepnet", "hela_blib")]


def human_hcd() -> Path:
    return _pooled("human-hcd.mgf", *HUMAN_RUNS)


def speed_set(repeats: int = 11) -> Path:
    return _pooled(f"speed-{repeats}.mgf", "--repeat", repeats, *HUMAN_RUNS, *LABELLED)


def _pooled(name: str, *arguments: object) -> Path:
    if not (path := work_path(name)).exists():
        timed(sys.executable, SHARED / "peers/to_mgf.py", path, *arguments)
    return path
