"""gpusearch quantify"""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gpusearch.cli import options

Design = Annotated[str | None, Option(help="A table or SDRF file with the sample of each run and channel.")]
Impurities = Annotated[
    str | None, Option(help="The isotopic impurities of the TMT or iTRAQ lot, in percent.")
]
MinPurity = Annotated[
    float | None, Option(help="The lowest precursor purity for reporter ions. Default: 0.5.")
]
Transfers = Annotated[
    bool | None, Option("--transfers/--no-transfers", help="Match between runs. Default: on.")
]
Normalize = Annotated[
    bool | None, Option("--normalize/--no-normalize", help="Normalise the samples. Default: on.")
]


def quantify(
    results: Annotated[Path, Argument(help="The output folder of a search.")],
    design: Design = None,
    impurities: Impurities = None,
    min_purity: MinPurity = None,
    transfers: Transfers = None,
    normalize: Normalize = None,
    spectra: Annotated[
        list[str] | None,
        Option(help="A file or folder where the runs now are, if they have moved. Repeatable."),
    ] = None,
    threads: options.Threads = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The folder for the tables. Default: that of the search.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace quantities that --output holds.")] = False,
) -> None:
    """Quantify the peptides, sites and proteins of a finished search."""
    given = {name: value for name, value in locals().items() if name not in ("output", "overwrite")}
    from gpusearch.execution.progress import showing_progress
    from gpusearch.jobs.quantify import quantify as run
    from gpusearch.results.folder import QUANTITY_NAMES, reserving

    folder, overwrite = output or results, overwrite or output is None
    reserved = reserving(folder, overwrite, QUANTITY_NAMES) if output or results.is_dir() else nullcontext()
    with reserved, showing_progress():
        quantities = run(**given)
        quantities.write(folder, overwrite)
    print(f"{quantities.summary()}\nThe tables are in {folder}")
