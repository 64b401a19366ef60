"""The time and memory of `gpusearch quantify`: python -m bench.quantities_scale [flashlfq] [runs]

`flashlfq` uses the folders that `python -m bench.quantities peers` leaves.
"""

import resource
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from bench import simulated_experiment as simulated
from bench.common import GPUSEARCH, timed, work_path
from bench.quantity_peers import flashlfq_command
from gpusearch.results.tables import read_tsv, write_tsv

PROTEINS, GRADIENT_S, NOISE_PEAKS = 6000, 3600, 500
DISTINCT_RUNS = 5  # the others repeat them under new names


def cpu_seconds_and_mb(*command: object) -> tuple[float, int]:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_mb = timed(*command).peak_mb
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak_mb


def quantify(results: Path) -> tuple[float, int]:
    return cpu_seconds_and_mb(*GPUSEARCH, "quantify", results, "--threads", 1)


def beside_flashlfq() -> None:
    for name in ("qe_slice", "bsa"):
        folder = work_path(f"quantities-{name}")
        psms = read_tsv(folder / "out/psms.tsv")
        command = flashlfq_command(psms, list(map(Path, psms.file.unique())), folder)
        ours, theirs = np.min(
            [(quantify(folder / "out")[0], cpu_seconds_and_mb(*command)[0]) for _ in range(3)], 0
        )
        print(f"{name}: {ours:.1f} CPU s; FlashLFQ {theirs:.1f} s")


def write_distinct_runs(folder: Path) -> None:
    random = np.random.default_rng(0)
    _, analytes = simulated.digest(random, PROTEINS, GRADIENT_S, length=600)
    tables = []
    for number in range(DISTINCT_RUNS):
        own = simulated.injected(random, analytes, lambda _: random.lognormal(0, 0.2))
        path = simulated.simulate_lcms(random, own, NOISE_PEAKS).write_mzml(folder / f"{number}.mzML")
        tables.append(simulated.accepted_psms(path, own))
    simulated.finished_search(tables).write(folder / "distinct")


def write_repeated_runs(folder: Path, count: int) -> Path:
    results = folder / f"repeated{count}"
    shutil.rmtree(results, ignore_errors=True)
    shutil.copytree(folder / "distinct", results)
    copies = range(count // DISTINCT_RUNS)
    for name in ("psms.tsv", "runs.tsv"):
        table = read_tsv(results / name)
        stems = str(results) + "/" + table.file.map(lambda file: Path(file).stem)
        write_tsv((table.assign(file=stems + f"-{copy}.mzML") for copy in copies), results / name)
    for copy in copies:
        for number in range(DISTINCT_RUNS):
            (results / f"{number}-{copy}.mzML").symlink_to(folder / f"{number}.mzML")
    return results


def many_runs() -> None:
    folder = work_path("quantities-scale")
    # Another process prepares the files, since a child's peak memory starts at its parent's.
    with ProcessPoolExecutor(1) as pool:
        if not (folder / "distinct").exists():
            folder.mkdir(exist_ok=True)
            pool.submit(write_distinct_runs, folder).result()
        for count in (25, 100):
            results = pool.submit(write_repeated_runs, folder, count).result()
            seconds, peak_mb = quantify(results)
            runs = pd.read_csv(results / "runs.tsv", sep="\t")
            print(
                f"{count} simulated runs: {seconds:.0f} CPU s, {peak_mb} MB; {runs.psms.sum():,} PSMs, "
                f"{runs.quantified_precursors.sum():,} peaks, {runs.transferred_precursors.sum():,} transfers"
            )


if __name__ == "__main__":
    parts = {"flashlfq": beside_flashlfq, "runs": many_runs}
    for part in sys.argv[1:] or parts:
        parts[part]()
