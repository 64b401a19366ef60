"""Spectra pooled into one plain MGF file, which every engine reads. docs/data.md describes the sets."""

import sys
from pathlib import Path

from bench.common import DATA, SHARED, timed, work_path

HUMAN_RUNS = sorted((DATA / "runs").glob("human-*.mzML.gz"))
LABELLED = [DATA / f"labelled/{name}_hcd.mgf.gz" for name in ("human_qeplus", "human_pepnet", "hela_blib")]


def human_hcd() -> Path:
    return pooled_mgf("human-hcd.mgf", *HUMAN_RUNS)


def speed_set(repeats: int = 11) -> Path:
    return pooled_mgf(f"speed-{repeats}.mgf", "--repeat", repeats, *HUMAN_RUNS, *LABELLED)


def pooled_mgf(name: str, *arguments: object) -> Path:
    """Return the file that to_mgf.py writes from these arguments. Its titles count the spectra from 1."""
    if not (path := work_path(name)).exists():
        timed(sys.executable, SHARED / "peers/to_mgf.py", path, *arguments)
    return path
