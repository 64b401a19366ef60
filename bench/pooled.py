"""Spectra pooled into one plain MGF file, which every engine reads. docs/data.md describes the sets."""

import sys
from pathlib import Path
from random import Random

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


def different_speed_sets(count: int) -> list[Path]:
    """Return copies of the speed set in which precursor masses, intensities and titles all differ."""
    paths = [work_path(f"speed-different-{number}.mgf") for number in range(count)]
    for number, path in enumerate(paths):
        if not path.exists():
            random = Random(number)
            with speed_set().open() as source, path.open("w") as copy:
                copy.writelines(_jittered(line, number, random) for line in source)
    return paths


def _jittered(line: str, number: int, random: Random) -> str:
    if line.startswith("TITLE="):
        return f"TITLE=file{number}.{line[6:]}"
    if line.startswith("PEPMASS="):
        return f"PEPMASS={float(line[8:].split()[0]) * random.gauss(1, 1e-6):.6f}\n"
    if line[0].isdigit():
        mz, intensity = line.split()[:2]
        return f"{mz} {float(intensity) * (0.6 + 0.8 * random.random()):.5g}\n"
    return line
