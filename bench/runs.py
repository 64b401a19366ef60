"""The named inputs of the search benchmarks, and models that never saw their peptides."""

import csv
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import gpusearch as gs
from bench.common import DATA, SHARED, work_path
from bench.models import bare, held_out, peptides_of
from bench.pooled import HUMAN_RUNS

warnings.simplefilter("ignore", gs.InputWarning)

# The labelled sets on which the homology tier is measured, and the one that repeats a run's spectra.
TEST_SETS = ("human_qeplus_hcd", "bcereus_hcd", "proteinmix_tripletof")


def proteome(name: str) -> Path:
    return DATA / "proteomes" / f"{name}.fasta.gz"


@cache
def runs() -> dict[str, dict]:
    """The keywords of gs.search for each row of settings.tsv, and for the pooled human-hcd."""
    with (DATA / "runs/settings.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    options = ("precursor_tol", "fragment_tol", "fragmentation", "fixed_mods", "variable_mods")
    found = {
        row["name"]: {
            "spectra": DATA / "runs" / row["file"],
            "db": [proteome(row["proteome"]), proteome("contaminants")],
        }
        | {name: row[name] for name in options}
        for row in rows
    }
    return found | {"human-hcd": found["human-hela"] | {"spectra": HUMAN_RUNS}}


@cache
def tested_peptides() -> set[str]:
    """Whatever the shipped models match in any run, accepted or not, and the labels of the test sets."""
    path = work_path("tested-peptides.txt")
    if not path.exists():
        found = peptides_of(*TEST_SETS)
        for name, run in runs().items():
            if not name.startswith("human-") or name == "human-hcd":
                table = gs.search(**run, depth="shift", decoys=1, refit=False).spectra
                found |= {bare(peptide) for peptide in table.db_peptide[~table.is_decoy]}
        path.write_text("\n".join(sorted(found)))
    return set(path.read_text().split())


def model_kind(run: dict) -> str:
    return (
        "high"
        if float(run["fragment_tol"][:-2]) < 0.1
        else "low-hcd"
        if run["fragmentation"] == "hcd"
        else "low-cid"
    )


def held_out_search(run: dict, **options):
    """ETD's model is set from chemistry, and has seen no peptide."""
    model = None if run["fragmentation"] == "etd" else held_out(model_kind(run), tested_peptides())
    return gs.search(**{"model": model, **run, **options})


def relative(name: str, rate: float, seed: int = 1) -> Path:
    """A simulated relative of a proteome."""
    path = work_path(f"{name}-{rate}-{seed}.fasta")
    if not path.exists():
        command = [
            sys.executable,
            SHARED / "peers/diverge.py",
            proteome(name),
            str(rate),
            "--seed",
            str(seed),
        ]
        path.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    return path
