"""Does `match` find a read's protein in a relative's proteome, correct the read, and hold its error rate?

The reads are our own, by a model that saw none of the test's peptides. The relative is simulated.
"""

import argparse
import random
from itertools import accumulate
from pathlib import Path

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.common import DATA, GPUSEARCH, timed, work_path
from bench.denovo_models import held_out
from bench.models import bare, labelled_path, peptides_of
from bench.runs import relative
from bench.simulated_reads import MASS
from gpusearch.database.fasta import read_fasta
from gpusearch.reads.scoring import MODES
from gpusearch.results.tables import read_tsv, write_tsv

HUMAN = DATA / "proteomes/human.fasta.gz"
SPECTRA = "human_qeplus_hcd"


def own_reads(name: str, kind: str = "high", **options: object) -> tuple[Path, list[str]]:
    """A denovo.tsv with one read for each spectrum, and each read's true peptide."""
    spectra = gs.read_spectra(labelled_path(name))
    reads = gs.denovo(spectra, top=1, model=held_out(kind, peptides_of(name)), **options).peptides
    write_tsv(reads, path := work_path(f"{name}-reads.tsv"))
    return path, [bare(label) for label in spectra.label[reads.spectrum_index.to_numpy()]]


def proteome(path: Path) -> dict[str, str]:
    return {entry.name: entry.sequence.decode() for entry in read_fasta(path)}


def write_fasta(proteins: dict[str, str], name: str) -> Path:
    work_path(name).write_text("".join(f">{name}\n{sequence}\n" for name, sequence in proteins.items()))
    return work_path(name)


def holders(peptides: list[str], proteins: dict[str, str]) -> list[set[str]]:
    names, text = list(proteins), "*".join(proteins.values()).replace("I", "L")
    ends = np.cumsum([len(sequence) + 1 for sequence in proteins.values()])
    found: list[set[str]] = [set() for _ in peptides]
    for peptide, held in zip(peptides, found, strict=True):
        at = -1
        while (at := text.find(peptide, at + 1)) >= 0:
            held.add(names[np.searchsorted(ends, at, side="right")])
    return found


def rsd(found: str, truth: str) -> float:
    """The share of the true residues that `found` lacks at their mass from one end or the other."""

    def placed(peptide: str) -> list[tuple[str, int]]:
        masses = accumulate(round(MASS.get(residue, 0)) for residue in peptide)
        return list(zip(peptide, masses, strict=True))

    forward, backward = set(placed(found)), set(placed(found[::-1]))
    both = zip(placed(truth), placed(truth[::-1])[::-1], strict=True)
    return 1 - sum(one in forward or other in backward for one, other in both) / len(truth)


def judge(reads: pd.DataFrame, truth: list[str], origins: list[set[str]]) -> dict[str, float]:
    """A read that is not accepted stays as it was."""
    is_accepted = (reads.status == "accepted").to_numpy()
    before = [bare(read) for read in reads.read]
    after = np.where(is_accepted, [bare(peptide) for peptide in reads.peptide], before)
    is_first = np.array(
        [names.split(";")[0] in held for names, held in zip(reads.proteins, origins, strict=True)]
    )
    return {
        "true protein first": is_first.mean(),
        "and accepted": (is_first & is_accepted).mean(),
        "accepted": is_accepted.sum(),
        "of them, another protein": (is_accepted & ~is_first).sum(),
        "right as read": (np.array(before) == truth).sum(),
        "right after": (after == truth).sum(),
        "RSD as read": np.mean(list(map(rsd, before, truth))),
        "RSD after": np.mean(list(map(rsd, after, truth))),
    }


def accuracy(path: Path, truth: list[str], every_mode: bool) -> None:
    db, origins = relative("human", 0.1), holders(truth, proteome(HUMAN))
    runs = {"reconstruct": {}}
    if every_mode:
        runs |= {mode: {"mode": mode} for mode in MODES} | {"joint score": {"block_score": "joint"}}
    figures = {
        name: judge(gs.match(path, db, **options).reads, truth, origins) for name, options in runs.items()
    }
    print(f"{len(truth)} reads of {SPECTRA}, against a simulated relative with 10% changed")
    print(pd.DataFrame(figures).round(3).to_string())
    gain = figures["reconstruct"]["right after"] / figures["reconstruct"]["right as read"] - 1
    print(f"targets: first for 0.75; a quarter more right (measured {gain:+.0%}); a lower RSD\n")


def entrapment(path: Path, seeds: int) -> None:
    """As much sequence again that cannot be in the sample: each protein, shuffled in windows of 20."""
    human, accepted, trapped = proteome(HUMAN), 0, 0
    for seed in range(1, seeds + 1):
        rng = random.Random(seed)
        proteins = proteome(relative("human", 0.1, seed))
        for name, protein in human.items():
            windows = (protein[at : at + 20] for at in range(0, len(protein), 20))
            proteins[f"trap|{name}"] = "".join("".join(rng.sample(window, len(window))) for window in windows)
        matches = gs.match(path, write_fasta(proteins, "entrapment.fasta")).matches
        accepted, trapped = accepted + len(matches), trapped + matches.proteins.str.startswith("trap|").sum()
    print(f"entrapment: {trapped} of {accepted} matches; false share {2 * trapped / accepted:.2%} at 1% FDR")


def speed(path: Path) -> None:
    reads = read_tsv(path)
    write_tsv(pd.concat([reads] * 10), many := work_path("many-reads.tsv"))
    options = "--db", HUMAN, "--threads", 2, "--backend", "cpu", "-o", work_path("match"), "--overwrite"
    timed(*GPUSEARCH, "match", path, *options)  # compiles
    for source, count in ((path, len(reads)), (many, 10 * len(reads))):
        cost = timed(*GPUSEARCH, "match", source, *options)
        print(f"{count} reads, end to end: {count / cost.seconds:.0f} a second (target 500)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="accuracy, modes, entrapment, speed; default: all but modes")
    parts = parser.parse_args().parts or ["accuracy", "entrapment", "speed"]
    path, truth = own_reads(SPECTRA)
    if "accuracy" in parts or "modes" in parts:
        accuracy(path, truth, "modes" in parts)
    if "entrapment" in parts:
        entrapment(path, seeds=3)
    if "speed" in parts:
        speed(path)


if __name__ == "__main__":
    main()
