"""`gpusearch topdown`."""

from typing import Annotated

from typer import Argument, Option

import gpusearch
from gpusearch.cli import options
from gpusearch.execution.progress import showing_progress
from gpusearch.results.folder import reserving


def topdown(
    spectra: Annotated[
        list[str], Argument(help="Files or folders: msalign, mzML, Thermo .raw, MGF and other formats.")
    ],
    output: options.Output,
    db: options.Databases = None,
    deconvolved: Annotated[
        str | None, Option(help="Say that the peaks are already deconvolved masses: neutral or mh.")
    ] = None,
    mass: Annotated[float | None, Option(help="The neutral monoisotopic mass of every precursor.")] = None,
    precursor_tol: Annotated[str | None, Option(help="The precursor tolerance. Default: 10ppm.")] = None,
    fragment_tol: Annotated[str | None, Option(help="The fragment tolerance. Default: 10ppm.")] = None,
    fragmentation: options.Fragmentation = None,
    fixed_mods: options.FixedMods = None,
    variable_mods: options.VariableMods = None,
    max_mods: Annotated[
        int | None, Option(help="The most variable modifications on a protein. Default: 8.")
    ] = None,
    max_shift: Annotated[
        float | None, Option(help="The largest unknown shift in Da, or 0 for none. Default: 500.")
    ] = None,
    max_isotope: Annotated[
        int | None, Option(help="The largest isotope error of a precursor, in either direction. Default: 3.")
    ] = None,
    fdr: options.Fdr = None,
    decoys: options.Decoys = None,
    refit: Annotated[bool, Option(help="Correct each file's masses by their systematic error.")] = True,
    backend: options.BackendName = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Identify whole proteins, and locate their modifications.

    By default no modification is fixed, and methyl, dimethyl, trimethyl, acetyl, phospho and oxidation
    are variable. --variable-mod replaces that list; X+42.0106 allows any residue.
    """
    given = options.given(
        deconvolved=deconvolved,
        mass=mass,
        precursor_tol=precursor_tol,
        fragment_tol=fragment_tol,
        fragmentation=fragmentation,
        fixed_mods=fixed_mods,
        variable_mods=variable_mods,
        max_mods=max_mods,
        max_shift=max_shift,
        max_isotope=max_isotope,
        fdr=fdr,
        decoys=decoys,
        refit=refit,
        backend=backend,
        threads=threads,
        memory=memory,
    )
    with reserving(output, overwrite), showing_progress():
        results = gpusearch.topdown(spectra, db, **given)
        results.write(output, overwrite)
    print(results.summary())
