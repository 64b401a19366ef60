"""Do the error rates hold? Add sequence that cannot be in the sample, and count what falls there.

python -m bench.entrapment [exact|shift|inside|foreign|homology|null] [--seeds N]
"""

import argparse
import re
from collections import Counter
from pathlib import Path

import numpy as np

from bench.common import work_path
from bench.homology import labelled_run
from bench.runs import held_out_search, proteome, relative, runs
from gpusearch.database.fasta import read_fasta

TRAP = "TRAP_"
# S. pombe cannot serve for the BSA runs, which hold its proteins.
# Far from the sample, with about as much sequence; the share is corrected by the exact ratio.
FOREIGN = {
    "human": ["pombe", "yeast", "bsubtilis", "salmonella"],
    "yeast": ["salmonella", "bsubtilis"],
    "ecoli": ["bsubtilis"],
}


def shuffled_copy(fasta: Path, seed: int) -> Path:
    """Each protein shuffled between its tryptic sites, by another generator than our decoys'.

    A repeated peptide gets one shuffle, so the copy holds as many distinct peptides as the original.
    """
    path = work_path(f"shuffled-{fasta.name.split('.fasta')[0]}-{seed}.fasta")
    if not path.exists():
        random, known = np.random.default_rng(seed), {}

        def shuffle(piece: str) -> str:
            if piece not in known:
                inner = bytearray(piece[:-1], "ascii")
                random.shuffle(np.frombuffer(inner, np.uint8))
                known[piece] = inner.decode() + piece[-1]
            return known[piece]

        entries = (
            (entry.name, re.findall(r"[^KR]*[KR]|[^KR]+$", entry.sequence.decode()))
            for entry in read_fasta(fasta)
        )
        path.write_text(
            "".join(f">{TRAP}{name}\n{''.join(map(shuffle, pieces))}\n" for name, pieces in entries)
        )
    return path


def foreign_copy(name: str) -> tuple[Path, float]:
    """The entrapment file, and its size over the proteome's."""
    entries = [entry for other in FOREIGN[name] for entry in read_fasta(proteome(other))]
    path = work_path(f"foreign-{name}.fasta")
    path.write_text("".join(f">{TRAP}{entry.name}\n{entry.sequence.decode()}\n" for entry in entries))
    return path, sum(len(e.sequence) for e in entries) / sum(
        len(e.sequence) for e in read_fasta(proteome(name))
    )


class Tally:
    def __init__(self) -> None:
        self.accepted, self.trapped, self.false = Counter(), Counter(), Counter()

    def add(self, psms, ratio: float = 1.0) -> None:
        for tier, proteins in zip(psms.tier, psms.proteins, strict=True):
            is_trapped = all(name.startswith(TRAP) for name in proteins.split(";"))
            self.accepted[tier] += 1
            self.trapped[tier] += is_trapped
            self.false[tier] += is_trapped * (1 + 1 / ratio)

    def report(self, title: str) -> None:
        for tier, count in self.accepted.items():
            share = self.false[tier] / count
            print(
                f"{title:9} {tier:9} {self.trapped[tier]:4} of {count:6} trapped: {share:.2%}, target 1.5%",
                flush=True,
            )


def pooled_runs() -> list[dict]:
    return [run for name, run in runs().items() if name == "human-hcd" or not name.startswith("human-")]


def exact(seeds: int, depth: str = "exact") -> None:
    tally = Tally()
    for seed in range(seeds):
        for run in pooled_runs():
            traps = [shuffled_copy(fasta, seed) for fasta in run["db"]]
            tally.add(held_out_search(run, db=run["db"] + traps, depth=depth).psms)
        tally.report(f"to {depth}, {seed + 1} seeds")


def shift(seeds: int) -> None:
    exact(seeds, "shift")


def inside(seeds: int) -> None:
    """Rescoring favours proteins that other matches show. Here a protein's copy shares its entry."""
    tally = Tally()
    for seed in range(seeds):
        for run in pooled_runs():
            lengths, lines = {}, []
            for fasta in run["db"]:
                for entry, trap in zip(
                    read_fasta(fasta), read_fasta(shuffled_copy(fasta, seed)), strict=True
                ):
                    lengths[entry.name] = len(entry.sequence)
                    lines.append(f">{entry.name}\n{entry.sequence.decode()}*{trap.sequence.decode()}\n")
            work_path("inside.fasta").write_text("".join(lines))
            psms = held_out_search(run, db=work_path("inside.fasta"), depth="exact").psms
            places = zip(psms.proteins.str.split(";"), psms.start.str.split(";"), strict=True)
            is_trapped = [
                all(int(at) > lengths[name] for name, at in zip(*place, strict=True)) for place in places
            ]
            tally.add(psms.assign(proteins=np.where(is_trapped, TRAP, "")))
    tally.report("inside")


def foreign(_: int) -> None:
    tally = Tally()
    for run in pooled_runs():
        trap, ratio = foreign_copy(run["db"][0].name.split(".")[0])
        tally.add(held_out_search(run, db=[*run["db"], trap], depth="exact").psms, ratio)
    tally.report("foreign")


def homology(seeds: int) -> None:
    tally = Tally()
    for seed in range(1, seeds + 1):
        for run in (
            labelled_run("human_qeplus_hcd", relative("human", 0.1 if seed % 2 else 0.2, seed)),
            labelled_run("bcereus_hcd", proteome("bsubtilis"), fixed_mods="none"),
            runs()["ecoli-iontrap"] | {"db": [proteome("salmonella")]},
        ):
            tally.add(held_out_search(run, db=[*run["db"], shuffled_copy(run["db"][0], seed)]).psms)
        tally.report(f"all tiers, {seed} seeds")


def null(seeds: int) -> None:
    for seed in range(seeds):
        results = held_out_search(labelled_run("human_qeplus_hcd", shuffled_copy(proteome("human"), seed)))
        print(f"shuffled database: {len(results.psms)} of {len(results.spectra)} accepted, target 0.5%")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (exact, shift, inside, foreign, homology, null)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.seeds)
