"""Assemble whole proteins from de novo reads, with related sequences as a guide."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.compiled import Array
from gpusearch.database.fasta import Entry
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.reads.assembly import DIVERGENCE, MOST_ROUNDS, assemble_drafts, scorings
from gpusearch.reads.draft import Draft, Prior
from gpusearch.reads.evidence import SHORTEST_READ, Evidence, merge_repeats
from gpusearch.reads.mapping import block_tolerance
from gpusearch.reads.read import as_sources, holds_spectra, read_proteins, read_table
from gpusearch.reads.readset import TO_CODES, build_reads
from gpusearch.reads.references import FEW_REFERENCES, pick_references
from gpusearch.reads.support import Chain, finish
from gpusearch.reads.table import Columns, ReadTable
from gpusearch.reads.text import Text
from gpusearch.results.assembly import AssemblyResults
from gpusearch.textio import PathLike

_OXIDATION, _DEAMIDATION = "M+15.994915", "N+0.984016"
_CANDIDATES_PER_SPECTRUM = 5


def assemble(
    reads: Any,
    reference: PathLike | Iterable[PathLike],
    *,
    fixed_mods: str | Iterable[str] | None = None,
    variable_mods: str | Iterable[str] | None = None,
    fragment_tol: str | None = None,
    precursor_tol: str | None = None,
    enzyme: str | None = None,
    model: Any = None,
    matrix: PathLike = "BLOSUM90",
    peptide_column: str | None = None,
    confidence_column: str | None = None,
    score_column: str | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
) -> AssemblyResults:
    """The proteins that the reads come from, one chain for each reference that they fit.

    `reads` is one source or a list of them: whatever `match` takes, or spectra, which are sequenced first.
    `precursor_tol`, `enzyme` and `model` serve only that step. docs/reads.md describes the rest.
    """
    fixed = None if fixed_mods is None else parse_modifications(fixed_mods)
    variable = parse_modifications((_OXIDATION, _DEAMIDATION) if variable_mods is None else variable_mods)
    substitutions = SubstitutionMatrix.load(str(matrix))
    tolerance_da = block_tolerance(fragment_tol)
    device = open_backend(backend, threads, parse_memory(memory))
    proteins = read_proteins(reference, "reference")
    reference_names = list(reference) if isinstance(reference, list | tuple) else [reference]

    sequencing = {
        "fixed_mods": None if fixed is None else [str(mod) for mod in fixed] or ["none"],
        "variable_mods": None if variable_mods is None else [str(mod) for mod in variable] or ["none"],
        "fragment_tol": fragment_tol,
        "precursor_tol": precursor_tol,
        "enzyme": enzyme,
        "model": model,
    }
    columns = Columns(peptide_column, confidence_column, score_column)
    tables = [
        _sequenced(source, sequencing, device) if holds_spectra(source) else read_table(source, columns)
        for source in as_sources(reads)
    ]
    readset = build_reads([table.reads for table in tables], fixed, variable)
    if readset.lengths.max() < SHORTEST_READ:
        raise InputError(f"{tables[0].name}: no read has {SHORTEST_READ} residues or more")
    distinct = merge_repeats(readset, _spectrum_shares(tables))

    mapping, trial = scorings(readset.alphabet, substitutions)
    text = Text.build([protein.sequence for protein in proteins])
    picked, tolerance_da = pick_references(device, distinct, mapping, tolerance_da, text)
    prior = Prior.build(substitutions, DIVERGENCE)
    drafts = [
        Draft.start(proteins[n].sequence.replace(b"*", b"X").translate(TO_CODES), prior, n) for n in picked
    ]
    evidence = Evidence(device, distinct, mapping, trial, tolerance_da)
    if not drafts or not evidence.calibrate([draft.letters for draft in drafts]):
        raise InputError(
            f"{reference_names[0]}: the reads have nothing to do with this reference: they fit it no "
            "better than they fit shuffled sequences. Try a closer relative, or a whole proteome"
        )
    drafts, rounds = assemble_drafts(evidence, drafts)
    placed = evidence.place([draft.letters for draft in drafts])
    chains = [finish(evidence, draft, reads, proteins) for draft, reads in zip(drafts, placed, strict=True)]
    _warn(proteins, [draft for draft, chain in zip(drafts, chains, strict=True) if chain.reads], rounds)

    settings = sequencing | {
        "reads": [table.name for table in tables],
        "reference": reference_names,
        "matrix": str(matrix),
        **{f"{name}_column": value for name, value in columns._asdict().items()},
    }
    notes = [
        *(table.summary() for table in tables),
        f"Back end: {device.name} ({device.reason})",
        f"Blocks are of the same mass within {tolerance_da:g}Da",
        f"{_placed_count(chains):,} of {len(readset):,} reads placed, with "
        f"{evidence.threshold_bits:.0f} bits or more, after {rounds} rounds",
    ]
    return AssemblyResults([chain for chain in chains if chain.reads], settings, notes)


def _sequenced(spectra: Any, options: dict[str, Any], backend: Backend) -> ReadTable:
    from gpusearch.jobs.denovo import denovo

    given = {name: value for name, value in options.items() if value is not None}
    table = read_table(denovo(spectra, top=_CANDIDATES_PER_SPECTRUM, backend=backend, **given), Columns())
    return replace(
        table, name="spectra" if hasattr(spectra, "mz") else str(spectra), dialect="sequenced here"
    )


def _spectrum_shares(tables: Sequence[ReadTable]) -> Array:
    """Candidates for one spectrum share one vote."""
    shares = []
    for table in tables:
        candidates = Counter(read.spectrum for read in table.reads)
        shares += [1 / candidates[read.spectrum] for read in table.reads]
    return np.array(shares)


def _placed_count(chains: Sequence[Chain]) -> int:
    return sum(read.copies for chain in chains for read in chain.reads)


def _warn(proteins: Sequence[Entry], drafts: Sequence[Draft], rounds: int) -> None:
    used = {source for draft in drafts for source in draft.sources}
    if len(used) < len(proteins) <= FEW_REFERENCES:
        names = ", ".join(protein.name for n, protein in enumerate(proteins) if n not in used)
        warnings.warn(
            f"no chain for {names}: no reads fit, or they fit another reference better", InputWarning, 3
        )
    if rounds >= MOST_ROUNDS:
        warnings.warn(f"the assembly was still changing after {rounds} rounds", InputWarning, 3)
