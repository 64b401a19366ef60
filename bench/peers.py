"""What do Sage and Comet find in the searches of bench.matches and bench.homology?

GPUSEARCH_PEER_PYTHON=peers/bin/python python -m bench.peers [relatives|sage|comet]

`relatives` counts the right and the accepted PSMs of Sage's open search against the wrong databases. `sage`
and `comet` count each engine's PSMs at 1% FDR in the compared runs. Sage needs about 3.5 GB of memory.
"""

import csv
import sys
from pathlib import Path

import gpusearch as gs
from bench.common import PEER_PYTHON, SHARED, timed, work_path
from bench.pooled import human_hcd, pooled_mgf
from bench.runs import COMPARED_RUNS, equals_label, real_relative_run, runs, simulated_relative_run

OPEN_SEARCH = {"precursor_tol": "250Da"}
_FLAGS = {
    "precursor_tol": "--precursor",
    "fragment_tol": "--fragment",
    "fragmentation": "--fragmentation",
    "fixed_mods": "--fixed",
    "variable_mods": "--variable",
}


def plain_mgf(spectra: Path | list[Path]) -> Path:
    """Return the spectra without their labels. Only human-hcd is a list of files."""
    if isinstance(spectra, list):
        return human_hcd()
    return pooled_mgf(f"plain-{spectra.name.split('.')[0]}.mgf", spectra)


def accepted_psms(engine: str, run: dict) -> dict[int, str]:
    """Search with a peer. Return the peptides that it accepts at 1% FDR, by spectrum index from 0."""
    flags = [word for name, flag in _FLAGS.items() if name in run for word in (flag, run[name])]
    table = work_path(f"{engine}-psms.tsv")
    script = SHARED / "peers/run_peer.py"
    timed(PEER_PYTHON, script, engine, plain_mgf(run["spectra"]), *run["db"], *flags, "--psms", table)
    with table.open() as file:
        return {int(row["spectrum"]) - 1: row["peptide"] for row in csv.DictReader(file, delimiter="\t")}


def relatives() -> None:
    """An open search reports a database peptide and a mass, so it is right only for an unchanged peptide."""
    for title, run in (
        ("B. cereus in B. subtilis", real_relative_run()),
        ("10% changed", simulated_relative_run(0.1)),
        ("20% changed", simulated_relative_run(0.2)),
    ):
        psms, labels = accepted_psms("sage", run | OPEN_SEARCH), gs.read_spectra(run["spectra"]).label
        right = sum(equals_label(psms.values(), labels[list(psms)]))
        print(f"Sage, open search, {title:26} {right:5} right of {len(psms):5} accepted", flush=True)


def count_psms(engine: str) -> None:
    total = 0
    for name in COMPARED_RUNS:
        total += (count := len(accepted_psms(engine, runs()[name])))
        print(f"{engine:6} {name:24} {count:5}", flush=True)
    print(f"{engine:6} {'sum':24} {total:5}", flush=True)


def sage() -> None:
    count_psms("sage")
    count = len(accepted_psms("sage", runs()["human-hcd"] | OPEN_SEARCH))
    print(f"{'sage':6} {'human-hcd, open search':24} {count:5}", flush=True)


def comet() -> None:
    count_psms("comet")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (relatives, sage, comet)}
    for part in sys.argv[1:] or parts:
        parts[part]()
