"""The command `gpusearch denovo`."""

from typing import Annotated

from typer import Option

import gpusearch
from gpusearch.cli import options
from gpusearch.execution.progress import showing_progress
from gpusearch.results.folder import reserving


def denovo(
    spectra: options.Spectra,
    output: options.Output,
    algorithm: Annotated[
        str | None, Option(help="dp, the dynamic programme (the default), or two-way, the two-way search.")
    ] = None,
    top: Annotated[
        int | None, Option(help="How many peptides to report for each spectrum. Default: 5.")
    ] = None,
    min_confidence: Annotated[
        float | None,
        Option(help="Report peptide ends whose residues are below this confidence as masses. Default: 0."),
    ] = None,
    max_gap: Annotated[
        int | None,
        Option(
            help="For two-way: how many consecutive fragmentation sites may have no ion. "
            "0 runs the algorithm as published. Default: 2."
        ),
    ] = None,
    precursor_tol: options.PrecursorTol = None,
    fragment_tol: options.FragmentTol = None,
    fragmentation: options.Fragmentation = None,
    fixed_mods: options.FixedMods = None,
    variable_mods: options.VariableMods = None,
    enzyme: options.Enzyme = None,
    max_isotope: options.MaxIsotope = None,
    refit: Annotated[
        bool, Option(help="Fit the settings that are not given, and the rate of isotope errors, to the run.")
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
    with reserving(output, overwrite), showing_progress():
        results = gpusearch.denovo(**given)
        results.write(output, overwrite)
    print(results.summary())
