"""Back ends run kernels: batch operations on flat arrays, with the same results on each.

A kernel has one name. `backends/cpu/NAME.py` defines it, `backends/cuda/NAME.py` launches its twin
`kernels/NAME.cu`, and callers write `backend.run(NAME, ...)` without knowing which they have.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, Protocol, TypeVar

from gpusearch.compiled import available_cores, thread_count
from gpusearch.errors import BackendError, InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Backend(Protocol):
    name: str
    reason: str  # why this one was chosen, for the summary
    threads: int  # for work on the host

    def run(
        self, kernel: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result: ...


@dataclass
class CpuBackend:
    threads: int = 1
    reason: str = "asked for"
    name: str = "cpu"

    def run(
        self, kernel: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        with thread_count(self.threads):
            return kernel(*args, **kwargs)


def open_backend(
    choice: str | Backend = "auto", threads: int | None = None, memory_bytes: int = 1 << 30, device: int = 0
) -> Backend:
    """`auto` takes the GPU when one works, `cuda` fails loudly, and an open back end passes through."""
    if not isinstance(choice, str):
        return choice
    if choice not in ("auto", "cpu", "cuda"):
        raise InputError(f"backend: {choice!r} is not one of auto, cpu, cuda")
    if threads is not None and threads < 1:
        raise InputError(f"threads: {threads} is less than 1")
    threads = threads or available_cores()
    if choice == "cpu":
        return CpuBackend(threads)
    from gpusearch.backends.cuda.backend import open_cuda

    try:
        return open_cuda(threads, memory_bytes, device)
    except BackendError as error:
        if choice == "cuda":
            raise
        return CpuBackend(threads, reason=str(error))
