"""Match de novo reads to a database of related proteins."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import DEFAULT_VARIABLE, parse_modifications
from gpusearch.confidence.acceptance import ABOVE_FDR, ACCEPTED, accept_at_fdr, fewest_matches_for_fdr
from gpusearch.confidence.decoy_count import READS_COST, choose_decoys_per_target
from gpusearch.database.fasta import Entry
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.reads.mapping import block_tolerance
from gpusearch.reads.read import as_sources, read_proteins, read_table
from gpusearch.reads.readset import build_reads
from gpusearch.reads.scoring import BLOCK_SCORES, MODES, Scoring
from gpusearch.reads.spider import Match, best_matches
from gpusearch.reads.table import Columns, ReadTable
from gpusearch.reads.text import Text
from gpusearch.results.matches import MatchResults
from gpusearch.textio import PathLike

_COLUMNS = (
    *("file", "read_index", "read", "peptide", "proforma", "db_peptide", "proteins", "start", "changes"),
    *("sequencing_errors", "score", "q_value", "status", "alignment"),
)
# These are empty, and not missing, for a read without a target match.
_TEXT_COLUMNS = ("peptide", "proforma", "db_peptide", "proteins", "changes", "sequencing_errors", "alignment")


def match(
    reads: Any,
    db: PathLike | Iterable[PathLike],
    *,
    mode: str = "reconstruct",
    block_score: str = "conditional",
    matrix: PathLike = "BLOSUM90",
    divergence: float = 0.1,
    fragment_tol: str | None = None,
    fixed_mods: str | Iterable[str] | None = None,
    variable_mods: str | Iterable[str] = DEFAULT_VARIABLE,
    fdr: float = 0.01,
    decoys: int | None = None,
    peptide_column: str | None = None,
    confidence_column: str | None = None,
    score_column: str | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
) -> MatchResults:
    """Find each read's homologue in `db`, and reconstruct the peptide that was in the instrument.

    `reads` is a de novo program's file, a DataFrame, the result of `denovo`, or a list of peptides.
    docs/reads.md describes the options and the columns.
    """
    for name, value, choices in (("mode", mode, MODES), ("block_score", block_score, BLOCK_SCORES)):
        if value not in choices:
            raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}")
    for name, number in (("fdr", fdr), ("divergence", divergence / 0.9)):
        if not 0 < number <= 1:
            raise InputError(f"{name}: must be above 0, and at most {1 if name == 'fdr' else 0.9}")
    if decoys is not None and decoys < 1:
        raise InputError(f"decoys: {decoys} is less than 1")
    fixed = None if fixed_mods is None else parse_modifications(fixed_mods)
    variable = parse_modifications(variable_mods)
    substitutions = SubstitutionMatrix.load(str(matrix))
    tolerance_da = block_tolerance(fragment_tol)
    device = open_backend(backend, threads, parse_memory(memory))

    columns = Columns(peptide_column, confidence_column, score_column)
    tables = [read_table(source, columns) for source in as_sources(reads)]
    readset = build_reads([table.reads for table in tables], fixed, variable)
    proteins = read_proteins(db, "db")
    sequences = [protein.sequence for protein in proteins]
    decoys_per_target = decoys or choose_decoys_per_target(len(readset), sum(map(len, sequences)), READS_COST)
    text = Text.build(sequences, decoys_per_target)
    scoring = Scoring(readset.alphabet, substitutions, divergence, MODES[mode], block_score == "joint")

    found, tolerance_da = best_matches(device, readset, proteins, text, scoring, tolerance_da)
    frame = _frame(tables, found, proteins, decoys_per_target, fdr)
    if not (frame.status == ACCEPTED).any():
        warnings.warn(_why_none_accepted(frame, decoys_per_target, fdr), InputWarning, stacklevel=2)
    settings = {
        "reads": [table.name for table in tables],
        "db": list(db) if isinstance(db, list | tuple) else [db],
        "mode": mode,
        "block_score": block_score,
        "matrix": str(matrix),
        "divergence": divergence,
        "fragment_tol": f"{tolerance_da:g}Da",
        "fixed_mods": fixed,
        "variable_mods": variable,
        "fdr": fdr,
        "decoys": decoys_per_target,
        **{f"{name}_column": value for name, value in columns._asdict().items()},
    }
    notes = [table.summary() for table in tables] + [f"Back end: {device.name} ({device.reason})"]
    return MatchResults(frame, settings, notes)


def _frame(
    tables: Sequence[ReadTable],
    found: Sequence[Match],
    proteins: Sequence[Entry],
    decoys_per_target: int,
    fdr: float,
) -> pd.DataFrame:
    """One row for each read, whether or not it has a match."""
    rows: list[dict[str, Any]] = [
        {"file": table.name, "read_index": read.row, "read": read.text, "status": "no match"}
        for table in tables
        for read in table.reads
    ]
    scores = np.array([best.score for best in found])
    is_decoy = np.array([best.is_decoy for best in found], bool)
    q_values, statuses, _ = accept_at_fdr(scores, is_decoy, decoys_per_target, fdr)
    for best, q_value, status in zip(found, q_values.tolist(), statuses.tolist(), strict=True):
        rows[best.read] |= {"score": best.score, "q_value": q_value, "status": status}
        if not best.is_decoy:
            rows[best.read] |= {
                "peptide": best.description.peptidoform.sequence,
                "proforma": best.description.peptidoform.proforma,
                "db_peptide": best.db_peptide,
                "proteins": ";".join(proteins[protein].name for protein in best.proteins),
                "start": best.start + 1,
                "changes": best.description.changes,
                "sequencing_errors": best.description.errors,
                "alignment": "\n".join(best.description.rows),
            }
    frame = pd.DataFrame(rows, columns=list(_COLUMNS))
    frame = frame.astype({"start": "Int64", "score": float, "q_value": float})
    text = list(_TEXT_COLUMNS)
    frame[text] = frame[text].astype(object).where(frame[text].notna(), "").astype(str)
    return frame


def _why_none_accepted(frame: pd.DataFrame, decoys_per_target: int, fdr: float) -> str:
    targets, needed = int((frame.status == ABOVE_FDR).sum()), fewest_matches_for_fdr(fdr, decoys_per_target)
    if 0 < targets < needed:
        return (
            f"no match is accepted: with --decoys {decoys_per_target}, an FDR of {fdr:g} takes {needed} "
            f"matches, and there are {targets}; raise --decoys or --fdr"
        )
    return "no match is accepted: the reads fit the database no better than they fit its decoys"
