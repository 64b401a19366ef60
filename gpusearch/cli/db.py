"""The command `gpusearch db`, and its subcommands."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from gpusearch.cli import options
from gpusearch.cli.search import GeneticCode

Proteins = Annotated[list[str], Argument(help="Protein FASTA files.")]

db = Typer(
    help="Translate a genome or its transcripts, split and merge FASTA files, or add decoys.",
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
def proteins(
    genome: Annotated[list[str], Option(help="A DNA FASTA file. Repeat it for more.")],
    annotation: Annotated[str, Option(help="The genome's annotation, as GFF3 or GTF.")],
    output: options.Output,
    variants: Annotated[str | None, Option(help="A VCF file, plain or bgzipped.")] = None,
    sample: Annotated[
        str | None, Option(help="The sample of the VCF file. Default: the tumour, or else the first.")
    ] = None,
    junctions: Annotated[
        list[str] | None, Option(help="Splice junctions, as STAR's SJ.out.tab or BED. Repeat it for more.")
    ] = None,
    genetic_code: GeneticCode = None,
    enzyme: options.Enzyme = None,
    max_length: Annotated[
        int | None, Option(help="The longest peptide that a part of a protein must hold. Default: 40.")
    ] = None,
    noncoding: Annotated[
        bool, Option("--noncoding", help="Add the open reading frames of UTRs and non-coding transcripts.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a genome's annotated proteins, and those with a sample's variants and splice junctions."""
    _run("proteins", **options.given(**locals()))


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
    from gpusearch.results.folder import reserving

    with reserving(output, overwrite), showing_progress():
        results = getattr(jobs, name)(**settings)
        results.write(output, overwrite)
    headline, *notes = results.summary().splitlines()
    print(f"{headline}, in {output}", *notes, sep="\n")
