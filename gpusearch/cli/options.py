"""Flags that several commands share. A flag that is left out is None, so the function's default applies."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Spectra = Annotated[
    list[str],
    Argument(help="Spectrum files or folders: mzML, Thermo .raw, timsTOF .d, MGF and other formats."),
]
Output = Annotated[Path, Option("--output", "-o", help="The folder for the results.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace results that the output folder already holds.")
]
Databases = Annotated[list[str] | None, Option("--db", help="A protein FASTA or PEFF file. Repeatable.")]
PrecursorTol = Annotated[
    str | None, Option(help="The precursor tolerance with its unit, such as 20ppm or 3Da.")
]
FragmentTol = Annotated[
    str | None, Option(help="The fragment tolerance with its unit, such as 20ppm or 0.5Da.")
]
Fragmentation = Annotated[
    str | None, Option(help="The fragmentation: hcd, cid, etd, ecd or ethcd. Default: as the file says.")
]
FixedMods = Annotated[
    list[str] | None,
    Option(
        "--fixed-mod",
        help="A fixed modification, such as C+57.021464, nterm+229.162932 or C:Carbamidomethyl, "
        "or none. Repeatable.",
    ),
]
VariableMods = Annotated[
    list[str] | None,
    Option(
        "--variable-mod",
        help="A variable modification, such as M+15.994915, STY:Phospho or protein-nterm:Acetyl, "
        "or none. Repeatable.",
    ),
]
Enzyme = Annotated[
    list[str] | None,
    Option(
        help="The enzyme's name, a regular expression for its sites, or none. Repeat the flag for a digest "
        "by several. Default: trypsin."
    ),
]
MaxIsotope = Annotated[
    int | None,
    Option(help="The largest isotope error: 2 also tries the precursor mass less one and two 13C spacings."),
]
Fdr = Annotated[float | None, Option(help="The false discovery rate to accept. Default: 0.01.")]
Decoys = Annotated[
    int | None, Option(help="The number of decoys for each target. Default: chosen from the input's size.")
]
Model = Annotated[str | None, Option(help="A model file from `gpusearch train`.")]
BackendName = Annotated[
    str | None,
    Option("--backend", help="Where to compute: cpu, cuda, or auto (the default) for a GPU if any."),
]
Threads = Annotated[int | None, Option(help="The number of CPU threads. Default: all cores.")]
Memory = Annotated[str | None, Option(help="The memory budget, such as 500MB or 4GB. Default: 1GB.")]


def given(**options: Any) -> dict[str, Any]:
    """Return only the options that the user gave."""
    return {name: value for name, value in options.items() if value is not None}
