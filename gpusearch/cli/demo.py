"""The command `gpusearch demo`."""

from pathlib import Path

from gpusearch.cli import options


def demo(
    output: options.Output = Path("demo"),
    backend: options.BackendName = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a small data set, and search it."""
    from gpusearch.execution.progress import showing_progress
    from gpusearch.jobs.demo import demo as run
    from gpusearch.results.folder import reserving

    with reserving(output, overwrite), showing_progress():
        results = run(output / "input", **options.given(backend=backend, threads=threads))
        results.write(output, overwrite)
    print(results.summary())
    print(f"Open {output / 'report.html'} to see the PSMs.")
