"""Rebuild the shipped models, or train one that never saw a test's peptides.

python -m bench.models
"""

import hashlib
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from bench.common import DATA, work_path
from gpusearch import read_spectra
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.scoring import training
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.model import Model
from gpusearch.scoring.pairs import pairs_of
from gpusearch.spectra.stored import StoredSpectra

ORBITRAP = [
    f"{name}_hcd"
    for name in (
        *("human_qeplus", "human_pepnet", "human_pepnet_train", "hela_blib", "cho_nist", "mouse_casanovo"),
        *("fly_specl", "proteometools", "bcereus", "bbifidum", "acryptum"),
    )
]
ION_TRAP = ["bsa_nist_iontrap", "cofradic_iontrap", "pride_mz400_iontrap", "human_phospho_iontrap"]
TOF = {"proteinmix_tripletof": "0.05Da", "human_cofradic_qtof": "0.1Da"}
# For each model: its fragmentation, and its sets with the fragment tolerance at which to read them.
RECIPES = {
    "high": ("hcd", dict.fromkeys(ORBITRAP, "0.02Da") | TOF),
    "low-cid": ("cid", dict.fromkeys([*ION_TRAP, *TOF, "ecoli_charge1_lowres", "hela_blib_hcd"], "0.5Da")),
    "low-hcd": ("hcd", dict.fromkeys([*ORBITRAP, *TOF, "pride_mz400_iontrap", "cofradic_iontrap"], "0.5Da")),
}
MOST_SPECTRA_OF_A_PEPTIDE = 3
SHIPPED = Path(training.__file__).parent / "models"


def labelled_path(name: str) -> Path:
    return DATA / "labelled" / f"{name}.mgf.gz"


def bare(proforma: str) -> str:
    return re.sub(r"\[.*?\]|[^A-Z]", "", proforma).replace("I", "L")


def peptides_of(*names: str) -> set[str]:
    return {bare(label) for name in names for label in read_spectra(labelled_path(name)).label}


def examples_of(name: str, tolerance: str, without: Collection[str]) -> Examples | None:
    batch = read_spectra(labelled_path(name))
    rows, counts = [], {}
    for row, (label, title) in enumerate(zip(batch.label, batch.spectrum_id, strict=True)):
        counts[label] = counts.get(label, 0) + 1
        is_doubtful = name == "hela_blib_hcd" and float(title.rpartition("_")[2]) > 0.05
        if not (bare(label) in without or is_doubtful or counts[label] > MOST_SPECTRA_OF_A_PEPTIDE):
            rows.append(row)
    if not rows:
        return None
    rows = np.array(rows)
    pairs = pairs_of(rows, [Peptidoform.parse(label) for label in batch.label[rows]])
    instrument = Instrument.assumed(Tolerance.parse("20ppm"), Tolerance.parse(tolerance))
    charge = np.array([charges[0] for charges in batch.charges[rows]])
    return Examples.of(StoredSpectra.of([batch]), rows, charge, pairs, instrument)


def build(kind: str, without: Collection[str] = ()) -> Model:
    fragmentation, sets = RECIPES[kind]
    found = {name: examples_of(name, tolerance, without) for name, tolerance in sets.items()}
    found = {name: examples for name, examples in found.items() if examples}
    return training.train_model(list(found.values()), fragmentation, notes=", ".join(found))


def held_out(kind: str, peptides: Collection[str]) -> Path:
    """A model of this kind that saw none of these bare peptides. It is kept until the shipped one changes."""
    without = {bare(peptide) for peptide in peptides}
    digest = hashlib.sha256(" ".join(sorted(without)).encode() + (SHIPPED / f"{kind}.npz").read_bytes())
    path = work_path(f"{kind}-{digest.hexdigest()[:12]}.npz")
    if not path.exists():
        build(kind, without).save(path)
    return path


if __name__ == "__main__":
    for kind in RECIPES:
        build(kind).save(SHIPPED / f"{kind}.npz")
        print(f"wrote {kind}")
