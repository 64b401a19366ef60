"""Flags that several commands share. A flag left out is None, so the function's own default holds."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Spectra = Annotated[
    list[str], Argument(help="Spectrum files or folders: mzML, mzXML, MGF, MS2, DTA, PKL; gzipped or not.")
]
Output = Annotated[Path, Option("--output", "-o", help="The folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace other results in the output folder.")]
Databases = Annotated[list[str] | None, Option("--db", help="A protein FASTA or PEFF file. Repeatable.")]
PrecursorTol = Annotated[str | None, Option(help="With its unit: 20ppm, 3Da.")]
FragmentTol = Annotated[str | None, Option(help="With its unit: 20ppm, 0.5Da.")]
Fragmentation = Annotated[str | None, Option(help="hcd, cid, etd, ecd or ethcd. Default: from the file.")]
FixedMods = Annotated[
    list[str] | None,
    Option("--fixed-mod", help="C+57.021464, nterm+229.162932, C:Carbamidomethyl or none. Repeatable."),
]
VariableMods = Annotated[
    list[str] | None,
    Option("--variable-mod", help="M+15.994915, STY:Phospho, protein-nterm:Acetyl or none. Repeatable."),
]
Enzyme = Annotated[str | None, Option(help="A name, a regular expression or none. Default: trypsin.")]
MaxIsotope = Annotated[int | None, Option(help="How many isotopes high a precursor may have been picked.")]
Fdr = Annotated[float | None, Option(help="The false discovery rate to accept. Default: 0.01.")]
Decoys = Annotated[int | None, Option(help="Decoys for each target. Default: by the input's size.")]
Model = Annotated[str | None, Option(help="A model file from `gpusearch train`.")]
BackendName = Annotated[str | None, Option("--backend", help="auto (the default), cpu or cuda.")]
Threads = Annotated[int | None, Option(help="Default: all cores.")]
Memory = Annotated[str | None, Option(help="The memory budget. Default: 1GB.")]


def given(**options: Any) -> dict[str, Any]:
    """The options that the user typed."""
    return {name: value for name, value in options.items() if value is not None}
