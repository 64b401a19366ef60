"""Do the MS1 envelopes hold the precursors of confident PSMs, and how many peptides do they lead to?

`recall` searches the files' own precursors. `peptides` searches each envelope as a spectrum of its own, under
one pooled error rate, so it counts a homologue that only shares the ions of a better peptide too.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

import gpusearch as gs
from bench.common import DATA
from bench.runs import dia_runs, held_out_search, runs
from gpusearch.backends import CpuBackend
from gpusearch.chemistry.masses import PROTON
from gpusearch.scoring.envelopes import find_envelopes

EXACT = {"depth": "exact", "threads": 1}


def inputs() -> dict[str, dict]:
    """Two sets get one decoy for each target. The others have too few PSMs to show a rate of 1% so."""
    known = runs() | {"decoys": 1}
    return {
        "human-hcd": known["human-hcd"],
        "yeast-hcd": known["yeast-hcd"],
        "mouse-fusion": known["mouse-fusion"],
        "bsa": known["bsa1"] | {"spectra": sorted(DATA.glob("runs/bsa?.mzML.gz"))},
        **dia_runs(),
    }


def renumbered(batch: gs.SpectrumBatch, **changes) -> gs.SpectrumBatch:
    numbers = {"file": np.full(len(batch), "pooled", object), "spectrum_index": np.arange(len(batch))}
    return replace(gs.read_spectra(batch, ms1=False), **numbers, **changes)


def recall(run: dict, batch: gs.SpectrumBatch, limit: int) -> str:
    """A DIA spectrum has no precursor of its own, and is searched across most of its window."""
    if not any(batch.charges):
        run = run | {"precursor_tol": f"{min(np.median(batch.isolation_width), 10):.0f}Da"}
    psms = held_out_search(run | {"spectra": renumbered(batch)}, **EXACT).psms
    found = find_envelopes(CpuBackend(), batch, limit)
    if psms.empty:
        return "no PSMs"
    ranks, errors = [], []
    for row, mass, charge in zip(psms.spectrum_index, psms.peptide_mass, psms.charge, strict=True):
        own = slice(*found.offsets[row : row + 2])
        ppm = (found.mz[own] / (mass / charge + PROTON) - 1) * 1e6
        if len(same := np.flatnonzero((np.abs(ppm) < 20) & (found.charge[own] == charge))):
            ranks.append(same[0])
            errors.append(ppm[same[0]])
    spread = np.median(np.abs(errors - np.median(errors)))
    return (
        f"{len(psms)} PSMs of {psms.peptide.nunique()} peptides; {len(ranks)} among the envelopes "
        f"({len(ranks) / len(psms):.1%}), {ranks.count(0)} first; median deviation {spread:.1f} ppm"
    )


def peptides(run: dict, batch: gs.SpectrumBatch, limit: int) -> str:
    find_envelopes(CpuBackend(), batch[:20], limit)  # loads the kernel
    started = time.process_time()
    found = find_envelopes(CpuBackend(), batch, limit)
    spent_us = (time.process_time() - started) * 1e6
    charges = np.fromiter(((charge,) for charge in found.charge.tolist()), object, len(found))
    queries = renumbered(batch.take(found.spectrum), precursor_mz=found.mz, charges=charges)
    psms = held_out_search(run | {"spectra": queries}, max_isotope=0, **EXACT).psms
    return (
        f"{psms.peptide.nunique()} peptides; {len(found) / len(batch):.1f} envelopes "
        f"and {spent_us / len(batch):.0f} µs of CPU time for each spectrum"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["recall", "peptides"])
    parser.add_argument("names", nargs="*", help="default: all")
    parser.add_argument("--limit", type=int, default=10, help="envelopes for each spectrum")
    options = parser.parse_args()
    for name, run in inputs().items():
        if name in (options.names or [name]):
            measure = recall if options.measure == "recall" else peptides
            print(f"{name}: {measure(run, gs.read_spectra(run['spectra']), options.limit)}", flush=True)


if __name__ == "__main__":
    main()
