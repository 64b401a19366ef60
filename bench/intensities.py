"""Do predicted fragment intensities find more? Search each run without and with the spectral angle.

python -m bench.intensities [RUN]...   # measure the shipped network
python -m bench.intensities --rebuild  # train it, without the peptides that these runs match
"""

import argparse
from pathlib import Path

import numpy as np

import gpusearch as gs
from bench.common import DATA, work_path
from bench.intensity_training import save, train
from bench.models import SHIPPED, bare, held_out, peptides_of
from bench.runs import (
    dia_runs,
    equals_label,
    model_kind,
    real_relative_run,
    runs,
    simulated_relative_run,
    tested_peptides,
    without_features,
)
from gpusearch.jobs.search import compute_confidence, compute_features, gather_results
from gpusearch.jobs.search_psms import SearchedSpectra, find_psms
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.scoring.intensities import INTENSITY_FILE

FDRS = (0.01, 0.005, 0.02, 0.03, 0.05)


def searches() -> dict[str, dict]:
    names = ("human-hcd", "yeast-hcd", "mouse-fusion", "ecoli-iontrap")
    exact = {name: runs()[name] for name in (*names, "ecoli-orbitrap", "yeast-iontrap")} | {
        "bsa": runs()["bsa1"] | {"spectra": sorted(DATA.glob("runs/bsa?.mzML.gz"))},
        **dia_runs(),
    }
    # A search gives TOF spectra the network only if they are called HCD.
    exact |= {name: runs()[name] | {"fragmentation": "hcd"} for name in ("mix24-qtof", "ups2-qtof")}
    homology = {"bcereus": real_relative_run(), "simulated-20%": simulated_relative_run(0.2)}
    return {name: run | {"depth": "exact"} for name, run in exact.items()} | homology


def settings_of(run: dict, **options) -> SearchSettings:
    model = held_out(model_kind(run), tested_peptides())
    return SearchSettings.resolve(None, run | {"model": model, "threads": 1} | options)


def candidate_peptides(name: str, run: dict) -> set[str]:
    """Return every target candidate of a search, with runners-up and co-isolated ones. They are cached."""
    if not (path := work_path(f"intensities-{name}.txt")).exists():
        blocks = find_psms(settings_of(run)).psms.select("peptide", "db_peptide", "is_decoy")
        rows = [row for block in blocks for row in block.to_pylist() if not row["is_decoy"]]
        path.write_text(
            "\n".join({bare(row[column]) for row in rows for column in ("peptide", "db_peptide")})
        )
    return set(path.read_text().split())


def rebuild() -> None:
    matched = (candidate_peptides(name, run) for name, run in searches().items())
    save(
        train(tested_peptides().union(peptides_of("human_phospho_iontrap"), *matched)),
        SHIPPED / INTENSITY_FILE,
    )


def accepted(run: dict, searched: SearchedSpectra) -> str:
    """Count PSMs and peptides, or a labelled set's right and accepted PSMs, at 1% and averaged over FDRS."""
    features = compute_features(settings_of(run), searched)
    confidence, counts, note = compute_confidence(settings_of(run), searched, features), [], ""
    is_labelled = isinstance(run["spectra"], Path) and run["spectra"].parent.name == "labelled"
    labels = gs.read_spectra(run["spectra"]).label if is_labelled else None
    for fdr in FDRS:
        results = gather_results(settings_of(run, fdr=fdr), searched, features, confidence)
        if not is_labelled:
            counts.append((len(results.psms) + len(results.coisolated_psms), results.peptides.accepted.sum()))
            continue
        table = results.spectra.assign(right=equals_label(results.spectra.peptide, labels))
        table = table[table.status == "accepted"]
        counts.append((table.right.sum(), len(table)))
        sure = table.right[table.sequence_confidence >= 0.9]
        note = note or f" ({sure.mean():.1%} of {len(sure)} right at a confidence of 0.9)"
    return "{:5} /{:5}, mean {:5.0f} /{:5.0f}".format(*counts[0], *np.mean(counts, axis=0)) + note


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="RUN")
    parser.add_argument("--rebuild", action="store_true")
    arguments = parser.parse_args()
    if arguments.rebuild:
        return rebuild()
    for name in arguments.names or searches():
        run = searches()[name]
        searched = find_psms(settings_of(run))
        with without_features("spectral_angle"):
            without = accepted(run, searched)
        print(f"{name:16} without {without}   with {accepted(run, searched)}", flush=True)


if __name__ == "__main__":
    main()
