"""The closing summary of a search."""

import math

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import ACCEPTED, passes_fdr
from gpusearch.confidence.fdr_groups import fdr_group_name, first_peptide_group
from gpusearch.results.finished_search import FinishedSearch

_HIGHEST_FDR_ADVISED = 0.2
_LISTED_MODIFICATIONS = 3
# With fewer targets than this above every decoy, a group shows no sign of holding true PSMs.
_FEWEST_ABOVE_EVERY_DECOY = 5


def summary_text(search: FinishedSearch) -> str:
    total = search.table.spectrum_count
    width = len(f"{total:,}") + 2
    lines = [
        f"Searched {counted(total, 'MS2 spectrum', 'MS2 spectra')} in {counted(len(search.files), 'file')}."
    ]
    lines.append(f"Back end: {search.backend}")
    lines.append(
        f"{len(search.accepted_spectra):>{width},}  accepted at {percent(search.fdr)} FDR{_by_tier(search)}"
    )
    lines += [f"{count:>{width},}  {status}" for status, count in failures(search).items()]
    if further := len(search.accepted) - len(search.accepted_spectra):
        lines.append(f"Co-isolated: {counted(further, 'further peptide')} in the accepted spectra")
    lines.append(f"Peptides: {_passed(search.peptides, search.fdr)}")
    lines.append(f"Protein groups: {_passed(search.proteins, search.fdr)}")
    lines += sequence_lines(search)
    lines += _modification_lines(search)
    if contaminants := int(search.table.frame(["contaminant"], search.accepted)["contaminant"].sum()):
        lines.append(f"Contaminants: {contaminants:,} of the accepted matches")
    return "\n".join([*lines, *search.notes, *small_group_advice(search)])


def accepted_by_tier(search: FinishedSearch) -> dict[str, int]:
    """Count the accepted spectra by the tier of their best peptide, with novel peptides apart."""
    counts = np.bincount(first_peptide_group(search.competition.fdr_group[search.accepted_spectra]))
    return {fdr_group_name(group): int(count) for group, count in enumerate(counts) if count}


def right_sequences(search: FinishedSearch) -> tuple[int, int]:
    """Count the accepted PSMs, and the accepted peptides, whose `sequence_q_value` passes the FDR too."""
    of_psms = search.table.frame(["sequence_q_value"], search.accepted)["sequence_q_value"]
    of_peptides = search.peptides["sequence_q_value"][search.peptides["accepted"]]
    return int(passes_fdr(of_psms, search.fdr).sum()), int(passes_fdr(of_peptides, search.fdr).sum())


def sequence_lines(search: FinishedSearch) -> list[str]:
    if not len(search.accepted):
        return []
    psms, peptides = right_sequences(search)
    lines = [
        f"Whole sequences: {counted(psms, 'PSM')} and {counted(peptides, 'peptide')} at "
        f"{percent(search.fdr)} sequence error (any wrong residue; the FDR counts only chance matches)"
    ]
    if applied := int(search.protein_changes["applied"].sum()):
        sure = int(search.protein_changes["sure"].sum())
        lines.append(f"Changes to the proteins: {applied:,} applied in proteome.fasta, {sure:,} of them sure")
    return lines


def failures(search: FinishedSearch) -> dict[str, int]:
    """Count the spectra that were not accepted, for each reason, with the commonest first."""
    counts = (
        search.table.frame(["status"])["status"][search.table.is_first]
        .value_counts()
        .drop(ACCEPTED, errors="ignore")
    )
    return {str(status): int(count) for status, count in sorted(counts.items(), key=lambda x: (-x[1], x[0]))}


def small_group_advice(search: FinishedSearch) -> list[str]:
    """Return advice for each FDR group in which nothing passes, although its best members beat all decoys."""
    rescore, is_decoy, groups = search.competition
    q_value = search.table.frame(["q_value"])["q_value"].to_numpy(np.float64)
    lines = []
    for group in sorted(set(np.unique(groups).tolist()) - {-1, *np.unique(groups[search.accepted]).tolist()}):
        inside = (groups == group) & (q_value < 1)
        count = _targets_above_every_decoy(rescore[inside], is_decoy[inside])
        if count >= _FEWEST_ABOVE_EVERY_DECOY or (count and not len(search.accepted)):
            lines.append(_advice(f"{fdr_group_name(group)} matches", search.fdr, q_value[inside & ~is_decoy]))
    for name, table in (("peptides", search.peptides), ("protein groups", search.proteins)):
        if len(table) and not table["accepted"].any():
            lines.append(_advice(name, search.fdr, table["q_value"].to_numpy(np.float64)))
    return lines


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"


def _by_tier(search: FinishedSearch) -> str:
    tiers = ", ".join(f"{count:,} {name}" for name, count in accepted_by_tier(search).items())
    return tiers and f" ({tiers})"


def _modification_lines(search: FinishedSearch) -> list[str]:
    commonest = search.modification_counts.query("not substitution").head(_LISTED_MODIFICATIONS)
    listed = ", ".join(
        f"{row.modification or f'{row.mass:+.4f}'} on {row.residue} ({row.spectra:,})"
        for row in commonest.itertuples()
    )
    sites = _passed(search.sites, search.fdr, "FLR")
    return [f"Modified sites: {sites}", f"Commonest modifications, in PSMs: {listed}"] if listed else []


def _passed(table: pd.DataFrame, fdr: float, rate: str = "FDR") -> str:
    passed = int(table["accepted"].sum())
    return f"{passed:,} at {percent(fdr)} {rate}" + (
        f", of {len(table):,} listed" if passed < len(table) else ""
    )


def _targets_above_every_decoy(scores: Array, is_decoy: Array) -> int:
    return int(np.sum(scores > scores[is_decoy].max(initial=-np.inf)))


def _advice(what: str, wanted_fdr: float, q_values: Array) -> str:
    fdr = math.ceil(1000 * q_values.min() - 1e-9) / 1000
    passing = f", or use --fdr {fdr:g}, which accepts {np.sum(q_values <= fdr):,}"
    return (
        f"Too few {what} to show {percent(wanted_fdr)} FDR, and none is clear enough to pass by its score. "
        f"To help: search more files together{passing * (fdr <= _HIGHEST_FDR_ADVISED)}."
    )
