"""The command `gpusearch doctor`."""

from typing import Annotated

import typer

from gpusearch.cli import options


def doctor(
    benchmark: Annotated[
        bool, typer.Option("--benchmark", help="Check every kernel against the CPU, and time both.")
    ] = False,
    size: Annotated[
        int | None,
        typer.Option(help="How many simulated spectra the benchmark gives each kernel. Default: 1000."),
    ] = None,
    backend: options.BackendName = None,
    threads: options.Threads = None,
) -> None:
    """Say which processor and GPU were found, and what to install."""
    from gpusearch.execution.progress import showing_progress
    from gpusearch.jobs import doctor as job

    with showing_progress():
        diagnosis = job.doctor(
            benchmark=benchmark, **options.given(size=size, backend=backend, threads=threads)
        )
    print(diagnosis)
    raise typer.Exit(int(diagnosis.failed))
