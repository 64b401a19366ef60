"""Do the error rates hold? Add sequence that cannot be in the sample, and count what is accepted in it.

python -m bench.entrapment [exact|shift|inside|foreign|homology|null] [--seeds N] [--run NAME]...

Each search is counted at 1% and at 5% FDR, for PSMs, peptides and protein groups. If the entrapment sequence
is r times the size of the real one, and E of N accepted fall only in it, the estimated false discovery
proportion (FDP) is E · (1 + 1 / r) / N.
"""

import argparse
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bench.common import work_path
from bench.runs import (
    at_each_fdr,
    dia_runs,
    labelled_run,
    proteome,
    real_relative_run,
    runs,
    simulated_relative_run,
)
from gpusearch.database.fasta import Entry, read_fasta

FDRS = (0.01, 0.05)
TOLERATED_EXCESS = 1.5  # the FDP may be this many times the FDR
PREFIX = "TRAP_"
# Species far from each sample's, with about as much sequence in all. S. pombe cannot serve for E. coli,
# since the BSA runs, which are searched against E. coli, hold its proteins.
FOREIGN = {
    "human": ["pombe", "yeast", "bsubtilis", "salmonella"],
    "yeast": ["salmonella", "bsubtilis"],
    "ecoli": ["bsubtilis"],
}
LEVELS = ("first PSMs", "further PSMs", "peptides", "protein groups")


def shuffled_entries(entries: Iterable[Entry], seed: int) -> str:
    """Return FASTA text of each protein shuffled between its tryptic sites, by other code than our decoys'.

    A repeated peptide gets one shuffle, so the copy holds as many distinct peptides as the original.
    """
    random, shuffled = np.random.default_rng(seed), {}

    def shuffle(peptide: str) -> str:
        if peptide not in shuffled:
            inner = bytearray(peptide[:-1], "ascii")
            random.shuffle(np.frombuffer(inner, np.uint8))
            shuffled[peptide] = inner.decode() + peptide[-1]
        return shuffled[peptide]

    cut = ((entry.name, re.findall(r"[^KR]*[KR]|[^KR]+$", entry.sequence.decode())) for entry in entries)
    return "".join(f">{PREFIX}{name}\n{''.join(map(shuffle, peptides))}\n" for name, peptides in cut)


def shuffled_copy(fasta: Path, seed: int) -> Path:
    path = work_path(f"shuffled-{fasta.name.split('.fasta')[0]}-{seed}.fasta")
    if not path.exists():
        path.write_text(shuffled_entries(read_fasta(fasta), seed))
    return path


def foreign_proteomes(name: str) -> tuple[Path, float]:
    """Return an entrapment FASTA of other species for this proteome, and its size over the proteome's."""
    entries = [entry for other in FOREIGN[name] for entry in read_fasta(proteome(other))]
    path = work_path(f"foreign-{name}.fasta")
    path.write_text("".join(f">{PREFIX}{entry.name}\n{entry.sequence.decode()}\n" for entry in entries))
    real_residues = sum(len(entry.sequence) for entry in read_fasta(proteome(name)))
    return path, sum(len(entry.sequence) for entry in entries) / real_residues


def accepted_tables(run: dict, **options) -> Iterator[tuple[float, str, pd.DataFrame]]:
    """Search once, and yield each FDR and level with the rows that a search at that FDR accepts."""
    for fdr, results in zip(FDRS, at_each_fdr(run, FDRS, **options), strict=True):
        tables = results.peptides.query("accepted"), results.proteins.query("accepted")
        for level, table in zip(LEVELS, (results.psms, results.coisolated_psms, *tables), strict=True):
            yield fdr, level, table


def only_in_entrapment_entries(table: pd.DataFrame) -> list[bool]:
    return [all(name.startswith(PREFIX) for name in names.split(";")) for names in table.proteins]


def only_past_protein_ends(table: pd.DataFrame, lengths: dict[str, int]) -> list[bool]:
    return [
        all(int(start) > lengths[name] for name, start in zip(names, starts, strict=True))
        for names, starts in zip(table.proteins.str.split(";"), table.start.str.split(";"), strict=True)
    ]


@dataclass
class Counts:
    accepted: int = 0
    entrapped: int = 0
    estimated_false: float = 0.0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(sum, zip(astuple(self), astuple(other), strict=True)))


