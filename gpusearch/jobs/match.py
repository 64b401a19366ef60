"""Match de novo reads to a database of related proteins."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import DEFAULT_VARIABLE, parse_modifications
from gpusearch.confidence.qvalues import q_values
from gpusearch.database.fasta import Entry
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.reads.mapping import block_tolerance
from gpusearch.reads.read import as_sources, read_proteins, read_table
from gpusearch.reads.readset import build_reads
from gpusearch.reads.scoring import BLOCK_SCORES, MODES, Scoring
from gpusearch.reads.spider import Match, best_matches
from gpusearch.reads.table import Columns, ReadTable
from gpusearch.reads.text import Text, decoy_count
from gpusearch.results.matches import MatchResults
from gpusearch.textio import PathLike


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
    decoys = decoys or decoy_count(sum(len(protein.sequence) for protein in proteins), len(readset))
    text = Text.build([protein.sequence for protein in proteins], decoys)
    scoring = Scoring(readset.alphabet, substitutions, divergence, MODES[mode], block_score == "joint")

    found, tolerance_da = best_matches(device, readset, proteins, text, scoring, tolerance_da)
    frame = _frame(tables, found, proteins, decoys, fdr)
    if not (frame.status == "accepted").any():
        warnings.warn(_why_none(frame, decoys, fdr), InputWarning, stacklevel=2)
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
        "decoys": decoys,
        **{f"{name}_column": value for name, value in columns._asdict().items()},
    }
    notes = [table.summary() for table in tables] + [f"Back end: {device.name} ({device.reason})"]
    return MatchResults(frame, settings, notes)


def _frame(
    tables: Sequence[ReadTable], found: Sequence[Match], proteins: Sequence[Entry], decoys: int, fdr: float
) -> pd.DataFrame:
    """One row for each read, whether or not it has a match."""
    rows: list[dict[str, Any]] = [
        {"file": table.name, "read_index": read.row, "read": read.text, "status": "no match"}
        for table in tables
        for read in table.reads
    ]
    scores, is_decoy = (
        np.array([best.score for best in found]),
        np.array([best.is_decoy for best in found], bool),
    )
    for best, q_value in zip(found, q_values(scores, is_decoy, decoys).tolist(), strict=True):
        status = "decoy" if best.is_decoy else "accepted" if q_value <= fdr else "above the FDR"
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
    text = ["peptide", "proforma", "db_peptide", "proteins", "changes", "sequencing_errors", "alignment"]
    order = [
        "file",
        "read_index",
        "read",
        *text[:4],
        "start",
        *text[4:6],
        "score",
        "q_value",
        "status",
        text[6],
    ]
    frame = pd.DataFrame(rows, columns=order).astype({"start": "Int64", "score": float, "q_value": float})
    frame[text] = frame[text].astype(object).where(frame[text].notna(), "").astype(str)
    return frame


def _why_none(frame: pd.DataFrame, decoys: int, fdr: float) -> str:
    targets, needed = int((frame.status == "above the FDR").sum()), int(np.ceil(1 / (fdr * decoys)))
    if 0 < targets < needed:
        return (
            f"no match is accepted: with --decoys {decoys}, an FDR of {fdr:g} takes {needed} matches, "
            f"and there are {targets}; raise --decoys or --fdr"
        )
    return "no match is accepted: the reads fit the database no better than they fit its decoys"
