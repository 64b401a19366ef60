"""The command `gpusearch train`."""

from typing import Annotated

from typer import Argument, Option

import gpusearch
from gpusearch.cli import options
from gpusearch.execution.progress import showing_progress
from gpusearch.results.folder import reserving


def train(
    labelled: Annotated[
        list[str],
        Argument(
            help="MGF files with a SEQ= line in each spectrum, or output folders of searches. "
            "With --retention, tables of peptides and their retention times, or such folders."
        ),
    ],
    output: options.Output,
    retention: Annotated[
        bool, Option("--retention", help="Train the retention time predictor instead of a scoring model.")
    ] = False,
    precursor_tol: options.PrecursorTol = None,
    fragment_tol: options.FragmentTol = None,
    fragmentation: options.Fragmentation = None,
    enzyme: options.Enzyme = None,
    backend: options.BackendName = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Train a scoring model on spectra whose peptides are known, or a retention time predictor."""
    given = options.given(**locals())
    del given["output"], given["overwrite"]
    with reserving(output, overwrite), showing_progress():
        results = gpusearch.train(**given)
        results.write(output, overwrite)
    print(results.summary())
    flag, file = ("--retention-model", "retention.npz") if retention else ("--model", "model.npz")
    print(f"\nUse it with {flag} {output / file}")