class Tally:
    """Counts pooled over searches, for each level, tier and FDR. Protein groups have no tier."""

    def __init__(self, levels: tuple[str, ...] = LEVELS) -> None:
        self.counts: dict[str, dict[tuple[str, float], Counts]] = {
            level: defaultdict(Counts) for level in levels
        }

    def search(
        self,
        run: dict,
        size_ratio: float = 1.0,
        are_entrapped: Callable[[pd.DataFrame], list[bool]] = only_in_entrapment_entries,
        **options,
    ) -> None:
        """Add one search. `size_ratio` is the size of its entrapment sequence over that of the real one."""
        for fdr, level, table in accepted_tables(run, **options):
            if level in self.counts:
                tiers = table.get("tier", ["all tiers"] * len(table))
                self.count(level, fdr, tiers, are_entrapped(table), size_ratio)

    def count(
        self, level: str, fdr: float, tiers: Iterable[str], entrapped: Iterable[bool], size_ratio: float = 1.0
    ) -> None:
        for tier, is_entrapped in zip(tiers, entrapped, strict=True):
            self.counts[level][tier, fdr] += Counts(1, is_entrapped, is_entrapped * (1 + 1 / size_ratio))

    def add(self, other: "Tally") -> None:
        for level, by_tier_and_fdr in other.counts.items():
            for key, counts in by_tier_and_fdr.items():
                self.counts[level][key] += counts

    def report(self, title: str) -> None:
        print(title)
        for level, by_tier_and_fdr in self.counts.items():
            if not by_tier_and_fdr:
                print(f"  {level:14} none accepted")
            for (tier, fdr), counts in sorted(by_tier_and_fdr.items()):
                print(
                    f"  {level:14} {tier:9} at {fdr:.0%}: {counts.entrapped:4} of {counts.accepted:6} "
                    f"entrapped, FDP {counts.estimated_false / counts.accepted:.2%}, "
                    f"target {TOLERATED_EXCESS * fdr:.1%}",
                    flush=True,
                )


def exact(chosen_runs: list[dict], seeds: int, depth: str = "exact") -> None:
    tally = Tally()
    for seed in range(seeds):
        for run in chosen_runs:
            copies = [shuffled_copy(fasta, seed) for fasta in run["db"]]
            tally.search(run, db=run["db"] + copies, depth=depth)
    tally.report(f"A shuffled copy, --depth {depth}, {seeds} seeds")


def shift(chosen_runs: list[dict], seeds: int) -> None:
    exact(chosen_runs, seeds, "shift")


def _search_with_copies_inside(tally: Tally, run: dict, seed: int, **options) -> None:
    lengths, lines, path = {}, [], work_path("inside.fasta")
    for fasta in run["db"]:
        for entry, copy in zip(read_fasta(fasta), read_fasta(shuffled_copy(fasta, seed)), strict=True):
            lengths[entry.name] = len(entry.sequence)
            lines.append(f">{entry.name}\n{entry.sequence.decode()}*{copy.sequence.decode()}\n")
    path.write_text("".join(lines))
    tally.search(run, are_entrapped=partial(only_past_protein_ends, lengths=lengths), db=path, **options)


def inside(chosen_runs: list[dict], seeds: int) -> None:
    """Test the feature that favours identified proteins, with each protein's copy inside its own entry.

    No entry is entrapment alone, so protein groups are not counted.
    """
    tally = Tally(LEVELS[:3])
    for seed in range(seeds):
        for run in chosen_runs:
            _search_with_copies_inside(tally, run, seed, depth="exact")
    tally.report(f"A shuffled copy inside each entry, --depth exact, {seeds} seeds")


def foreign(chosen_runs: list[dict], _seeds: int) -> None:
    tally = Tally()
    for run in chosen_runs:
        fasta, size_ratio = foreign_proteomes(run["db"][0].name.split(".")[0])
        tally.search(run, size_ratio, db=[*run["db"], fasta], depth="exact")
    tally.report("Foreign proteomes, --depth exact")


def homology(_runs: list[dict], seeds: int) -> None:
    """Each copy lies inside its protein's entry, so that it shares in the second pass over those found."""
    tally = Tally(LEVELS[:3])
    for seed in range(1, seeds + 1):
        for run in (
            simulated_relative_run(0.1 if seed % 2 else 0.2, seed),
            real_relative_run(),
            runs()["ecoli-iontrap"] | {"db": [proteome("salmonella")]},
        ):
            _search_with_copies_inside(tally, run, seed)
    tally.report(f"A shuffled copy inside each entry of three relatives, all tiers, {seeds} seeds")


def null(_runs: list[dict], seeds: int) -> None:
    for seed in range(seeds):
        run = labelled_run("human_qeplus_hcd", shuffled_copy(proteome("human"), seed))
        print(f"A wholly shuffled database, seed {seed}, in which whatever is accepted is false")
        for fdr, level, table in accepted_tables(run):
            print(f"  {level:14} at {fdr:.0%}: {len(table)} accepted", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (exact, shift, inside, foreign, homology, null)}
    known = runs() | dia_runs()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--run", action="append", choices=known, help="not for homology and null")
    arguments = parser.parse_args()
    usual = [name for name in runs() if name == "human-hcd" or not name.startswith("human-")]
    names = arguments.run or [*usual, "hela_narrow_dia"]
    for part in arguments.parts:
        parts[part]([known[name] for name in names], arguments.seeds)


if __name__ == "__main__":
    main()
