"""The command `gpusearch db`, and its subcommands."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from gpusearch.cli import options
from gpusearch.cli.search import GeneticCode

Proteins = Annotated[list[str], Argument(help="Protein FASTA files.")]

db = Typer(
    help="Translate, split and merge, or add decoys to FASTA files.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@db.command()
def translate(
    genome: Annotated[list[str], Argument(help="DNA FASTA files.")],
    output: options.Output,
    genetic_code: GeneticCode = None,
    min_length: Annotated[
        int | None, Option(help="The fewest residues in an open reading frame. Default: 7.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Translate DNA in six frames, and write each open reading frame, named by its locus."""
    _run("translate", **options.given(**locals()))


@db.command()
def normalize(
    db: Proteins,
    output: options.Output,
    files: Annotated[int | None, Option(help="How many files to write. Default: 6.")] = None,
    length: Annotated[
        int | None, Option(help="The length at which entries are split. Default: 1000 residues.")
    ] = None,
    overlap: Annotated[
        int | None,
        Option(help="The residues that pieces share; at least the longest peptide's length. Default: 100."),
    ] = None,
    enzyme: options.Enzyme = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Split long entries, and merge all sources into files of equal size."""
    _run("normalize", **options.given(**locals()))


@db.command()
def decoys(
    db: Proteins,
    output: options.Output,
    decoys: Annotated[int | None, Option(help="The number of decoys for each target. Default: 1.")] = None,
    enzyme: options.Enzyme = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write the targets with decoys, shuffled between cleavage sites."""
    _run("decoys", **options.given(**locals()))


def _run(name: str, output: Path, overwrite: bool, **settings: Any) -> None:
    from gpusearch.execution.progress import showing_progress
    from gpusearch.jobs import db as jobs

    with showing_progress():
        results = getattr(jobs, name)(**settings)
        results.write(output, overwrite)
    print(f"{results.summary()}, in {output}")
