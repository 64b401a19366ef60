"""`gpusearch denovo`."""

from typing import Annotated

from typer import Option

import gpusearch
from gpusearch.cli import options
from gpusearch.execution.progress import showing_progress
from gpusearch.results.folder import check_output


def denovo(
    spectra: options.Spectra,
    output: options.Output,
    algorithm: Annotated[str | None, Option(help="dp (the default) or two-way.")] = None,
    top: Annotated[int | None, Option(help="Peptides for each spectrum. Default: 5.")] = None,
    min_confidence: Annotated[
        float | None, Option(help="Give ends whose residues are less sure than this as masses. Default: 0.")
    ] = None,
    max_gap: Annotated[
        int | None, Option(help="For two-way: breaks in a row with no ion, or 0 as published. Default: 2.")
    ] = None,
    precursor_tol: options.PrecursorTol = None,
    fragment_tol: options.FragmentTol = None,
    fragmentation: options.Fragmentation = None,
    fixed_mods: options.FixedMods = None,
    variable_mods: options.VariableMods = None,
    enzyme: options.Enzyme = None,
    max_isotope: options.MaxIsotope = None,
    refit: Annotated[
        bool, Option(help="Find the settings not given, and the isotope errors, from the data.")
    ] = True,
    model: options.Model = None,
    backend: options.BackendName = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Sequence peptides with no database, with a confidence for each residue."""
    given = options.given(**locals())
    del given["output"], given["overwrite"]
    check_output(output, overwrite)
    with showing_progress():
        results = gpusearch.denovo(**given)
    results.write(output, overwrite)
    print(results.summary())
