"""Assemble whole proteins from de novo reads, with related sequences as a guide."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.database.fasta import Entry
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.reads.assembly import DIVERGENCE, MOST_ROUNDS, assemble_drafts, scorings
from gpusearch.reads.distinct import SHORTEST_READ, merge_repeats
from gpusearch.reads.draft import Draft, ReferencePrior
from gpusearch.reads.evidence import ReadEvidence
from gpusearch.reads.mapping import block_tolerance
from gpusearch.reads.read import as_sources, holds_spectra, read_proteins, read_table
from gpusearch.reads.readset import TO_CODES, ReadSet, build_reads
from gpusearch.reads.references import FEW_REFERENCES, check_reference_size, pick_references
from gpusearch.reads.support import AssembledChain, finish_chains
from gpusearch.reads.table import ReadTable, UserColumns
from gpusearch.reads.text import ProteinText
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
    enzyme: str | Sequence[str] | None = None,
    model: Any = None,
    matrix: PathLike = "BLOSUM90",
    peptide_column: str | None = None,
    confidence_column: str | None = None,
    score_column: str | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
) -> AssemblyResults:
    """Assemble the proteins that de novo reads come from: one chain for each reference that they fit.

    Args:
        reads: Anything that `match` takes as reads, or spectra, which are sequenced de novo first. A list
            may mix the two.
        reference: One or more FASTA files of related proteins. From a large file, such as a proteome, the
            entries that explain the most reads are picked.
        fixed_mods: Fixed modifications, such as "C:Carboxymethyl", or "none". With None, Cys has the
            modification that most reads give it, or carbamidomethyl if most give none.
        variable_mods: Modifications that true peptides may have, beside those common in the reads. None
            means oxidised Met and deamidated Asn, and the default of `denovo` for sequencing spectra.
        fragment_tol: The tolerance within which two blocks of residues have the same mass, such as
            "0.02Da". It is also the fragment tolerance for sequencing spectra. None finds it from the data.
        precursor_tol: The precursor tolerance for sequencing spectra, as in `denovo`.
        enzyme: The enzyme for sequencing spectra, as in `denovo`.
        model: The trained model for sequencing spectra, as in `denovo`.
        matrix: The name or the file of a substitution matrix, which says which substitutions are likely.
        peptide_column: The column of peptides, in a table whose format is not recognised.
        confidence_column: The column with a confidence for each residue, in such a table.
        score_column: The column with one confidence for the whole read, in such a table.
        backend: "auto", "cpu" or "cuda".
        threads: The number of CPU threads. None uses all cores.
        memory: The memory budget for the chains and for a GPU's batches, such as "1GB".

    Returns:
        The results, with the sequences in `chains` and the tables `residues` and `differences`.
        docs/reads.md describes the columns.

    Raises:
        InputError: If the reads fit the reference no better than they fit its decoys.
    """
    fixed = None if fixed_mods is None else parse_modifications(fixed_mods)
    variable = parse_modifications((_OXIDATION, _DEAMIDATION) if variable_mods is None else variable_mods)
    substitutions = SubstitutionMatrix.load(matrix)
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
    columns = UserColumns(peptide_column, confidence_column, score_column)
    tables = [
        _sequenced(source, sequencing, device) if holds_spectra(source) else read_table(source, columns)
        for source in as_sources(reads)
    ]
    readset = build_reads([table.reads for table in tables], fixed, variable)
    if readset.lengths.max() < SHORTEST_READ:
        raise InputError(f"{tables[0].name}: no read has {SHORTEST_READ} residues or more")
    distinct = merge_repeats(readset)

    mapping, trial = scorings(readset.alphabet, substitutions)
    text = ProteinText.build([protein.sequence for protein in proteins])
    picked, tolerance_da = pick_references(device, distinct, mapping, tolerance_da, text)
    check_reference_size([proteins[n] for n in picked], parse_memory(memory))
    prior = ReferencePrior.build(substitutions, DIVERGENCE)
    drafts = [
        Draft.start(proteins[n].sequence.replace(b"*", b"X").translate(TO_CODES), prior, n) for n in picked
    ]
    evidence = ReadEvidence(device, distinct, mapping, trial, tolerance_da)
    if not drafts or not evidence.calibrate([draft.codes for draft in drafts]):
        raise InputError(
            f"{reference_names[0]}: the reads have nothing to do with this reference: they fit it no "
            "better than they fit shuffled sequences. Try a closer relative, or a whole proteome"
        )
    drafts, rounds = assemble_drafts(evidence, drafts)
    chains = finish_chains(evidence, drafts, proteins)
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
        f"{_placed_count(chains, readset)}, with "
        f"{evidence.threshold_bits:.0f} bits or more, after {rounds} rounds",
    ]
    return AssemblyResults([chain for chain in chains if chain.reads], settings, notes)


def _sequenced(spectra: Any, options: dict[str, Any], backend: Backend) -> ReadTable:
    """Sequence spectra de novo, and return the candidate peptides as reads."""
    from gpusearch.jobs.denovo import denovo

    given = {name: value for name, value in options.items() if value is not None}
    table = read_table(denovo(spectra, top=_CANDIDATES_PER_SPECTRUM, backend=backend, **given), UserColumns())
    return replace(
        table, name="spectra" if hasattr(spectra, "mz") else str(spectra), dialect="sequenced here"
    )


def _placed_count(chains: Sequence[AssembledChain], reads: ReadSet) -> str:
    placed, spectra = sum(read.spectra for chain in chains for read in chain.reads), reads.spectrum.max() + 1
    return f"{placed:,} of {spectra:,} {'reads' if spectra == len(reads) else 'spectra'} placed"


def _warn(proteins: Sequence[Entry], drafts: Sequence[Draft], rounds: int) -> None:
    used = {source for draft in drafts for source in draft.sources}
    if len(used) < len(proteins) <= FEW_REFERENCES:
        names = ", ".join(protein.name for n, protein in enumerate(proteins) if n not in used)
        warnings.warn(
            f"no chain for {names}: no reads fit, or they fit another reference better", InputWarning, 3
        )
    if rounds >= MOST_ROUNDS:
        warnings.warn(f"the assembly was still changing after {rounds} rounds", InputWarning, 3)
