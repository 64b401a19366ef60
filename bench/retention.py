"""Rebuild the shipped retention time predictor, and measure it and its calibration on real runs.

python -m bench.retention            # measure the shipped model
python -m bench.retention --rebuild  # train it first, without the peptides that the benchmarks match
"""

import argparse
import time
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import gpusearch as gs
from bench.common import DATA, work_path
from bench.models import bare, labelled_path
from bench.runs import dia_runs, labelled_run, proteome, runs, tested_peptides
from gpusearch.backends import CpuBackend
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.jobs.retention_tables import RetentionTables
from gpusearch.jobs.train_retention import train_retention
from gpusearch.retention import model as model_module
from gpusearch.retention.calibration import Uncalibrated, calibrate
from gpusearch.retention.model import RETENTION_FILE, RetentionModel
from gpusearch.scoring.pairs import pairs_of

SHIPPED = Path(model_module.__file__).with_name(RETENTION_FILE)
# DeepLC's table of modified peptides joins two studies with different gradients, and does not say so.
# These rows, counted from 0, are one alphabetical block of crotonylated and unmodified peptides.
CROTONYL_STUDY = range(1281, 12099)
SHUFFLES = 200


def training_tables() -> list[Path]:
    joined, parted = DATA / "retention/rt_deeplc_ptm.csv.gz", work_path("rt_deeplc_ptm.csv")
    table = pd.read_csv(joined, dtype=str)
    table.assign(run=np.where(table.index.isin(CROTONYL_STUDY), "crotonyl", "others")).to_csv(
        parted, index=False
    )
    return [parted if path == joined else path for path in sorted((DATA / "retention").glob("*.gz"))]


def rebuild(path: Path, without: Collection[str]) -> None:
    started = time.process_time()
    results = train_retention(training_tables(), CpuBackend(), {bare(peptide) for peptide in without})
    results.model.save(path)
    print(f"{results.summary()}\nWrote {path} after {time.process_time() - started:.0f} s of CPU time\n")


def predicted(model: RetentionModel, proforma: Collection[str]) -> np.ndarray:
    peptides = [Peptidoform.parse(text) for text in proforma]
    return model.predict(CpuBackend(), pairs_of(np.zeros(len(peptides)), peptides)).irt


def best_psms(name: str, run: dict) -> pd.DataFrame:
    """Return each spectrum's best PSM from the exact tier. The table is cached on disk."""
    if not (path := work_path(f"retention-{name}.parquet")).exists():
        spectra = gs.search(**run, depth="exact", threads=1).spectra
        columns = ["file", "retention_time", "proforma", "is_decoy", "status"]
        spectra.loc[spectra.proforma != "", columns].to_parquet(path)
    return pd.read_parquet(path)


def searched() -> pd.DataFrame:
    searches = {name: runs()[name] for name in ("human-hcd", "bsa1", "ups2-qtof")}
    searches["hela_narrow_dia"] = dia_runs()["hela_narrow_dia"]
    searches["human_qeplus_hcd"] = labelled_run("human_qeplus_hcd", proteome("human"))
    return pd.concat([best_psms(name, run) for name, run in searches.items()])


def benchmark_peptides() -> set[str]:
    """Return the tested peptides, and the target PSMs of this script's own searches."""
    return tested_peptides() | set(searched().query("not is_decoy").proforma)


def accuracy(model: RetentionModel) -> None:
    """Pearson's r is of the raw predictions with the observed times, with a set's runs pooled."""
    print("| Set | PSMs | r | Median error after calibration |\n|---|--:|--:|--:|")
    for name in ("bcereus_hcd", "human_qeplus_hcd"):
        spectra = gs.read_spectra(labelled_path(name))
        sets = {"every label": (spectra.label, spectra.retention_time)}
        if name == "human_qeplus_hcd":  # there is no proteome of B. cereus to search
            psms = best_psms(name, labelled_run(name, proteome("human"))).query("status == 'accepted'")
            sets["accepted by a search"] = psms.proforma, psms.retention_time
        for which, (peptides, seconds) in sets.items():
            irt = predicted(model, peptides)
            error = calibrate(irt, seconds, np.zeros(0)).median_error_seconds
            print(
                f"| {name}, {which} | {len(irt):,} | {np.corrcoef(irt, seconds)[0, 1]:.3f} | {error:.0f} s |"
            )


