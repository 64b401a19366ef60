"""How many peptides do MS1 envelopes, subtraction and retention times add, and at what cost?

python -m bench.coisolation [peptides|ablation|shifts]

The intensity models and the retention time predictor never saw the peptides of these runs.
"""

import sys
from contextlib import AbstractContextManager, nullcontext
from unittest import mock

import pandas as pd

from bench.runs import at_each_fdr, dia_runs, held_out_search, runs, without_features
from gpusearch.tiers import coisolation, precursors

FDRS = (0.005, 0.01, 0.02, 0.05)
SMALL_SHIFT_DA = 4.5


def inputs() -> dict[str, dict]:
    return {name: runs()[name] for name in ("human-hcd", "mouse-fusion", "yeast-hcd", "bsa1")} | dia_runs()


def peptides() -> None:
    for name, run in inputs().items():
        one, several = (held_out_search(run, depth="exact", peptides_per_spectrum=most) for most in (1, None))
        print(
            f"{name:16} {one.peptides.accepted.sum():5} peptides with one for each spectrum, "
            f"{several.peptides.accepted.sum():5} by default, "
            f"from {len(several.psms)} first and {len(several.coisolated_psms)} further PSMs",
            flush=True,
        )


def ablations() -> dict[str, AbstractContextManager]:
    whole_windows = precursors._whole_windows
    return {
        "the defaults": nullcontext(),
        "no retention time": without_features("retention"),
        "no predicted intensities": without_features("spectral_angle"),
        "no subtraction": mock.patch.object(coisolation, "without_explained_peaks", lambda *given: given[2]),
        "one database pass": mock.patch.object(coisolation, "_LEAST_SHARE_AT_FIRST", 0.0),
        "no whole DIA window": mock.patch.object(
            precursors, "_whole_windows", lambda spectra, rows: whole_windows(spectra, rows[:0])
        ),
    }


def ablation() -> None:
    """The count at one FDR moves with the luck of a few decoys, so four are given."""
    for name in ("human-hcd", "hela_narrow_dia"):
        print(f"{name}: accepted peptides at an FDR of {', '.join(f'{fdr:.1%}' for fdr in FDRS)}")
        for title, change in ablations().items():
            with change:
                found = [
                    int(one.peptides.accepted.sum())
                    for one in at_each_fdr(inputs()[name], FDRS, depth="exact")
                ]
            print(f"  {title:26} {found}", flush=True)


def shifts() -> None:
    for most in (1, None):
        results = held_out_search(runs()["human-hcd"], peptides_per_spectrum=most)
        shifted = pd.concat([results.psms, results.coisolated_psms]).query("tier == 'shift'")
        unnamed = (shifted.mass_shift.abs() < SMALL_SHIFT_DA) & (shifted.changes == "")
        print(
            f"human-hcd, all tiers, {results.settings['peptides_per_spectrum']} for each spectrum: "
            f"{results.peptides.accepted.sum()} peptides; {unnamed.sum()} of {len(shifted)} shifts are "
            f"unnamed and under {SMALL_SHIFT_DA} Da, target 15",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peptides, ablation, shifts)}
    for part in sys.argv[1:] or parts:
        parts[part]()
