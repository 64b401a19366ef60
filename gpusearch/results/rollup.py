"""The tables of peptides and of protein groups."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import passes_fdr
from gpusearch.confidence.fdr_groups import DecoyCounts
from gpusearch.confidence.peptides import rank_peptides
from gpusearch.confidence.proteins import group_proteins
from gpusearch.confidence.sequence_confidence import sequence_q_values
from gpusearch.results.columns import CHANCE_COLUMNS
from gpusearch.results.result_table import ResultTable

ProteinInfo = Mapping[str, tuple[str, int]]  # a protein's description and length, by its name

_FROM_BEST_MATCH = (
    *("peptide", "proforma", "db_peptide", "proteins", "start", "tier", "changes"),
    *("locus", "novel", "novel_class", "contaminant", "score", "rescore", "sequence_confidence"),
)
_LATER_FROM_BEST_MATCH = ("gene", "peptide_class", "variants", "blocks")  # these follow the counts
_FOR_THE_FDR = ("is_coisolated", "is_decoy", "error_probability", *CHANCE_COLUMNS)
_IDENTITY = (
    "peptide",
    "db_peptide",
    "proteins",
    "tier",
    "novel",
    "peptide_class",
    "is_coisolated",
    "is_decoy",
)


@dataclass(frozen=True, eq=False)
class PassingPsms:
    """The accepted targets and the decoys that score as well, with the repeats of a peptide folded together.

    `best` is ordered by content, so that ties among peptides and proteins do not depend on the input's order.
    """

    best: pd.DataFrame  # the best PSM of each peptide, for each FDR group and each list of proteins
    best_of: Array  # for each passing PSM, its row in `best`
    file_of: Array  # for each passing PSM, its index in `files`
    files: list[str]

    @classmethod
    def of(cls, table: ResultTable, files: list[str], fdr: float) -> "PassingPsms":
        every = table.frame(["is_decoy", "q_value"])
        rows = np.union1d(
            table.accepted, np.flatnonzero(every["is_decoy"] & passes_fdr(every["q_value"], fdr))
        )
        parts = [
            (
                pd.util.hash_pandas_object(chunk.filter(_IDENTITY), index=False).to_numpy(),
                chunk["rescore"].to_numpy(np.float64),
                pd.Index(files).get_indexer(chunk["file"]),
            )
            for chunk in table.chunks([*_IDENTITY, "rescore", "file"], rows)
        ]
        identity, rescore, file_of = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(-rescore, kind="stable")
        distinct, first = np.unique(identity[order], return_index=True)
        best_rows = rows[order[first]]
        best = table.frame([*_FROM_BEST_MATCH, *_LATER_FROM_BEST_MATCH, *_FOR_THE_FDR], np.sort(best_rows))
        best = best.iloc[np.argsort(np.argsort(best_rows))].reset_index(drop=True)
        return cls(best, np.searchsorted(distinct, identity), file_of, files)

    def spectrum_counts(self, row_of: Array, row_count: int) -> pd.DataFrame:
        """Count the PSMs in each file, given the row that each of `best` counts for, or -1 for none."""
        return _counts_by_file(row_of[self.best_of], self.file_of, row_count, self.files)


def spectrum_counts(row: Array, file: Array | pd.Series, row_count: int, files: list[str]) -> pd.DataFrame:
    """Return the columns `spectra` and `spectra:FILE`, given the row and the file of each PSM."""
    return _counts_by_file(row, pd.Index(files).get_indexer(file), row_count, files)


def _counts_by_file(row: Array, file_number: Array, row_count: int, files: list[str]) -> pd.DataFrame:
    counts = np.zeros((row_count + 1, len(files)), np.int32)  # the spare row is row -1
    np.add.at(counts, (row, file_number), 1)
    table = pd.DataFrame(counts[:-1], columns=[f"spectra:{file}" for file in files])
    table.insert(0, "spectra", counts[:-1].sum(axis=1))
    return table


def peptide_table(passing: PassingPsms, decoys: DecoyCounts, fdr: float) -> pd.DataFrame:
    """Return one row for each target peptide, with the best first."""
    psms = passing.best
    peptide_of, best, q_value = rank_peptides(psms, decoys)
    table = psms.filter(_FROM_BEST_MATCH).iloc[best].reset_index(drop=True)
    table = table.assign(q_value=q_value, accepted=passes_fdr(q_value, fdr))
    later = psms.filter(_LATER_FROM_BEST_MATCH).iloc[best].reset_index(drop=True)
    table = pd.concat([table, passing.spectrum_counts(peptide_of, len(best)), later], axis=1)
    table = _best_targets_first(table, psms["is_decoy"].to_numpy(np.bool_)[best], "rescore")
    return table.assign(sequence_q_value=sequence_q_values(table["sequence_confidence"].to_numpy(np.float64)))


def protein_table(
    passing: PassingPsms, decoys_per_target: int, fdr: float, info: ProteinInfo
) -> pd.DataFrame:
    """Return one row for each group of target proteins. Its first protein gives description and coverage."""
    # The further decoys of variant and junction peptides have no counterpart among the proteins.
    copy = passing.best["proteins"].str.extract(r"^DECOY(\d+)_")[0].astype(float)
    is_further = passing.best["is_decoy"] & (copy > decoys_per_target)
    psms = passing.best.assign(proteins=passing.best["proteins"].mask(is_further, ""))
    found = group_proteins(psms, decoys_per_target)
    groups = found.groups
    leaders = [group.names[0] for group in groups]
    described = [("", 0) if group.is_decoy else info.get(group.names[0], ("", 0)) for group in groups]
    lengths = np.array([length for _, length in described], np.int64)
    places = _PeptidePositions(psms.filter(["proteins", "start", "db_peptide"]).iloc[found.best])
    covered = np.array([places.covered(group.names[0], group.peptides) for group in groups], np.float64)
    q_value = np.array([group.q_value for group in groups], np.float64)
    clean = np.bincount(found.group_of + 1, ~psms["contaminant"].to_numpy(np.bool_), len(groups) + 1)[1:]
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
            "accepted": passes_fdr(q_value, fdr),
        }
    )
    table = pd.concat([table, passing.spectrum_counts(found.group_of, len(groups))], axis=1)
    return _best_targets_first(table, np.array([group.is_decoy for group in groups], np.bool_), "score")


class _PeptidePositions:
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


def _best_targets_first(table: pd.DataFrame, is_decoy: Array, score: str) -> pd.DataFrame:
    order = np.lexsort((-table[score].to_numpy(), table["q_value"].to_numpy()))
    return table.iloc[order[~is_decoy[order]]].reset_index(drop=True)
