"""Time and memory at scale, at --depth exact. One sub-command for each target; run them on a quiet machine.

python -m bench.genome_scale comet|memory|resume|dask|projection [--megabases 70]

The work folder must hold chrX.fna.gz; docs/data.md says how to get it.
"""

import argparse
import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from bench.common import DATA, GPUSEARCH, PEER_PYTHON, SHARED, Cost, timed, work_path
from bench.pooled import human_hcd, speed_set

SETTINGS = "--depth exact --decoys 1 --precursor-tol 20ppm --fragment-tol 0.02Da --fragmentation hcd"
ION_TRAP = ("--precursor-tol", "3Da", "--fragment-tol", "0.5Da", "--fragmentation", "cid")

_LINE_BASES = 70


def chromosome(megabases: float, times: int = 1) -> Path:
    """Return a FASTA whose one entry is the start of chromosome X, repeated `times` times."""
    if not (source := work_path("chrX.fna.gz")).exists():
        raise SystemExit(f"{source} is missing; docs/data.md says how to get it")
    if not (path := work_path(f"chrX-{megabases:g}x{times}.fna")).exists():
        with path.with_suffix(".part").open("wb") as out:
            out.write(b">X\n")
            for _ in range(times):
                with gzip.open(source) as lines:
                    next(lines)
                    out.writelines(
                        line
                        for _, line in zip(range(int(megabases * 1e6) // _LINE_BASES), lines, strict=False)
                    )
        path.with_suffix(".part").rename(path)
    return path


def command(spectra: Path, *flags: object, output: str = "scale") -> list[str]:
    shutil.rmtree(work_path(output), ignore_errors=True)
    return list(map(str, [*GPUSEARCH, "search", spectra, *SETTINGS.split(), *flags, "-o", work_path(output)]))


def search(spectra: Path, *flags: object, output: str = "scale") -> Cost:
    return timed(*command(spectra, *flags, output=output))


def equals_uninterrupted(output: str) -> bool:
    """Compare spectra.parquet as well as psms.tsv, since few PSMs are accepted against one chromosome."""
    names = ("psms.tsv", "spectra.parquet")
    return all(
        (work_path(output) / name).read_bytes() == (work_path("uninterrupted") / name).read_bytes()
        for name in names
    )


def comet(megabases: float) -> None:
    ours = search(human_hcd(), "--genome", chromosome(megabases), "--threads", 2)
    timed(*GPUSEARCH, "db", "translate", chromosome(megabases), "-o", work_path("translated"), "--overwrite")
    peer = (
        PEER_PYTHON,
        SHARED / "peers/run_peer.py",
        "comet",
        human_hcd(),
        work_path("translated/translation.fasta"),
    )
    seconds = json.loads(timed(*peer).output)["seconds"]
    print(
        f"{megabases:g} Mb: gpusearch {ours.seconds:.1f} s, Comet {seconds:.1f} s: "
        f"{ours.seconds / seconds:.2f} (target 0.2)"
    )


def memory(megabases: float) -> None:
    costs = [
        search(human_hcd(), "--genome", chromosome(megabases, times), "--threads", 2, "--memory", "1GB")
        for times in (1, 10)
    ]
    small, large = costs
    print(
        f"{megabases:g} Mb, and ten times that in one entry: {small.peak_mb} and {large.peak_mb} MB "
        f"(target 1.3 GB); {small.seconds:.1f} and {large.seconds:.1f} s, "
        f"{large.seconds / small.seconds:.1f} times (target 11)"
    )


def resume(megabases: float) -> None:
    """Kill a search part-way and resume it; then kill one Dask worker during another search."""
    import psutil

    flags = "--genome", chromosome(megabases), "--threads", 2, "--fdr", 0.5
    uninterrupted = search(human_hcd(), *flags, output="uninterrupted")
    words = command(human_hcd(), *flags, output="resumed")
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
        time.sleep(0.7 * uninterrupted.seconds)
        process.kill()
    again = timed(*words)
    print(
        f"killed at 70% of {uninterrupted.seconds:.1f} s; resumed: {'Resumed' in again.output}, "
        f"for {again.seconds:.1f} s; "
        f"the same files: {equals_uninterrupted('resumed')}"
    )
    words = command(human_hcd(), *flags, "--scheduler", "local", output="dask")
    with (
        subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process,
        suppress(psutil.Error),
    ):
        search_process, workers = psutil.Process(process.pid), []
        while process.poll() is None and not workers:
            time.sleep(0.2)
            workers = [
                child for child in search_process.children() if child.cpu_times().user > 1.5 + megabases / 30
            ]
        for worker in workers[:1]:
            os.kill(worker.pid, signal.SIGKILL)
    print(
        f"a Dask worker killed: {bool(workers)}; "
        f"the same files: {process.returncode == 0 and equals_uninterrupted('dask')}"
    )


def dask(megabases: float) -> None:
    """Wide tolerances and six decoys make the search last a minute. A small search warms each cluster up."""
    from gpusearch.execution.cluster import local_cluster

    run, seconds = DATA / "runs/ecoli-iontrap.mgf.gz", []
    for workers in (1, 2):
        with local_cluster(workers) as cluster:
            flags = *ION_TRAP, "--decoys", 6, "--threads", 2, "--scheduler", cluster.scheduler_address
            search(run, "--genome", chromosome(1), *flags)
            seconds.append(search(run, "--genome", chromosome(megabases), *flags).seconds)
    print(
        f"one worker {seconds[0]:.1f} s, two {seconds[1]:.1f} s: "
        f"{seconds[0] / seconds[1]:.2f} times as fast (target 1.7)"
    )


def _cpu_seconds(spectra: Path, genome: Path) -> float:
    before = os.times()
    search(spectra, "--genome", genome, "--threads", 1, "--no-refit")
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def projection(megabases: float) -> None:
    """Fit CPU seconds = residues · (digest + score · spectra) + per_spectrum · spectra, on one thread."""
    sizes, counts = (megabases / 7, megabases / 2), (1477, 4 * 4608)
    runs = [[_cpu_seconds(path, chromosome(size)) for size in sizes] for path in (human_hcd(), speed_set(4))]
    per_residue = [(long - short) / (2e6 * (sizes[1] - sizes[0])) for short, long in runs]
    score = (per_residue[1] - per_residue[0]) / (counts[1] - counts[0])
    digest = per_residue[0] - score * counts[0]
    per_spectrum = max((runs[1][0] - runs[0][0]) / (counts[1] - counts[0]) - score * 2e6 * sizes[0], 0)
    build = "import sys, time; from gpusearch.database.genome import *; t = time.process_time(); "
    build += (
        "size = Genome(sys.argv[1:], Enzyme.parse('trypsin'), {'': 1}).size; "
        "print((time.process_time() - t) / size)"
    )
    translate = float(timed(sys.executable, "-c", build, chromosome(sizes[1])).output)
    print(
        f"measured: {digest * 1e9:.0f} ns a residue, {translate * 1e9:.0f} of them to translate; "
        f"{score * 1e12:.1f} ps a residue and spectrum; {per_spectrum * 1e3:.2f} ms a spectrum"
    )
    residues, count = 7.5e9, 150_000
    serial, parallel = (
        residues * translate + count * per_spectrum,
        residues * (digest - translate + score * count),
    )
    for name, cores in (
        ("a workstation of 8 cores", 8),
        ("a cluster of 256 cores", 256),
    ):
        minutes = (serial + parallel / (0.85 * cores)) / 60
        print(
            f"projection for 150,000 spectra and 7.5 GB, --memory 4GB, "
            f"{name}, at 85% efficiency: {minutes:.0f} min"
        )


def main() -> None:
    targets = {target.__name__: target for target in (comet, memory, resume, dask, projection)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=targets)
    parser.add_argument("--megabases", type=float, default=70)
    arguments = parser.parse_args()
    search(human_hcd(), "--genome", chromosome(1))  # so that no run pays for compiling
    targets[arguments.target](arguments.megabases)


if __name__ == "__main__":
    main()
