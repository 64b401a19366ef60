"""How many peptides does the homology tier name rightly against the wrong database?

python -m bench.homology [targets|seeds|candidates]
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.models import bare, labelled_path
from bench.runs import held_out_search, proteome, relative, runs
from gpusearch.chemistry.masses import SAME_MASS_CODE, encode
from gpusearch.database.fasta import read_fasta


def labelled_run(name: str, database: Path, **options) -> dict:
    settings = {"precursor_tol": "20ppm", "fragment_tol": "0.02Da", "fragmentation": "hcd"}
    return {"spectra": labelled_path(name), "db": [database], **settings, **options}


def judged(run: dict, **options) -> pd.DataFrame:
    """Every spectrum's row, with whether its peptide equals the label, I as L."""
    table = held_out_search(run, **options).spectra
    labels = gs.read_spectra(run["spectra"]).label
    return table.assign(
        label=labels, right=[bare(p) == bare(label) for p, label in zip(table.peptide, labels, strict=True)]
    )


def report(title: str, table: pd.DataFrame, target: int) -> None:
    accepted = table[table.status == "accepted"]
    sure = accepted[accepted.sequence_confidence >= 0.9]
    print(
        f"{title:28} {accepted.right.sum():5} right of {len(accepted):5} accepted, target {target}; "
        f"at a confidence of 0.9, {sure.right.mean():.1%} of {len(sure)} right, target 90%",
        flush=True,
    )


def changed(seed: int) -> None:
    for rate, target in ((0.1, 875), (0.2, 550)):
        run = labelled_run("human_qeplus_hcd", relative("human", rate, seed))
        report(f"{rate:.0%} changed, seed {seed}", judged(run), target)


def targets() -> None:
    changed(1)
    report(
        "B. cereus in B. subtilis",
        judged(labelled_run("bcereus_hcd", proteome("bsubtilis"), fixed_mods="none")),
        330,
    )
    own = labelled_run("human_qeplus_hcd", proteome("human"))
    exact, table = judged(own, depth="exact"), judged(own)
    report("the true proteome", table, int(exact.right[exact.status == "accepted"].sum()))
    accepted = table[table.status == "accepted"]
    invented = accepted.mass_shift.abs().gt(0.001) | accepted.changes.ne("")
    print(f"{'':28} {invented.mean():.1%} of those report a change or a shift, target under 2%")
    ecoli = runs()["ecoli-iontrap"]
    own = held_out_search(ecoli, depth="exact").psms.peptide
    other = len(held_out_search(ecoli, db=[proteome("salmonella"), proteome("contaminants")]).psms)
    print(f"E. coli in Salmonella: {other} matches, {other / len(own):.0%} of its own {len(own)}, target 85%")
    for share in (0.0, 0.1, 0.2):
        print(f"  it holds {findable(own, proteome('salmonella'), share)} with up to {share:.0%} changed")


def findable(peptides: pd.Series, fasta: Path, most_changed: float) -> int:
    """How many of the peptides the database holds, with no gap and at most this share of residues changed."""
    known = SAME_MASS_CODE[encode(b"*".join(entry.sequence for entry in read_fasta(fasta)))]
    count = 0
    for peptide, spectra in peptides.value_counts().items():
        codes, same = SAME_MASS_CODE[encode(peptide)], np.zeros(len(known) - len(peptide), np.uint8)
        for at, code in enumerate(codes):
            same += known[at : at + len(same)] == code
        count += spectra * (same.max() >= (1 - most_changed) * len(codes))
    return count


def seeds() -> None:
    for seed in (2, 3):
        changed(seed)


def candidates() -> None:
    for name, database, options in (
        ("human_qeplus_hcd", relative("human", 0.2), {}),
        ("bcereus_hcd", proteome("bsubtilis"), {"fixed_mods": "none"}),
    ):
        for source in ("seeds", "profile", "ray"):
            started = time.perf_counter()
            table = judged(labelled_run(name, database, **options), candidates=source)
            right = table.right[table.status == "accepted"].sum()
            print(f"{name:18} {source:8} {right:5} right, {time.perf_counter() - started:5.1f} s", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (targets, seeds, candidates)}
    for part in sys.argv[1:] or parts:
        parts[part]()
