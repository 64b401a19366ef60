"""The closing summary of a search."""

import math

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.peptides import rate_group_name, rate_groups
from gpusearch.results.columns import ACCEPTED
from gpusearch.results.run import Run

_MOST_DECOYS_ADVISED = 100
# With fewer targets than this above every decoy, a group shows no sign of holding true matches.
_TELLING_LEAD = 5


def summary_text(run: Run) -> str:
    total = len(run.spectra)
    width = len(f"{total:,}") + 2
    lines = [
        f"Searched {counted(total, 'MS2 spectrum', 'MS2 spectra')} in {counted(len(run.files), 'file')}."
    ]
    lines.append(f"Back end: {run.backend}")
    lines.append(f"{len(run.accepted):>{width},}  accepted at {percent(run.fdr)} FDR{_by_tier(run)}")
    lines += [f"{count:>{width},}  {status}" for status, count in failures(run).items()]
    lines.append(f"Peptides: {_passed(run.peptides, run.fdr)}")
    lines.append(f"Protein groups: {_passed(run.proteins, run.fdr)}")
    if contaminants := int(run.spectra["contaminant"].to_numpy()[run.accepted].sum()):
        lines.append(f"Contaminants: {contaminants:,} of the accepted matches")
    return "\n".join([*lines, *run.notes, *small_group_advice(run)])


def accepted_by_tier(run: Run) -> dict[str, int]:
    counts = np.bincount(rate_groups(run.spectra)[run.accepted])
    return {rate_group_name(group): int(count) for group, count in enumerate(counts) if count}


def failures(run: Run) -> dict[str, int]:
    """How many spectra were not accepted, for each reason; the commonest first."""
    counts = run.spectra["status"].value_counts().drop(ACCEPTED, errors="ignore")
    return {str(status): int(count) for status, count in sorted(counts.items(), key=lambda x: (-x[1], x[0]))}


def small_group_advice(run: Run) -> list[str]:
    """A line for each group in which nothing passes, though no decoy speaks against its best members."""
    rescore = run.spectra["rescore"].to_numpy(np.float64)
    is_decoy = run.spectra["is_decoy"].to_numpy()
    groups = np.where(np.isnan(rescore), -1, rate_groups(run.spectra))
    lines = []
    for group in sorted(set(np.unique(groups).tolist()) - {-1, *np.unique(groups[run.accepted]).tolist()}):
        inside = groups == group
        lead = _targets_above_every_decoy(rescore[inside], is_decoy[inside])
        if lead >= _TELLING_LEAD or (lead and not len(run.accepted)):
            lines += _advice(f"{rate_group_name(group)} matches", lead, run)
    for name, table in (("peptides", run.peptides), ("protein groups", run.proteins)):
        if len(table) and not table["accepted"].any():
            best = table["q_value"] == table["q_value"].min()
            lines += _advice(name, int(best.sum()), run, float(table["q_value"].min()))
    return lines


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"


def _by_tier(run: Run) -> str:
    tiers = ", ".join(f"{count:,} {name}" for name, count in accepted_by_tier(run).items())
    return tiers and f" ({tiers})"


def _passed(table: pd.DataFrame, fdr: float) -> str:
    passed = int(table["accepted"].sum())
    return f"{passed:,} at {percent(fdr)} FDR" + (
        f", of {len(table):,} listed" if passed < len(table) else ""
    )


def _targets_above_every_decoy(scores: Array, is_decoy: Array) -> int:
    return int(np.sum(scores > scores[is_decoy].max(initial=-np.inf)))


def _advice(what: str, count: int, run: Run, lowest_q_value: float = 0.0) -> list[str]:
    needed = math.ceil(1 / (run.fdr * run.decoys) - 1e-9)
    if count >= needed:
        return []
    decoys = math.ceil(1 / (run.fdr * count) - 1e-9)
    fdr = math.ceil(1000 * max(lowest_q_value, 1 / (run.decoys * count)) - 1e-9) / 1000
    remedies = ["search more files together"]
    remedies += [f"--decoys {decoys}"] if decoys <= _MOST_DECOYS_ADVISED else []
    remedies += [f"--fdr {fdr:g}"] if fdr <= 0.2 else []
    return [
        f"Too few {what} to show {percent(run.fdr)} FDR: {count:,}, where {counted(run.decoys, 'decoy')} "
        f"for each target can show it on {needed:,} or more. To help: {', or use '.join(remedies)}."
    ]
