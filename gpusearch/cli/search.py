"""gpusearch search"""

from typing import Annotated

from typer import Argument, Option

from gpusearch.cli import options


def search(
    output: options.Output,
    spectra: Annotated[
        list[str] | None,
        Argument(help="Spectrum files or folders: mzML, mzXML, MGF, MS2, DTA, PKL; gzipped or not."),
    ] = None,
    db: options.Databases = None,
    contaminants: Annotated[list[str] | None, Option(help="A FASTA file whose matches are flagged.")] = None,
    depth: Annotated[
        str | None, Option(help="The deepest tier: exact, shift or homology (the default).")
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
    fdr: options.Fdr = None,
    decoys: options.Decoys = None,
    refit: Annotated[bool | None, Option("--refit/--no-refit", help="Learn from the run itself.")] = None,
    model: options.Model = None,
    formats: Annotated[
        list[str] | None, Option("--format", help="Also write mzid, mztab, pepxml or pin.")
    ] = None,
    backend: options.BackendName = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    config: Annotated[str | None, Option(help="A settings.toml; flags win over it.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Identify peptides and proteins by searching spectra against a database."""
    settings = options.given(**locals())
    from gpusearch.execution.progress import showing_progress
    from gpusearch.jobs.search import search as run
    from gpusearch.results.folder import check_output
    from gpusearch.results.formats import check_formats

    for name in ("output", "formats", "overwrite"):
        settings.pop(name, None)
    check_formats(formats or ())
    check_output(output, overwrite)
    with showing_progress():
        results = run(**settings)
        results.write(output, overwrite, formats or ())
    print(results.summary())
