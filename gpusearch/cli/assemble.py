"""gpusearch assemble"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gpusearch.cli import options
from gpusearch.cli.match import ConfidenceColumn, Matrix, PeptideColumn, ScoreColumn


def assemble(
    reads: Annotated[list[str], Argument(help="De novo programs' output, lists of peptides, or spectra.")],
    reference: Annotated[
        list[str],
        Option(help="A FASTA file of related chains, or a large one to pick them from. Repeatable."),
    ],
    output: options.Output,
    fixed_mods: options.FixedMods = None,
    variable_mods: options.VariableMods = None,
    fragment_tol: options.FragmentTol = None,
    precursor_tol: options.PrecursorTol = None,
    enzyme: options.Enzyme = None,
    model: options.Model = None,
    matrix: Matrix = None,
    peptide_column: PeptideColumn = None,
    confidence_column: ConfidenceColumn = None,
    score_column: ScoreColumn = None,
    backend: options.BackendName = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Assemble whole proteins from de novo reads, guided by a related sequence."""
    from gpusearch.execution.progress import showing_progress
    from gpusearch.jobs.assemble import assemble as run
    from gpusearch.results.folder import reserving

    given = options.given(
        fixed_mods=fixed_mods,
        variable_mods=variable_mods,
        fragment_tol=fragment_tol,
        precursor_tol=precursor_tol,
        enzyme=enzyme,
        model=model,
        matrix=matrix,
        peptide_column=peptide_column,
        confidence_column=confidence_column,
        score_column=score_column,
        backend=backend,
        threads=threads,
        memory=memory,
    )
    with reserving(output, overwrite), showing_progress():
        results = run([Path(path) for path in reads], reference, **given)
        results.write(output, overwrite)
    print(f"{results.summary()}\nResults are in {output}")
