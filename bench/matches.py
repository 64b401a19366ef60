"""How many PSMs at 1% FDR, beside Sage and Comet, with models that never saw the runs' peptides?

python -m bench.matches [peers|ablation|runs|unset]
"""

import re
import sys

import gpusearch as gs
from bench.common import DATA
from bench.runs import COMPARED_RUNS, held_out_search, runs, without_features

# The peers' counts, which bench.peers measures.
SAGE = dict(zip(COMPARED_RUNS, (1031, 140, 209, 183), strict=True))
COMET = dict(zip(COMPARED_RUNS, (1032, 141, 240, 174), strict=True))
SAGE_OPEN_SEARCH = 1222


def count_psms(name: str, depth: str = "exact", **options) -> int:
    """The peers search an MGF file, which has no MS1 scans, so here we do without them too."""
    run = runs()[name]
    spectra = gs.read_spectra(run["spectra"], ms1=False)
    return len(held_out_search(run, spectra=spectra, depth=depth, **options).psms)


def against_peers() -> None:
    found = {name: count_psms(name) for name in COMPARED_RUNS}
    better_peer = {name: max(SAGE[name], COMET[name]) for name in COMPARED_RUNS}
    for name, target in better_peer.items():
        print(f"{name:18} {found[name]:5}   target {target}")
    print(f"{'sum':18} {sum(found.values()):5}   target {1.05 * sum(better_peer.values()):.0f}")
    print(f"{'human-hcd, shift':18} {count_psms('human-hcd', 'shift'):5}   target {SAGE_OPEN_SEARCH}")


def ablation() -> None:
    """Measure how much of the lead over Sage comes from three things that Sage is not given.

    They are several decoys for each target, the feature that counts other PSMs in the same protein, and the
    predictions of retention times and fragment intensities.
    """
    print(f"{'':38}", *(f"{name:>13}" for name in (*COMPARED_RUNS, "sum", "lead on Sage")))
    leads = []
    for title, features, options in (
        ("the defaults", (), {}),
        ("one decoy for each target", (), {"decoys": 1}),
        ("no same-protein feature", ("neighbours",), {}),
        ("no predicted times or intensities", ("retention", "spectral_angle"), {}),
        ("none of the three", ("neighbours", "retention", "spectral_angle"), {"decoys": 1}),
    ):
        with without_features(*features):
            counts = [count_psms(name, **options) for name in COMPARED_RUNS]
        leads.append(sum(counts) - sum(SAGE.values()))
        print(f"{title:38}", *(f"{count:13}" for count in (*counts, sum(counts), leads[-1])), flush=True)
    print(f"The three together give {1 - leads[-1] / leads[0]:.0%} of the lead.")


def every_run() -> None:
    """Compare each run with 90% of Comet's rough count, which the README of the runs gives."""
    rows = re.findall(
        r"(?m)^\| `([\w-]+)\.[^|]*\|[^|]*\|[^|]*\| ([\d,]+) \|", (DATA / "runs/README.md").read_text()
    )
    for name, comet_count in rows:
        print(f"{name:18} {count_psms(name):5}   target {0.9 * int(comet_count.replace(',', '')):.0f}")


def with_nothing_set() -> None:
    """Compare searches that find the tolerances and the fragmentation with searches that are given them.

    Both use the shipped models, since a model file would fix the resolution. So only their ratio counts.
    """
    for name in runs():
        given = count_psms(name, model=None)
        unset = count_psms(name, model=None, precursor_tol=None, fragment_tol=None, fragmentation=None)
        print(f"{name:18} {unset:5} of {given:5}   {unset / given:.0%}, target 95%")


if __name__ == "__main__":
    parts = {"peers": against_peers, "ablation": ablation, "runs": every_run, "unset": with_nothing_set}
    for part in sys.argv[1:] or parts:
        parts[part]()
