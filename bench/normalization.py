"""Müngan's comparison (2016, 2.3.2), for Comet and gpusearch, over databases of very unequal size.

python -m bench.normalization [--spectra 600] [--megabases 2]

Four sources, three of them six frames of chromosome X, span a factor of 300. The spectra's peptides are taken
out of them and planted as entries of their own. Tolerances are the thesis': 1.5 Da and 0.4 Da. gpusearch runs
with its ion-trap model, on peptides that the model never saw. The second run searches all spectra against all
the first run's winners, where the thesis gave each spectrum its own.
"""

import argparse
import gzip
import importlib.util
import re
import tempfile
import warnings
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from pyteomics import fasta, mgf

import gpusearch as gs
from bench.common import DATA, SHARED, work_path
from bench.genome_scale import chromosome
from bench.models import RECIPES, bare, labelled_path, peptides_of
from gpusearch.confidence.qvalues import q_values
from gpusearch.database.fasta import read_fasta, stream_sequences
from gpusearch.jobs import db

Sequences = list[str]
Engine = Callable[[Sequences], pd.DataFrame]  # peptide, score and is_decoy, by spectrum

_REMOVAL_ROUNDS = 2


def write_spectra(path: Path, count: int) -> pd.Series:
    """Write spectra of distinct, unmodified tryptic peptides, and return those peptides."""
    trained_on, chosen = peptides_of(*RECIPES["low-cid"][1]), {}
    with gzip.open(labelled_path("human_qeplus_hcd"), "rt") as file:
        for spectrum in mgf.MGF(file):
            label = spectrum["params"].pop("seq")
            if re.fullmatch("[A-Z]{6,30}[KR]", label) and bare(label) not in trained_on:
                chosen.setdefault(bare(label), spectrum)
    chosen = dict(list(chosen.items())[:: max(len(chosen) // count, 1)][:count])
    for number, spectrum in enumerate(chosen.values(), 1):
        spectrum["params"] = {key: spectrum["params"][key] for key in ("pepmass", "charge")}
        spectrum["params"] |= {"title": f"s{number}", "scans": number}
    mgf.write(chosen.values(), str(path))
    return pd.Series(list(chosen))


def write_fasta(path: Path, sequences: Sequences) -> Path:
    path.write_text("".join(f">e{number}\n{sequence}\n" for number, sequence in enumerate(sequences)))
    return path


def read_sequences(path: Path) -> Sequences:
    return [sequence for _, sequence in fasta.FASTA(str(path))]


def without(sequences: Sequences, peptides: set[str]) -> Sequences:
    """Replace each of the peptides by a run of Ala, as the thesis does."""
    text = "\n".join(sequences).replace("I", "L")
    for peptide in sorted(peptides):
        text = text.replace(peptide, "A" * len(peptide))
    return text.split("\n")


def databases(folder: Path, megabases: float, labels: set[str]) -> tuple[list[Sequences], list[Sequences]]:
    """Return the four sources, the largest first, with long entries split; and the same split and merged."""
    bases = (
        b"".join(piece for *_, piece in stream_sequences(chromosome(3 + 2 * megabases)))
        .replace(b"N", b"")
        .decode()
    )
    sources, start = [], 0
    for share in (1, 0.2, 1 / 300):
        genome = write_fasta(
            folder / "dna.fna", [bases[start : (start := start + int(share * megabases * 1e6))]]
        )
        sources.append(read_sequences(db.translate(genome).write(folder / "frames", overwrite=True)[0]))
    proteins = islice(read_fasta(DATA / "proteomes/human.fasta.gz"), int(200 * megabases))
    sources.insert(2, [entry.sequence.decode() for entry in proteins])
    paths = [
        write_fasta(folder / f"source{n}.fasta", without(source, labels)) for n, source in enumerate(sources)
    ]
    split = [db.normalize(path, files=1).write(folder / path.stem)[0] for path in paths]
    merged = db.normalize(paths, files=len(paths)).write(folder / "merged")
    return list(map(read_sequences, split)), list(map(read_sequences, merged))


def engines(spectra: Path) -> dict[str, Engine]:
    spec = importlib.util.spec_from_file_location("run_peer", SHARED / "peers/run_peer.py")
    spec.loader.exec_module(peer := importlib.util.module_from_spec(spec))
    path = spectra.with_name("database.fasta")

    def comet(sequences: Sequences) -> pd.DataFrame:
        """The score is -log10 of the E-value."""
        settings = argparse.Namespace(
            precursor="1.5Da", fragment="0.4Da", fragmentation="cid", fixed="", variable="",
            enzyme="trypsin", max_length=40, threads=1,
        )  # fmt: skip
        table = pd.DataFrame(peer.search_comet(settings, spectra, write_fasta(path, sequences))[0])
        return table.assign(score=-np.log10(-table["score"])).set_index(table["spectrum"].astype(int) - 1)

    def gpusearch(sequences: Sequences) -> pd.DataFrame:
        table = gs.search(
            spectra, write_fasta(path, sequences), precursor_tol="1.5Da", fragment_tol="0.4Da",
            fragmentation="cid", fixed_mods="none", variable_mods="none", depth="exact", decoys=1,
            refit=False, threads=1,
        ).spectra  # fmt: skip
        return table.loc[table["peptide"] != "", ["peptide", "score", "is_decoy"]]

    return {"Comet": comet, "gpusearch": gpusearch}


def accuracy(search: Engine, labels: pd.Series, split: list[Sequences], merged: list[Sequences]) -> str:
    """Report each strategy's share of right peptides. Each file gets an equal share of the true ones."""

    def pooled(files: list[Sequences]) -> pd.DataFrame:
        tables = [search(file + labels[number :: len(files)].tolist()) for number, file in enumerate(files)]
        found = pd.concat(
            table.assign(q=q_values(table["score"].to_numpy(), table["is_decoy"].to_numpy()))
            for table in tables
        )
        return found[~found["is_decoy"]].sort_values("score", ascending=False)

    def right(ranked: pd.DataFrame) -> str:
        return f"{ranked['peptide'][~ranked.index.duplicated()].reindex(labels.index).eq(labels).mean():.1%}"

    separate = pooled(split)
    return (
        f"separate searches, by q-value {right(separate.sort_values('q', kind='stable'))}, "
        f"by score {right(separate)}; second-run search {right(search(sorted(set(separate['peptide']))))}; "
        f"split and merge {right(pooled(merged))}"
    )


def score_difference(search: Engine, labels: pd.Series, pair: tuple[Sequences, Sequences]) -> str:
    """Report how a right PSM's score differs between two files.

    Both files get all the true peptides, and lose the wrong peptides that outscore them.
    """
    scores = []
    for file in pair:
        for _ in range(_REMOVAL_ROUNDS + 1):
            found = search(file + labels.tolist())
            is_right = found["peptide"] == labels[found.index]
            rivals = set(found["peptide"][~is_right & ~found["is_decoy"]])
            if not rivals:
                break
            file = without(file, rivals)
        scores.append(found["score"][is_right])
    low, median, high = (differences := (scores[0] - scores[1]).dropna()).quantile([0.25, 0.5, 0.75])
    largest = differences.abs().max()
    return f"median {median:+.3f}, IQR {high - low:.3f}, largest {largest:.3f}, of {len(differences)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=600)
    parser.add_argument("--megabases", type=float, default=2, help="of the largest source")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gs.InputWarning)
    with tempfile.TemporaryDirectory(dir=work_path(".")) as folder:
        labels = write_spectra(spectra := Path(folder, "run.mgf"), arguments.spectra)
        split, merged = databases(Path(folder), arguments.megabases, set(labels))
        for name, files in (("split", split), ("merged", merged)):
            print(f"{len(labels)} spectra; residues, {name}: {[sum(map(len, file)) for file in files]}")
        for name, search in engines(spectra).items():
            print(f"{name}, right peptides: {accuracy(search, labels, split, merged)}")
            for what, pair in (
                ("largest less smallest", (split[0], split[-1])),
                ("two merged", (merged[0], merged[1])),
            ):
                print(f"{name}, scores, {what}: {score_difference(search, labels, pair)}")


if __name__ == "__main__":
    main()
