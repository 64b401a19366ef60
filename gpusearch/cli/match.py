"""gpusearch match"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gpusearch.cli import options

PeptideColumn = Annotated[str | None, Option(help="The column of peptides, in a table of an unknown format.")]
ConfidenceColumn = Annotated[str | None, Option(help="The column with a confidence for each residue.")]
ScoreColumn = Annotated[str | None, Option(help="The column with one confidence for the whole read.")]
Matrix = Annotated[str | None, Option(help="A substitution matrix's name or file. Default: BLOSUM90.")]


def match(
    reads: Annotated[list[str], Argument(help="A de novo program's output, or a list of peptides.")],
    output: options.Output,
    db: options.Databases = None,
    mode: Annotated[
        str | None, Option(help="reconstruct (the default), exact, segment, non-gapped or gapped.")
    ] = None,
    block_score: Annotated[
        str | None, Option(help="SPIDER's block score: conditional (the default) or joint.")
    ] = None,
    matrix: Matrix = None,
    divergence: Annotated[
        float | None, Option(help="The share of residues expected to differ from the database. Default: 0.1.")
    ] = None,
    fragment_tol: options.FragmentTol = None,
    fixed_mods: options.FixedMods = None,
    variable_mods: options.VariableMods = None,
    fdr: options.Fdr = None,
    decoys: options.Decoys = None,
    peptide_column: PeptideColumn = None,
    confidence_column: ConfidenceColumn = None,
    score_column: ScoreColumn = None,
    show: Annotated[int, Option(min=0, help="How many alignments to print; alignments.txt has all.")] = 5,
    backend: options.BackendName = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Match de novo reads to related proteins, and correct them."""
    from gpusearch.execution.progress import showing_progress
    from gpusearch.jobs.match import match as run
    from gpusearch.results.folder import reserving

    given = options.given(
        mode=mode,
        block_score=block_score,
        matrix=matrix,
        divergence=divergence,
        fragment_tol=fragment_tol,
        fixed_mods=fixed_mods,
        variable_mods=variable_mods,
        fdr=fdr,
        decoys=decoys,
        peptide_column=peptide_column,
        confidence_column=confidence_column,
        score_column=score_column,
        backend=backend,
        threads=threads,
        memory=memory,
    )
    with reserving(output, overwrite), showing_progress():
        results = run([Path(path) for path in reads], db or [], **given)
        results.write(output, overwrite)
    if show and len(results.matches):
        print(results.alignments(show))
    print(f"{results.summary()}\nResults are in {output}")
