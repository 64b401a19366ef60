"""The named inputs of the search benchmarks, and models that never saw their peptides."""

import csv
import subprocess
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import gpusearch as gs
from bench.common import DATA, SHARED, work_path
from bench.denovo_models import held_out
from bench.models import bare, labelled_path, peptides_of
from bench.pooled import HUMAN_RUNS
from gpusearch.confidence import features
from gpusearch.jobs.search import compute_confidence, compute_features, gather_results
from gpusearch.jobs.search_psms import find_psms
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.results.search import SearchResults

warnings.simplefilter("ignore", gs.InputWarning)

# The homology tier is measured on the first two labelled sets. The third holds spectra of the run mix24-qtof.
TEST_SETS = ("human_qeplus_hcd", "bcereus_hcd", "proteinmix_tripletof")
# The runs on which PSMs are counted beside Sage and Comet.
COMPARED_RUNS = ("human-hcd", "ecoli-iontrap", "mix24-qtof", "ups2-qtof")


def proteome(name: str) -> Path:
    return DATA / "proteomes" / f"{name}.fasta.gz"


@cache
def runs() -> dict[str, dict]:
    """Return the keywords of gs.search for each run in settings.tsv, and for the pooled human-hcd."""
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


def dia_runs() -> dict[str, dict]:
    human = runs()["human-hcd"]
    time_of_flight = {"precursor_tol": "30ppm", "fragment_tol": "0.05Da"}
    return {
        "hela_narrow_dia": human | {"spectra": DATA / "dia/hela_narrow_dia.mzML.gz"},
        "swath_collins": human | {"spectra": DATA / "dia/swath_collins.mzXML.gz"} | time_of_flight,
    }


def labelled_run(name: str, database: Path, **options) -> dict:
    """Return the keywords of gs.search for a labelled set of Orbitrap HCD spectra."""
    settings = {"precursor_tol": "20ppm", "fragment_tol": "0.02Da", "fragmentation": "hcd"}
    return {"spectra": labelled_path(name), "db": [database], **settings, **options}


def simulated_relative_run(divergence: float, seed: int = 1) -> dict:
    """Return a search of human spectra against a human proteome with this share of its residues changed."""
    return labelled_run("human_qeplus_hcd", relative("human", divergence, seed))


def real_relative_run() -> dict:
    """Return a search of B. cereus spectra, whose Cys is not alkylated, against B. subtilis."""
    return labelled_run("bcereus_hcd", proteome("bsubtilis"), fixed_mods="none")


def equals_label(peptides: Iterable[str], labels: Iterable[str]) -> list[bool]:
    """Tell which peptides are right: equal to their label, without modifications and with I read as L."""
    return [bare(peptide) == bare(label) for peptide, label in zip(peptides, labels, strict=True)]


@cache
def tested_peptides() -> set[str]:
    """Return the peptides to keep out of training: the test sets' labels, and every run's target PSMs.

    Every candidate in the PSM table counts: accepted or not, co-isolated, or a runner-up.
    """
    path = work_path("tested-candidates.txt")
    if not path.exists():
        found = peptides_of(*TEST_SETS)
        for name, run in (runs() | dia_runs()).items():
            if not name.startswith("human-") or name == "human-hcd":
                depth = "exact" if name in dia_runs() else "shift"
                for block in find_psms(SearchSettings(**run, depth=depth, decoys=1)).psms.select(
                    "db_peptide", "is_decoy"
                ):
                    found |= set(map(bare, block.to_pandas().query("not is_decoy").db_peptide))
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


def held_out_options(run: dict, **options) -> dict:
    """Add a model trained without the tested peptides. The ETD model is not trained at all."""
    model = None if run["fragmentation"] == "etd" else held_out(model_kind(run), tested_peptides())
    return {"model": model, **run, **options}


def held_out_search(run: dict, **options) -> SearchResults:
    return gs.search(**held_out_options(run, **options))


def at_each_fdr(run: dict, fdrs: Iterable[float], **options) -> list[SearchResults]:
    """Search once with a held-out model, and return the results that each FDR would have given."""
    settings = SearchSettings.resolve(None, held_out_options(run, **options))
    searched = find_psms(settings)
    table = compute_features(settings, searched)
    confidence = compute_confidence(settings, searched, table)
    return [gather_results(replace(settings, fdr=fdr), searched, table, confidence) for fdr in fdrs]


@contextmanager
def without_features(*names: str) -> Iterator[None]:
    """Leave these rescoring features out of the searches that run in this process."""
    if unknown := set(names) - {feature.name for feature in features.FEATURES}:
        raise ValueError(f"no such rescoring feature: {', '.join(sorted(unknown))}")
    kept = tuple(feature for feature in features.FEATURES if feature.name not in names)
    with mock.patch.object(features, "FEATURES", kept):
        yield


def relative(name: str, rate: float, seed: int = 1) -> Path:
    """Return a simulated relative of a proteome, in which each residue changes with probability `rate`."""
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
