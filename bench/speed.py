"""How fast is a search, as a whole process on two threads, beside Sage in the same run?

GPUSEARCH_PEER_PYTHON=peers/bin/python python -m bench.speed [PART...] [--rounds N]

Sage's time is its own work, as its binding reports it. Each figure is the median of the rounds.
"""

import argparse
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from bench.common import GPUSEARCH, PEER_PYTHON, SHARED, Cost, timed, work_path
from bench.models import labelled_path
from bench.pooled import HUMAN_RUNS, different_speed_sets, human_hcd, speed_set
from bench.runs import proteome, relative

DATABASES = [proteome("human"), proteome("contaminants")]


def ours(
    spectra: list[Path],
    *flags: object,
    databases: list[Path] = DATABASES,
    threads: int = 2,
    env=None,
    output="speed-out",
) -> Cost:
    given = [word for path in databases for word in ("--db", path)]
    rest = ["-o", work_path(output), "--overwrite", "--backend", "cpu", "--threads", threads]
    return timed(*GPUSEARCH, "search", *spectra, *given, *flags, *rest, env=env)


def sage(spectra: Path, *flags: str) -> Cost:
    cost = timed(
        PEER_PYTHON, SHARED / "peers/run_peer.py", "sage", spectra, *DATABASES, "--time-only", *flags
    )
    return cost._replace(seconds=json.loads(cost.output.splitlines()[-1])["seconds"])


def compare(title: str, our_costs: list[Cost], their_costs: list[Cost], target: str) -> None:
    ratio = median(theirs.seconds / mine.seconds for mine, theirs in zip(our_costs, their_costs, strict=True))
    mine, theirs = (median(cost.seconds for cost in costs) for costs in (our_costs, their_costs))
    memory = max(cost.peak_mb for cost in our_costs)
    print(
        f"{title:34} {mine:5.1f} s, {memory:5} MB; to {theirs:5.1f} s: {ratio:.2f} times; target {target}",
        flush=True,
    )


def large(rounds: int) -> None:
    path, flags = speed_set(), ("--depth", "exact")
    costs = [(ours([path], *flags), sage(path)) for _ in range(rounds)]
    compare("speed set, exact / Sage", *map(list, zip(*costs, strict=True)), "5, in 1,024 MB")


def files(_: int) -> None:
    """Memory should not grow with the number of spectra."""
    paths = different_speed_sets(10)
    one, ten = (ours(some, "--depth", "exact") for some in (paths[:1], paths))
    print(
        f"one file: {one.seconds:.1f} s, {one.peak_mb} MB; ten files: {ten.seconds:.1f} s, {ten.peak_mb} MB"
    )
    memory, time = ten.peak_mb / one.peak_mb, ten.seconds / one.seconds
    print(f"{memory:.2f} times the memory, target 1.3 and 1,024 MB; {time:.1f} times the time, target 11")


def coisolated(rounds: int) -> None:
    flags = "--depth", "exact"
    costs = [
        (ours(HUMAN_RUNS, *flags, "--peptides-per-spectrum", 1), ours(HUMAN_RUNS, *flags))
        for _ in range(rounds)
    ]
    compare("human-hcd, one peptide / several", *map(list, zip(*costs, strict=True)), "at most 2")


def threads(rounds: int) -> None:
    """Two searches of one thread each, side by side, show what the second core is worth at best."""

    def search(threads: int, output: str = "speed-out") -> Cost:
        return ours([speed_set()], "--depth", "exact", threads=threads, output=output)

    costs = []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(rounds):
            two, one, beside = search(2), search(1), max(pool.map(search, (1, 1), ("speed-out", "beside")))
            costs.append((two, one, beside._replace(seconds=beside.seconds / 2)))
    two, one, half = map(list, zip(*costs, strict=True))
    compare("speed set, two threads / one", two, one, "1.8")
    compare("each of two searches at once / one", half, one, "none")


def small(rounds: int) -> None:
    path = human_hcd()
    costs = [
        (
            *(ours(HUMAN_RUNS, "--depth", depth) for depth in ("exact", "shift", "homology")),
            sage(path),
            sage(path, "--precursor", "250Da"),
        )
        for _ in range(rounds)
    ]
    exact, shift, every, closed, opened = map(list, zip(*costs, strict=True))
    compare("human-hcd, exact / Sage", exact, closed, "6")
    compare("human-hcd, shift / Sage open", shift, opened, "2")
    compare("human-hcd, all tiers / Sage open", every, opened, "1")


def homology(rounds: int) -> None:
    """The tier's cost is what it adds to a search in which the other tiers settle few spectra."""
    spectra = [labelled_path(f"{name}_hcd") for name in ("human_qeplus", "human_pepnet")]
    database = [relative("human", 0.2)]
    costs = [
        [ours(spectra, "--depth", depth, databases=database) for depth in ("shift", "homology")]
        for _ in range(rounds)
    ]
    added = median(deep.seconds - shallow.seconds for shallow, deep in costs)
    whole, memory = median(deep.seconds for _, deep in costs), max(deep.peak_mb for _, deep in costs)
    print(f"homology: {2095 / added:.0f} spectra/s, {2095 / whole:.0f} in all, {memory} MB; target 200")


def first(_: int) -> None:
    for depth in ("exact", "homology"):
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (
                ours(HUMAN_RUNS, "--depth", depth, env={"NUMBA_CACHE_DIR": cache}) for _ in range(2)
            )
        print(f"first, {depth}: {cold.seconds:.1f} s, then {warm.seconds:.1f} s; target 60 s, and 20 s more")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (large, files, coisolated, threads, small, homology, first)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    ours(HUMAN_RUNS[:1])  # fills the cache of compiled code
    for part in arguments.parts:
        parts[part](arguments.rounds)
