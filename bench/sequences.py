"""Are the sequences right that a search against a relative calls sure?

python -m bench.sequences [rates|ablation]

No set here was used to fit `sequence_confidence`. The fit never saw an instrument like the last one.
"""

import sys
from unittest import mock

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.relatives import MIXED_RATES, made_up_relative, right_changes, right_residues, sequences_of
from bench.runs import (
    equals_label,
    held_out_search,
    labelled_run,
    proteome,
    real_relative_run,
    simulated_relative_run,
)
from gpusearch.confidence.consensus import SpectrumVotes
from gpusearch.scoring.instrument import Instrument
from gpusearch.tiers import homology

LEVELS = (0.01, 0.05)


def relatives() -> dict[str, dict]:
    time_of_flight = {"precursor_tol": "30ppm", "fragment_tol": "0.05Da", "fragmentation": "cid"}
    standards = made_up_relative("proteinmix_tripletof", MIXED_RATES[:2])
    return {
        "10% changed": simulated_relative_run(0.1),
        "20% changed": simulated_relative_run(0.2),
        "B. cereus": real_relative_run(),
        "TripleTOF": labelled_run("proteinmix_tripletof", standards, **time_of_flight),
    }


def checked_psms(run: dict, results) -> pd.DataFrame:
    labels = gs.read_spectra(run["spectra"]).label[results.psms.spectrum_index]
    return results.psms.assign(label=labels, right=equals_label(results.psms.peptide, labels))


def report(title: str, run: dict, results) -> pd.DataFrame:
    psms = checked_psms(run, results)
    print(f"{title}: {psms.right.sum()} right of {len(psms)} accepted")
    for level, target in zip(LEVELS, (0.02, 0.07), strict=True):
        passing = psms.right[psms.sequence_q_value <= level]
        wrong = f"{np.sum(~passing)} of {len(passing)} wrong ({1 - passing.mean():.1%})"
        print(f"  sequence_q_value {level}: {wrong}, target {target:.0%}")
    doubtful = psms[psms.sure_proforma.str.contains("X")]
    right = np.concatenate([[], *map(right_residues, doubtful.sure_proforma, doubtful.label)])
    print(
        f"  {len(doubtful)} have gaps, and keep {len(right) / doubtful.peptide.str.len().sum():.0%} of their "
        f"residues, of which {right.mean():.1%} are right"
    )
    if "changed" in title:
        changes = results.protein_changes.query("applied")
        is_right = np.array(
            right_changes(changes, sequences_of(run["db"][0]), sequences_of(proteome("human")))
        )
        sure, probable = is_right[changes.sure], is_right[~changes.sure]
        print(
            f"  sure changes: {sure.mean():.1%} of {len(sure)} right, target 98%; "
            f"probable: {probable.mean():.1%} of {len(probable)}"
        )
    return psms


def rates() -> None:
    psms = pd.concat(report(title, run, held_out_search(run)) for title, run in relatives().items())
    passing = np.mean(psms.sequence_q_value[psms.right] <= LEVELS[1])
    print(f"Of all the right ones, {passing:.1%} pass at {LEVELS[1]}, target 75%")


def ablation() -> None:
    without = {
        "blurring": mock.patch.object(Instrument, "blurred", lambda instrument: instrument),
        "the second pass": mock.patch.object(homology, "_LEAST_DIVERGENCE_OF_A_RELATIVE", 1.0),
        "the ordering": mock.patch.object(homology, "ordering_evidence", lambda *_: 0.0),
        "the consensus": mock.patch.object(SpectrumVotes, "of", lambda _: SpectrumVotes({})),
    }
    for name, patch in without.items():
        with patch:
            found = [checked_psms(run, held_out_search(run)) for run in list(relatives().values())[1:3]]
        print(f"without {name:16}", *(f"{one.right.sum():5} of {len(one):5}" for one in found), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rates, ablation)}
    for part in sys.argv[1:] or parts:
        parts[part]()