def ceiling(model: RetentionModel) -> None:
    """Compare the predictor with another laboratory's measurements, which no predictor is likely to beat."""
    (other,) = RetentionTables().read(DATA / "retention/rt_deeplc_dia.csv.gz")
    measured = {peptide.proforma: time for peptide, time in zip(other.peptides, other.times, strict=True)}
    spectra = gs.read_spectra(labelled_path("human_qeplus_hcd"))
    spectra = spectra.take([row for row, label in enumerate(spectra.label) if label in measured])
    columns = (
        spectra.retention_time,
        predicted(model, spectra.label),
        [measured[one] for one in spectra.label],
    )
    r = np.corrcoef(columns)
    print(
        f"\n{len(spectra)} labels of human_qeplus_hcd are also in DeepLC's dia.csv. With the observed "
        f"times, its measurements have r = {r[0, 2]:.3f} and the predictions {r[0, 1]:.3f}; "
        f"with each other, {r[1, 2]:.3f}."
    )


def separation(model: RetentionModel) -> None:
    """Each PSM's ratio comes from a calibration that did not see its peptide, in five folds."""
    all_times = searched().query("status == 'accepted'").retention_time.to_numpy()
    print(
        "\n| Run | Peptides | Median error, iRT | Mean nats, accepted | Mean nats, decoys | AUC "
        "| On, with times shuffled | On, with other runs' times | Fit, ms |\n|---" + "|--:" * 8 + "|"
    )
    random = np.random.default_rng(0)
    for file, psms in searched().groupby("file", sort=False):
        irt, seconds = predicted(model, psms.proforma), psms.retention_time.to_numpy()
        is_true, is_decoy = (psms.status == "accepted").to_numpy(), psms.is_decoy.to_numpy()
        started = time.process_time()
        whole = calibrate(irt[is_true], seconds[is_true], irt[is_decoy])
        fit_ms = 1000 * (time.process_time() - started)
        if isinstance(whole, Uncalibrated):
            print(f"| {Path(file).name} | off: {whole.reason} |")
            continue
        fold, nats = np.unique(irt, return_inverse=True)[1] % 5, np.zeros(len(irt))
        for tested in (fold == number for number in range(5)):
            found = calibrate(irt[is_true & ~tested], seconds[is_true & ~tested], irt[is_decoy & ~tested])
            if not isinstance(found, Uncalibrated):
                nats[tested] = found.log_likelihood_ratio(irt[tested], seconds[tested])
        auc = roc_auc_score(is_true[is_true | is_decoy], nats[is_true | is_decoy])
        on = [
            sum(
                not isinstance(calibrate(irt[is_true], times, irt[is_decoy]), Uncalibrated)
                for times in (random.choice(pool, is_true.sum(), replace=False) for _ in range(SHUFFLES))
            )
            for pool in (seconds[is_true], all_times)
        ]
        print(
            f"| {Path(file).name} | {whole.peptides} | {whole.median_error_irt:.1f} "
            f"| {nats[is_true].mean():+.2f} | {nats[is_decoy].mean():+.2f} | {auc:.3f} "
            f"| {on[0] / SHUFFLES:.1%} | {on[1] / SHUFFLES:.1%} | {fit_ms:.1f} |"
        )


def speed(model: RetentionModel) -> None:
    labels = gs.read_spectra(labelled_path("human_qeplus_hcd")).label
    pairs = pairs_of(np.zeros(len(labels)), [Peptidoform.parse(label) for label in labels])
    pairs = pairs._make(np.concatenate([array] * 100) for array in pairs)
    started = time.process_time()
    model.predict(CpuBackend(), pairs)
    microseconds = 1e6 * (time.process_time() - started) / len(pairs.length)
    print(f"\n{microseconds:.1f} µs of CPU time for a peptide of {pairs.length.mean():.0f} residues")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rebuild", action="store_true", help="Train the model before measuring it.")
    parser.add_argument(
        "--without", type=Path, help="A list of peptides to leave out, in place of the tested."
    )
    parser.add_argument("--model", type=Path, default=SHIPPED, help="The model's file. Default: the shipped.")
    options = parser.parse_args()
    if options.rebuild:
        rebuild(
            options.model, options.without.read_text().split() if options.without else benchmark_peptides()
        )
    model = RetentionModel.load(options.model)
    accuracy(model)
    ceiling(model)
    separation(model)
    speed(model)


if __name__ == "__main__":
    main()
