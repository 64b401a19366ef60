"""How many peptides does the homology tier identify correctly against the wrong database?

python -m bench.homology [targets|close|seeds|candidates]
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.runs import (
    equals_label,
    held_out_search,
    labelled_run,
    proteome,
    real_relative_run,
    runs,
    simulated_relative_run,
)
from gpusearch.chemistry.masses import SAME_MASS_CODE, encode
from gpusearch.database.fasta import read_fasta


def checked_spectra(run: dict, **options) -> pd.DataFrame:
    """Search a labelled set. Return every spectrum's row, with its `label` and whether it is `right`."""
    table = held_out_search(run, **options).spectra
    labels = gs.read_spectra(run["spectra"]).label
    return table.assign(label=labels, right=equals_label(table.peptide, labels))


def report(title: str, table: pd.DataFrame, target: int) -> None:
    accepted = table[table.status == "accepted"]
    confident = accepted[accepted.sequence_confidence >= 0.9]
    print(
        f"{title:28} {accepted.right.sum():5} right of {len(accepted):5} accepted, target {target}; "
        f"at a confidence of 0.9, {confident.right.mean():.1%} of {len(confident)} right, target 90%",
        flush=True,
    )


def simulated_relatives(seed: int) -> None:
    for divergence, target in ((0.1, 930), (0.2, 750)):
        run = simulated_relative_run(divergence, seed)
        report(f"{divergence:.0%} changed, seed {seed}", checked_spectra(run), target)


def targets() -> None:
    simulated_relatives(1)
    report("B. cereus in B. subtilis", checked_spectra(real_relative_run()), 560)


def close() -> None:
    """Search the sample's own proteome, and that of a close relative."""
    true_run = labelled_run("human_qeplus_hcd", proteome("human"))
    exact, table = checked_spectra(true_run, depth="exact"), checked_spectra(true_run)
    report("the true proteome", table, int(exact.right[exact.status == "accepted"].sum()))
    accepted = table[table.status == "accepted"]
    is_changed = accepted.mass_shift.abs().gt(0.001) | accepted.changes.ne("")
    print(f"{'':28} {is_changed.mean():.1%} of those report a change or a shift, target under 2%")
    ecoli = runs()["ecoli-iontrap"]
    own = held_out_search(ecoli, depth="exact").psms.peptide
    other = len(held_out_search(ecoli, db=[proteome("salmonella"), proteome("contaminants")]).psms)
    print(f"E. coli in Salmonella: {other} PSMs, {other / len(own):.0%} of its own {len(own)}, target 85%")
    for share in (0.0, 0.1, 0.2):
        print(f"  it holds {findable(own, proteome('salmonella'), share)} with up to {share:.0%} changed")


def findable(peptides: pd.Series, fasta: Path, most_changed: float) -> int:
    """Count the peptides that the FASTA holds with no gap and at most this share of residues changed."""
    database = SAME_MASS_CODE[encode(b"*".join(entry.sequence for entry in read_fasta(fasta)))]
    count = 0
    for peptide, spectra in peptides.value_counts().items():
        codes, same = SAME_MASS_CODE[encode(peptide)], np.zeros(len(database) - len(peptide), np.uint8)
        for at, code in enumerate(codes):
            same += database[at : at + len(same)] == code
        count += spectra * (same.max() >= (1 - most_changed) * len(codes))
    return count


def seeds() -> None:
    for seed in (2, 3):
        simulated_relatives(seed)


def candidates() -> None:
    for name, run in (
        ("human_qeplus_hcd", simulated_relative_run(0.2)),
        ("bcereus_hcd", real_relative_run()),
    ):
        for source in ("seeds", "profile", "ray"):
            started = time.perf_counter()
            table = checked_spectra(run, candidates=source)
            right = table.right[table.status == "accepted"].sum()
            print(f"{name:18} {source:8} {right:5} right, {time.perf_counter() - started:5.1f} s", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (targets, close, seeds, candidates)}
    for part in sys.argv[1:] or parts:
        parts[part]()
