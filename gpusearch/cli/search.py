"""gpusearch search"""

import sys
from typing import Annotated

from typer import Argument, Exit, Option

from gpusearch.cli import options
from gpusearch.cli.quantify import Design, Impurities, MinPurity, Normalize, Transfers
from gpusearch.errors import GpusearchError

GeneticCode = Annotated[
    list[str] | None,
    Option(help="An NCBI table: 11, or Mito=3 for one sequence. Repeatable. Default: 1."),
]

_CHECKPOINT = ".checkpoint"
_INTERRUPTED = 130


def search(
    output: options.Output,
    spectra: Annotated[
        list[str] | None,
        Argument(help="Spectrum files or folders: mzML, Thermo .raw, timsTOF .d, MGF and other formats."),
    ] = None,
    db: options.Databases = None,
    contaminants: Annotated[list[str] | None, Option(help="A FASTA file whose matches are flagged.")] = None,
    genome: Annotated[
        list[str] | None, Option(help="A DNA FASTA file, searched in six frames. Repeatable.")
    ] = None,
    genetic_code: GeneticCode = None,
    annotation: Annotated[
        str | None, Option(help="The genome's GFF3 or GTF file; its transcripts are searched.")
    ] = None,
    variants: Annotated[str | None, Option(help="The sample's VCF file. Needs --annotation.")] = None,
    sample: Annotated[str | None, Option(help="The sample to take from a VCF file that has several.")] = None,
    junctions: Annotated[
        list[str] | None, Option(help="Splice junctions: STAR's SJ.out.tab, or BED. Repeatable.")
    ] = None,
    six_frames: Annotated[
        bool | None, Option("--six-frames/--no-six-frames", help="Search the genome's six frames too.")
    ] = None,
    splicing: Annotated[
        bool | None,
        Option("--splicing/--no-splicing", help="Also look for peptides across introns that no file names."),
    ] = None,
    depth: Annotated[
        str | None,
        Option(help="The deepest tier: exact, shift or homology. Default: homology; exact with a genome."),
    ] = None,
    precursor_tol: options.PrecursorTol = None,
    fragment_tol: options.FragmentTol = None,
    fragmentation: options.Fragmentation = None,
    fixed_mods: options.FixedMods = None,
    variable_mods: options.VariableMods = None,
    enzyme: options.Enzyme = None,
    missed_cleavages: Annotated[int | None, Option(help="Default: 2.")] = None,
    specificity: Annotated[str | None, Option(help="full (the default), semi or none.")] = None,
    min_length: Annotated[int | None, Option(help="Default: 7 residues.")] = None,
    max_length: Annotated[int | None, Option(help="Default: 40 residues.")] = None,
    max_mods: Annotated[int | None, Option(help="Variable modifications on a peptide. Default: 2.")] = None,
    max_isotope: options.MaxIsotope = None,
    min_shift: Annotated[float | None, Option(help="In Da. Default: -250.")] = None,
    max_shift: Annotated[float | None, Option(help="In Da. Default: 500.")] = None,
    matrix: Annotated[
        str | None, Option(help="BLOSUM62 (the default), PAM30, identity... or a file.")
    ] = None,
    divergence: Annotated[
        float | None, Option(help="The share of residues changed. Default: learned.")
    ] = None,
    candidates: Annotated[
        str | None, Option(help="Of homologues: seeds (the default), profile or ray.")
    ] = None,
    peptides_per_spectrum: Annotated[
        int | None,
        Option(help="The most peptides to find in one spectrum. Default: 5 with MS1 scans, else 1."),
    ] = None,
    retention_model: Annotated[
        str | None, Option(help="A predictor of retention time, from `gpusearch train --retention`.")
    ] = None,
    predict_intensities: Annotated[
        bool | None,
        Option("--predict-intensities/--no-predict-intensities", help="Use predicted fragment intensities."),
    ] = None,
    quantify: Annotated[
        bool | None, Option("--quantify/--no-quantify", help="Also quantify peptides and proteins by sample.")
    ] = None,
    design: Design = None,
    impurities: Impurities = None,
    min_purity: MinPurity = None,
    transfers: Transfers = None,
    normalize: Normalize = None,
    fdr: options.Fdr = None,
    decoys: options.Decoys = None,
    refit: Annotated[bool | None, Option("--refit/--no-refit", help="Learn from the run itself.")] = None,
    model: options.Model = None,
    formats: Annotated[
        list[str] | None, Option("--format", help="Also write mzid, mztab, pepxml, pin or library.")
    ] = None,
    backend: options.BackendName = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    devices: Annotated[str | None, Option(help="The GPUs that share the work: 0,1.")] = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address or file, or local.")] = None,
    config: Annotated[str | None, Option(help="A settings.toml; flags win over it.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Identify peptides and proteins by searching spectra against a database."""
    settings = options.given(**locals())
    from gpusearch.execution.checkpoints import has_checkpoint, remove_checkpoint
    from gpusearch.execution.progress import showing_progress
    from gpusearch.jobs.search import search as run
    from gpusearch.results.folder import reserving
    from gpusearch.results.formats import check_formats

    for name in ("output", "formats", "overwrite"):
        settings.pop(name, None)
    check_formats(formats or ())
    checkpoint = output / _CHECKPOINT
    advice = f"; the same command will go on from {checkpoint}"
    with reserving(output, overwrite):
        try:
            with showing_progress():
                results = run(**settings, checkpoint=checkpoint)
                results.write(output, overwrite, formats or ())
        except KeyboardInterrupt:
            print(f"interrupted{advice * has_checkpoint(checkpoint)}", file=sys.stderr)
            raise Exit(_INTERRUPTED) from None
        except GpusearchError as error:
            raise GpusearchError(f"{error}{advice * has_checkpoint(checkpoint)}") from error
        remove_checkpoint(checkpoint)
    print(results.summary())
