"""Do the error rates hold with few spectra, few proteins, or many copies of a spectrum?

python -m bench.small_searches [grid|proteomes|repeats] [--effort N]

Every search has a shuffled copy of its database as entrapment, and is counted as in `bench.entrapment`.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import gpusearch as gs
from bench.common import work_path
from bench.entrapment import FDRS, LEVELS, PREFIX, Tally, shuffled_copy, shuffled_entries
from bench.models import bare
from bench.runs import held_out_options, labelled_run, proteome, real_relative_run, runs
from gpusearch.confidence.psms import assign_confidence
from gpusearch.database.fasta import Entry, read_fasta
from gpusearch.jobs.search import compute_features
from gpusearch.jobs.search_psms import find_psms
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.psms.schema import TIER_NAMES

# The number of draws for each number of spectra.
DRAWS = {10: 24, 100: 12, 1000: 3}


class LabelledSample:
    """Human spectra, and the proteins that hold their peptides."""

    def __init__(self) -> None:
        self.run = labelled_run("human_qeplus_hcd", proteome("human"))
        self.spectra = gs.read_spectra(self.run["spectra"])
        self.entries = list(read_fasta(proteome("human")))
        text = b"*".join(entry.sequence for entry in self.entries).replace(b"I", b"L")
        places = np.array([text.find(bare(label).encode()) for label in self.spectra.label])
        ends = np.cumsum([len(entry.sequence) + 1 for entry in self.entries])
        self.protein_of = np.where(places < 0, -1, np.searchsorted(ends, places, side="right"))

    def proteins(self, rows: np.ndarray, count: int, random: np.random.Generator) -> list[Entry]:
        """Draw proteins of these spectra, each as often as it has spectra, and fill up with absent ones."""
        present = random.permutation(self.protein_of[rows])
        drawn = dict.fromkeys([*present[present >= 0], *random.permutation(len(self.entries))[:count]])
        return [self.entries[number] for number in list(drawn)[:count]]

    def search(self, tally: Tally, rows: np.ndarray, proteins: list[Entry], seed: int) -> None:
        tally.search(self.run, spectra=self.spectra[rows], db=with_entrapment(proteins, seed), threads=1)


def with_entrapment(proteins: list[Entry], seed: int) -> Path:
    path = work_path("small-search.fasta")
    real = "".join(f">{entry.name}\n{entry.sequence.decode()}\n" for entry in proteins)
    path.write_text(real + shuffled_entries(proteins, seed))
    return path


def grid(effort: int) -> None:
    """Whole searches, through all tiers, of drawn spectra against drawn proteins."""
    sample, random = LabelledSample(), np.random.default_rng(0)
    tallies = {(what, size): Tally() for what in ("spectra", "proteins") for size in (1, 10, 100, 1000)}
    for spectra, draws in DRAWS.items():
        for proteins in (1, 10, 100):
            tally = Tally()
            for _ in range(effort * draws):
                rows = random.choice(len(sample.spectra), spectra, replace=False)
                sample.search(tally, rows, sample.proteins(rows, proteins, random), random.integers(1 << 30))
            tallies["spectra", spectra].add(tally)
            tallies["proteins", proteins].add(tally)
    for (what, size), tally in tallies.items():
        if any(tally.counts.values()):
            tally.report(f"{size:,} {what}")


def repeats(effort: int) -> None:
    """Targeted runs: 20 spectra, of which 4 are there 50 times over, against the proteins of half of them."""
    sample, random, tally = LabelledSample(), np.random.default_rng(1), Tally()
    for _ in range(effort * 20):
        rows = random.choice(len(sample.spectra), 20, replace=False)
        proteins = sample.proteins(rows[::2], 100, random)
        sample.search(tally, np.append(np.repeat(rows[:4], 49), rows), proteins, random.integers(1 << 30))
    tally.report("Targeted runs")


def proteomes(effort: int) -> None:
    """Search a whole proteome once, and estimate the FDR of each part of the spectra on its own."""
    tallies = {size: Tally(LEVELS[:1]) for size in DRAWS}
    for seed in range(effort):
        for run in (real_relative_run(), runs()["human-hcd"] | {"depth": "exact"}):
            database = [*run["db"], *(shuffled_copy(fasta, seed) for fasta in run["db"])]
            for size, fdr, tiers, are_entrapped in accepted_in_parts(run | {"db": database}):
                tallies[size].count(LEVELS[0], fdr, tiers, are_entrapped)
    for size, tally in tallies.items():
        tally.report(f"{size:,} spectra against a whole proteome")


def accepted_in_parts(run: dict) -> Iterator[tuple[int, float, np.ndarray, np.ndarray]]:
    """Nothing is learned from the run, so a spectrum's score is the same in whatever part it lies."""
    settings = SearchSettings.resolve(None, held_out_options(run, refit=False, peptides_per_spectrum=1))
    searched = find_psms(settings)
    table = compute_features(settings, searched)
    names = [names for block in table.rows_of_block for names in table.psms(block).proteins.to_pylist()]
    is_entrapped = np.array([all(name.startswith(PREFIX) for name in one.split(";")) for one in names])
    order = np.random.default_rng(0).permutation(len(searched.spectra))
    for size in DRAWS:
        for part in order[: len(order) // size * size].reshape(-1, size):
            rows = np.flatnonzero(np.isin(table.best.spectrum, part))
            best = table.best.take(rows)
            q_value = assign_confidence(
                SimpleNamespace(best=best), part, searched.decoys_per_target,
                searched.sources.residues_by_class, rescoring=False, novel_apart=True,
            ).q_value  # fmt: skip
            for fdr in FDRS:
                is_accepted = (q_value <= fdr) & ~best.is_decoy
                yield size, fdr, np.array(TIER_NAMES)[best.tier[is_accepted]], is_entrapped[rows[is_accepted]]


def main() -> None:
    parts = {part.__name__: part for part in (grid, repeats, proteomes)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--effort", type=int, default=1, help="multiplies the number of draws")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.effort)


if __name__ == "__main__":
    main()
