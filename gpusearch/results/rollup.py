"""The tables of peptides and of protein groups."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.peptides import rank_peptides
from gpusearch.confidence.proteins import group_proteins

ProteinInfo = Mapping[str, tuple[str, int]]  # a protein's description and length, by its name

_FROM_BEST_MATCH = (
    *("peptide", "proforma", "db_peptide", "proteins", "start", "tier", "changes"),
    *("locus", "novel", "novel_class", "contaminant", "score", "rescore", "sequence_confidence"),
)
NEEDED_COLUMNS = (*_FROM_BEST_MATCH, "file", "is_decoy", "error_probability")


def peptide_table(matches: pd.DataFrame, files: list[str], decoys: int, fdr: float) -> pd.DataFrame:
    """One row for each target peptide among `matches`, the targets and decoys that pass; the best first."""
    peptide_of, best, q_value = rank_peptides(matches, decoys)
    table = matches.filter(_FROM_BEST_MATCH).iloc[best].reset_index(drop=True)
    table = table.assign(q_value=q_value, accepted=q_value <= fdr)
    table = pd.concat([table, _spectrum_counts(peptide_of, len(best), matches["file"], files)], axis=1)
    return _best_targets_first(table, matches["is_decoy"].to_numpy(np.bool_)[best], "rescore")


def protein_table(
    matches: pd.DataFrame, files: list[str], decoys: int, fdr: float, info: ProteinInfo
) -> pd.DataFrame:
    """One row for each group of target proteins; its first protein gives the description and coverage."""
    found = group_proteins(matches, decoys)
    groups = found.groups
    leaders = [group.names[0] for group in groups]
    described = [("", 0) if group.is_decoy else info.get(group.names[0], ("", 0)) for group in groups]
    lengths = np.array([length for _, length in described], np.int64)
    places = _Places(matches.filter(["proteins", "start", "db_peptide"]).iloc[found.best])
    covered = np.array([places.covered(group.names[0], group.peptides) for group in groups], np.float64)
    q_value = np.array([group.q_value for group in groups], np.float64)
    clean = np.bincount(found.group_of + 1, ~matches["contaminant"].to_numpy(np.bool_), len(groups) + 1)[1:]
    table = pd.DataFrame(
        {
            "protein": pd.Series(leaders, dtype=str),
            "proteins": pd.Series([";".join(group.names) for group in groups], dtype=str),
            "description": pd.Series([description for description, _ in described], dtype=str),
            "length": lengths,
            "coverage": np.minimum(covered / np.where(lengths > 0, lengths, np.nan), 1.0),
            "peptides": np.array([len(group.peptides) for group in groups], np.int64),
            "unique_peptides": np.array([group.unique_count for group in groups], np.int64),
            "contaminant": clean == 0,
            "score": np.array([group.score for group in groups], np.float64),
            "q_value": q_value,
            "accepted": q_value <= fdr,
        }
    )
    table = pd.concat([table, _spectrum_counts(found.group_of, len(groups), matches["file"], files)], axis=1)
    return _best_targets_first(table, np.array([group.is_decoy for group in groups], np.bool_), "score")


class _Places:
    """Where the database peptides lie in their proteins."""

    def __init__(self, peptides: pd.DataFrame) -> None:
        self._proteins = peptides["proteins"].tolist()
        self._starts = peptides["start"].tolist()
        self._lengths = peptides["db_peptide"].str.len().tolist()

    def covered(self, protein: str, peptides: list[int]) -> int:
        stretches = sorted(
            (int(start), self._lengths[i])
            for i in peptides
            for name, start in zip(self._proteins[i].split(";"), self._starts[i].split(";"), strict=False)
            if name == protein and start
        )
        count = reached = 0
        for start, length in stretches:
            if start + length > reached:
                count += start + length - max(start, reached)
                reached = start + length
        return count


def _spectrum_counts(row_of: Array, row_count: int, file_of: pd.Series, files: list[str]) -> pd.DataFrame:
    counts = np.zeros((row_count + 1, len(files)), np.int32)  # the spare row takes the matches of row -1
    np.add.at(counts, (row_of, pd.Index(files).get_indexer(file_of)), 1)
    table = pd.DataFrame(counts[:-1], columns=[f"spectra:{file}" for file in files])
    table.insert(0, "spectra", counts[:-1].sum(axis=1))
    return table


def _best_targets_first(table: pd.DataFrame, is_decoy: Array, score: str) -> pd.DataFrame:
    order = np.lexsort((-table[score].to_numpy(), table["q_value"].to_numpy()))
    return table.iloc[order[~is_decoy[order]]].reset_index(drop=True)
