"""Match de novo reads to a database of related proteins."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import DEFAULT_VARIABLE, parse_modifications
from gpusearch.confidence.acceptance import ABOVE_FDR, ACCEPTED, accept_at_fdr
from gpusearch.confidence.chance import chance_matches
from gpusearch.confidence.decoy_count import READS_COST, choose_decoys_per_target
from gpusearch.confidence.qvalues import RankedMatches, Repeats
from gpusearch.confidence.sequence_confidence import sequence_q_values
from gpusearch.database.fasta import Entry
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.reads.mapping import block_tolerance
from gpusearch.reads.read import as_sources, read_proteins, read_table
from gpusearch.reads.readset import build_reads
from gpusearch.reads.scoring import BLOCK_SCORES, MODES, ReadScoring
from gpusearch.reads.spider import ReadMatch, best_matches
from gpusearch.reads.table import ReadTable, UserColumns
from gpusearch.reads.text import ProteinText
from gpusearch.results.matches import MatchResults
from gpusearch.textio import PathLike

_COLUMNS = (
    *("file", "read_index", "read", "peptide", "proforma", "db_peptide", "proteins", "start", "changes"),
    *("sequencing_errors", "score", "q_value", "status", "alignment", "sequence_q_value"),
)
# These are empty, and not missing, for a read without a target match.
_TEXT_COLUMNS = ("peptide", "proforma", "db_peptide", "proteins", "changes", "sequencing_errors", "alignment")
_HOPELESS_Q_VALUE = 0.2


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
    """Find each de novo read's homologue in a protein database, and reconstruct the true peptide.

    Args:
        reads: A de novo program's output file, a DataFrame, the result of `denovo`, a list of peptides, or
            a list of several of these.
        db: One or more protein FASTA files. Decoys in them are left out.
        mode: Which differences between a read and the database are allowed: "exact", "segment",
            "non-gapped", "gapped" or "reconstruct". Each allows more than the one before it.
        block_score: "conditional", or "joint" for SPIDER's other block score, which also divides by the
            prior probability of the true residues.
        matrix: The name or the file of a substitution matrix, which says which substitutions are likely.
        divergence: The share of residues that are expected to differ from the database, at most 0.9.
        fragment_tol: The tolerance within which two blocks of residues have the same mass, such as
            "0.02Da". None chooses between 0.025 and 0.5 Da from the reads.
        fixed_mods: Fixed modifications, such as "C+57.021464", or "none". With None, Cys has the
            modification that most reads give it, or carbamidomethyl if most give none.
        variable_mods: Modifications that the true peptide may have, beside those common in the reads.
        fdr: The false discovery rate at which matches are accepted.
        decoys: The number of decoys per target. None chooses it from the sizes of the inputs.
        peptide_column: The column of peptides, in a table whose format is not recognised.
        confidence_column: The column with a confidence for each residue, in such a table.
        score_column: The column with one confidence for the whole read, in such a table.
        backend: "auto", "cpu" or "cuda".
        threads: The number of CPU threads. None uses all cores.
        memory: The memory budget for a GPU's batches, such as "1GB".

    Returns:
        The results, whose `matches` table has the accepted matches and whose `reads` table has every read.
        docs/reads.md describes the columns.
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
    substitutions = SubstitutionMatrix.load(matrix)
    tolerance_da = block_tolerance(fragment_tol)
    device = open_backend(backend, threads, parse_memory(memory))

    columns = UserColumns(peptide_column, confidence_column, score_column)
    tables = [read_table(source, columns) for source in as_sources(reads)]
    readset = build_reads([table.reads for table in tables], fixed, variable)
    proteins = read_proteins(db, "db")
    sequences = [protein.sequence for protein in proteins]
    decoys_per_target = decoys or choose_decoys_per_target(len(readset), sum(map(len, sequences)), READS_COST)
    text = ProteinText.build(sequences, decoys_per_target)
    scoring = ReadScoring(readset.alphabet, substitutions, divergence, MODES[mode], block_score == "joint")

    found, tolerance_da, timed_runs = best_matches(device, readset, proteins, text, scoring, tolerance_da)
    frame = _frame(tables, found, proteins, decoys_per_target, fdr)
    if not (frame.status == ACCEPTED).any():
        warnings.warn(_why_none_accepted(frame, fdr), InputWarning, stacklevel=2)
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
    if timed_runs:
        notes.append(f"Retention times are used in {timed_runs} of {readset.run.max() + 1} runs")
    return MatchResults(frame, settings, notes)


def _frame(
    tables: Sequence[ReadTable],
    found: Sequence[ReadMatch],
    proteins: Sequence[Entry],
    decoys_per_target: int,
    fdr: float,
) -> pd.DataFrame:
    """Return a table with one row for each read, whether or not it has a match."""
    rows: list[dict[str, Any]] = [
        {"file": table.name, "read_index": read.row, "read": read.text, "status": "no match"}
        for table in tables
        for read in table.reads
    ]
    scores = np.array([best.score for best in found])
    is_decoy = np.array([best.is_decoy for best in found], bool)
    residues = sum(len(protein.sequence) for protein in proteins)
    chance = chance_matches(scores * math.log(2), len(rows), residues)
    repeats = Repeats.of([best.db_peptide for best in found], [rows[best.read]["file"] for best in found])
    ranked = RankedMatches(scores, is_decoy, decoys_per_target, chance, repeats)
    q_values, statuses = accept_at_fdr(ranked, fdr)
    confidence = np.array([best.confidence for best in found]) * (1 - ranked.error_probabilities())
    sequence_q = np.full(len(found), np.nan)
    sequence_q[statuses == ACCEPTED] = sequence_q_values(confidence[statuses == ACCEPTED]).round(6)
    for best, *rates, status in zip(found, q_values, sequence_q, statuses.tolist(), strict=True):
        rows[best.read] |= {"score": best.score, "status": status}
        rows[best.read] |= dict(zip(("q_value", "sequence_q_value"), rates, strict=True))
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
    frame = frame.astype({"start": "Int64", "score": float, "q_value": float, "sequence_q_value": float})
    text = list(_TEXT_COLUMNS)
    frame[text] = frame[text].astype(object).where(frame[text].notna(), "").astype(str)
    return frame


def _why_none_accepted(frame: pd.DataFrame, fdr: float) -> str:
    lowest = frame.q_value[frame.status == ABOVE_FDR].min()
    if lowest < _HOPELESS_Q_VALUE:
        return (
            f"no match is accepted: the best are too few and too weak for an FDR of {fdr:g}; "
            f"the lowest q-value is {lowest:.2g}"
        )
    return "no match is accepted: the reads fit the database no better than they fit its decoys"
