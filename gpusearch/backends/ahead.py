"""Shortens a first run: Numba compiles on one core, so a second process compiles the later kernels."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from numba.core import event

from gpusearch.backends.cuda.twins import cpu_twin, example

_PACKAGE_PARENT = Path(__file__).parents[2]


class _OnFirstCompile(event.Listener):
    def __init__(self, kernels: Sequence[str]) -> None:
        self.kernels = list(kernels)
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: event.Event) -> None:
        kernels, self.kernels = self.kernels, []
        if kernels and sys.executable:
            quiet = subprocess.DEVNULL
            with suppress(OSError):  # then the run just compiles them itself
                self.process = subprocess.Popen(
                    [sys.executable, "-m", __name__, *kernels],
                    cwd=_PACKAGE_PARENT,
                    stdin=quiet,
                    stdout=quiet,
                    stderr=quiet,
                )

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling_ahead(kernels: Sequence[str]) -> Iterator[None]:
    """If anything in the block has to be compiled, the cache is cold: compile these kernels meanwhile."""
    listener = _OnFirstCompile(kernels)
    with event.install_listener("numba:compile", listener):
        yield
    # It is never killed, not even after an error: that could leave Numba's index ahead of its data.
    if listener.process:
        listener.process.wait()


def compile_kernels(kernels: Sequence[str]) -> None:
    for name in kernels:
        args, kwargs = example(name, 1)
        cpu_twin(name)(*args, **kwargs)


if __name__ == "__main__":
    compile_kernels(sys.argv[1:])
