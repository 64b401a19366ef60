"""Reads whose true peptides are known, each with a database of related proteins.

Our own reads come from de novo models that never saw the set's peptides. The weights of `match` are fitted
on `fitted_sets`, and measured on `tested_sets`, whose human and B. cereus spectra the fit never sees.
"""

import random
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import gpusearch as gs
from bench import runs
from bench.common import DATA, work_path
from bench.denovo_models import held_out
from bench.models import bare, labelled_path, peptides_of
from bench.simulated_reads import random_protein, relative
from gpusearch.database.fasta import read_fasta

HUMAN_SET, ALBUMIN_SET = "human_qeplus_hcd", "bsa_nist_iontrap"
BACTERIA = ("bcereus_hcd", "acryptum_hcd", "bbifidum_hcd")  # their Cys is not alkylated
# The sets of one fold share a de novo model.
FOLDS = [
    ("high", [HUMAN_SET]),
    ("high", [*BACTERIA, "human_pepnet_hcd", "proteinmix_tripletof"]),
    ("low-cid", [ALBUMIN_SET]),
]


class ReadsWithTruth(NamedTuple):
    name: str
    reads: pd.DataFrame
    db: list[Path]
    is_right: Callable[[int, str], bool]  # of a read's index and a bare peptide
    options: dict[str, str]
    weight: float = 1.0  # in the fit

    def match(self, **options: object) -> pd.DataFrame:
        return gs.match(self.reads, self.db, **self.options, **options).reads

    def without_confidences(self) -> "ReadsWithTruth":
        return self._replace(name=f"{self.name}, peptides alone", reads=self.reads[["proforma"]])


def proteome(path: Path) -> dict[str, str]:
    return {entry.name: entry.sequence.decode() for entry in read_fasta(path)}


def write_fasta(proteins: dict[str, str], name: str) -> Path:
    work_path(name).write_text("".join(f">{name}\n{sequence}\n" for name, sequence in proteins.items()))
    return work_path(name)


@cache
def own_reads(name: str) -> tuple[pd.DataFrame, list[str]]:
    """Return the best de novo peptide of each spectrum of a labelled set, and the true ones."""
    kind, fold = next((kind, sets) for kind, sets in FOLDS if name in sets)
    spectra = gs.read_spectra(labelled_path(name))
    reads = gs.denovo(spectra, top=1, model=held_out(kind, peptides_of(*fold)), **_options(name)).peptides
    reads = reads[reads.peptide != ""].reset_index(drop=True)
    return reads, [bare(label) for label in spectra.label[reads.spectrum_index.to_numpy()]]


def labelled(name: str, against: str, *db: Path) -> ReadsWithTruth:
    reads, truth = own_reads(name)
    return ReadsWithTruth(
        f"{name}, {against}", reads, list(db), lambda read, found: found == truth[read], _options(name)
    )


def simulated(name: str, changed: float) -> ReadsWithTruth:
    """For a set whose proteome we lack: its peptides in made-up proteins, changed, beside B. subtilis."""
    rng, peptides, proteins = random.Random(f"{name}{changed}"), sorted(set(own_reads(name)[1])), {}
    rng.shuffle(peptides)
    while peptides:
        count = min(int(rng.paretovariate(1)), 20)
        some, peptides = peptides[:count], peptides[count:]
        protein = "".join(random_protein(200 // count, rng) + rng.choice("KR") + one for one in some)
        protein += random_protein(50, rng)
        proteins[f"made-up{len(proteins)}"] = relative(protein, changed * rng.uniform(0.5, 1.5), rng)
    db = write_fasta(proteins, f"made-up-{name}-{changed}.fasta")
    return labelled(name, f"{changed:.0%} changed", db, runs.proteome("bsubtilis"))


def of_known_protein(file: str, every: int, reference: str, true: str) -> ReadsWithTruth:
    """Another program's reads. They have no labels, so any stretch of the true protein counts as right."""
    folder = DATA / "reads"
    chains = " ".join(map(bare, proteome(folder / true).values()))
    reads = pd.read_csv(folder / file).dropna(subset="preds" if "instanovo" in file else "Peptide")[::every]
    # They repeat few peptides many times, so they weigh less.
    return ReadsWithTruth(file, reads, [folder / reference], lambda _, found: found in chains, {}, 0.3)


def fitted_sets() -> Iterator[ReadsWithTruth]:
    bacteria = runs.proteome("bsubtilis"), runs.proteome("ecoli")
    human_albumin = dict([*proteome(DATA / "homologs/albumin.fasta").items()][-1:])
    yield simulated("proteinmix_tripletof", 0.1)
    yield simulated("proteinmix_tripletof", 0.25)
    yield simulated("proteinmix_tripletof", 0.2).without_confidences()
    yield simulated("acryptum_hcd", 0.05)
    yield labelled("acryptum_hcd", "other bacteria", *bacteria)
    yield simulated("bbifidum_hcd", 0.15)
    yield simulated("bbifidum_hcd", 0.1).without_confidences()
    yield labelled("bbifidum_hcd", "other bacteria", *bacteria)
    yield simulated(ALBUMIN_SET, 0.1)
    yield labelled(
        ALBUMIN_SET, "human albumin", write_fasta(human_albumin, "human-albumin.fasta"), bacteria[1]
    )
    yield of_known_protein(
        "herceptin_peaks.csv.gz", 10, "herceptin_reference_macaque.fasta", "herceptin_true.fasta"
    )
    yield of_known_protein(
        "nanobody_instanovo.csv.gz", 6, "nanobody_reference_human.fasta", "nanobody_true.fasta"
    )


def tested_sets() -> Iterator[ReadsWithTruth]:
    yield labelled(HUMAN_SET, "10% changed", runs.relative("human", 0.1))
    yield labelled(HUMAN_SET, "20% changed", runs.relative("human", 0.2))
    yield (bacillus := labelled("bcereus_hcd", "B. subtilis", runs.proteome("bsubtilis")))
    yield bacillus.without_confidences()
    yield labelled("human_pepnet_hcd", "20% changed", runs.relative("human", 0.2))


def _options(name: str) -> dict[str, str]:
    return {"fixed_mods": "none"} if name in BACTERIA else {}
