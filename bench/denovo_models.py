"""Rebuild the shipped de novo networks, or make a whole model that never saw a test's peptides.

python -m bench.denovo_models [KIND...]      (after bench.models, whose trees they build on)
"""

import hashlib
import shutil
import sys
from collections import Counter
from collections.abc import Collection
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bench import models
from bench.common import work_path
from gpusearch import SpectrumBatch, read_spectra
from gpusearch.backends import open_backend
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import PROTON, RESIDUE_FREQUENCY, WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.model import Model
from gpusearch.sequencing.labelled import LabelledSpectra
from gpusearch.sequencing.learning import train_networks
from gpusearch.sequencing.networks import Networks, peptide_keys
from gpusearch.spectra.stored import StoredSpectra

PRECURSOR_TOL = {
    **dict.fromkeys(["bsa_nist_iontrap", "cofradic_iontrap", "ecoli_charge1_lowres"], "1.5Da"),
    **{"pride_mz400_iontrap": "2Da", "human_cofradic_qtof": "0.3Da", "proteinmix_tripletof": "30ppm"},
}
ION_TRAP_TESTS = ("bsa_nist_iontrap", "cofradic_iontrap")


@cache
def labelled_set(name: str, tolerance: str) -> LabelledSpectra:
    batch = read_spectra(models.labelled_path(name))
    rows, counts = [], Counter()
    for row, (label, title) in enumerate(zip(batch.label, batch.spectrum_id, strict=True)):
        counts[label] += 1
        is_doubtful = name == "hela_blib_hcd" and float(title.rpartition("_")[2]) > 0.05
        if not is_doubtful and counts[label] <= models.MOST_SPECTRA_OF_A_PEPTIDE:
            rows.append(row)
    instrument = Instrument.assumed(
        Tolerance.parse(PRECURSOR_TOL.get(name, "20ppm")), Tolerance.parse(tolerance)
    )
    peptides = [Peptidoform.parse(label) for label in batch.label[rows]]
    return LabelledSpectra(
        StoredSpectra.of([batch]), np.array(rows), peptides, instrument, Enzyme.parse("trypsin")
    )


@cache
def sparse_set(tolerance: str, count: int) -> LabelledSpectra:
    """Simulated: little but b and y ions, as libraries hold them. Measured spectra never look like this."""
    random, sd_da = np.random.default_rng(0), Tolerance.parse(tolerance).da / 5
    residues, shares = zip(*RESIDUE_FREQUENCY.items(), strict=True)
    peptides, mz, intensity = [], [], []
    for _ in range(count):
        body = random.choice(residues, random.integers(6, 18), p=np.divide(shares, sum(shares)))
        peptides.append(Peptidoform.parse("".join(body) + random.choice(list("KKKRRRLF"))))
        *prefixes, whole = peptides[-1].prefix_masses
        ions = np.array([prefixes, whole + WATER - np.array(prefixes)]) + PROTON
        ions += random.normal(0, sd_da * random.random(), ions.shape)
        heights = random.lognormal([[random.uniform(-1.5, 0)], [0]], random.random(), ions.shape)
        is_seen = (random.random(ions.shape) > random.choice([0, 0.2])) & (
            random.random(len(prefixes)) > 0.05
        )
        noise = random.uniform(100, whole, random.choice([0, 10, 40]))
        mz.append(np.append(ions[is_seen], noise))
        intensity.append(np.append(heights[is_seen], random.lognormal(-2.5, 0.6, len(noise))))
    charge = random.choice([1, 2, 2, 2, 3, 4], count)
    precursor_mz = np.array([peptide.mass_da for peptide in peptides]) / charge + PROTON
    spectra = StoredSpectra.of([SpectrumBatch.from_arrays(mz, intensity, precursor_mz, charge)])
    instrument = Instrument.assumed(Tolerance.parse("20ppm"), Tolerance.parse(tolerance))
    return LabelledSpectra(spectra, np.arange(count), peptides, instrument, Enzyme.parse("trypsin"))


def training_sets(kind: str, without: Collection[str] = ()) -> list[LabelledSpectra]:
    sets = [labelled_set(name, tolerance) for name, tolerance in models.RECIPES[kind][1].items()]
    sets.append(sparse_set("0.02Da" if kind == "high" else "0.5Da", sum(map(len, sets)) // 20))
    sets = [labelled.take(~np.isin(labelled.keys, peptide_keys(without))) for labelled in sets]
    return [labelled for labelled in sets if len(labelled)]


def build(kind: str, trees: Model, without: Collection[str] = ()) -> Networks:
    """Ion-trap spectra are few, so their networks start from those for HCD at low resolution.

    Those never learn the ion-trap tests' peptides, so that one start serves every fold.
    """
    start = Networks.shipped(Model.shipped("low-hcd")) if kind == "low-cid" else None
    if start and np.isin(peptide_keys(without), start.known).any():
        start = Networks.load(held_out("low-hcd", without))
    if kind == "low-hcd":
        without = {*without, *models.peptides_of(*ION_TRAP_TESTS)}
    with threadpool_limits(1):
        return train_networks(open_backend("cpu", 1), training_sets(kind, without), trees, start)


def held_out(kind: str, peptides: Collection[str]) -> Path:
    """A file for `--model` whose trees and networks saw none of these peptides (ProForma or bare).

    `kind` is high, low-cid or low-hcd. It takes about a minute, and is kept until the shipped models change.
    """
    without = {models.bare(peptide) for peptide in peptides}
    trees = models.held_out(kind, without)
    shipped = models.SHIPPED / "denovo-high.npz"
    path = work_path(f"{trees.stem}-denovo-{hashlib.sha256(shipped.read_bytes()).hexdigest()[:8]}.npz")
    if not path.exists():
        networks = build(kind, Model.load(trees), without)
        partial = Path(shutil.copy(trees, path.with_suffix(".partial")))
        networks.add_to(partial)
        partial.rename(path)
    return path


if __name__ == "__main__":
    for kind in sys.argv[1:] or ("high", "low-hcd", "low-cid"):
        networks, path = build(kind, Model.shipped(kind)), models.SHIPPED / f"denovo-{kind}.npz"
        path.unlink(missing_ok=True)
        networks.add_to(path)
        print(f"wrote {path.name}")
