"""Back ends run kernels, which are batch operations on flat arrays.

A kernel has one name. `backends/interface/NAME.py` declares it, `backends/cpu/NAME.py` implements it in
Numba, and `backends/cuda/NAME.py` launches `kernels/NAME.cu`. Callers import the declaration, and write
`backend.run(NAME, ...)` without knowing which back end they have.
"""

from dataclasses import dataclass
from typing import Protocol

from gpusearch.backends.kernel import Arguments, Kernel, Result
from gpusearch.compiled import available_cores, thread_count
from gpusearch.errors import BackendError, InputError


class Backend(Protocol):
    name: str
    reason: str  # why this one was chosen, for the summary
    threads: int  # for work on the host

    def run(
        self, kernel: Kernel[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result: ...


@dataclass
class CpuBackend:
    threads: int = 1
    reason: str = "asked for"
    name: str = "cpu"

    def run(
        self, kernel: Kernel[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        with thread_count(self.threads):
            return kernel.implementation("cpu")(*args, **kwargs)


def open_backend(
    choice: str | Backend = "auto", threads: int | None = None, memory_bytes: int = 1 << 30, device: int = 0
) -> Backend:
    """Open the back end that `choice` names. A back end that is already open is returned as it is.

    `auto` takes the GPU if one works, and otherwise the CPU. `cuda` raises BackendError if none works.
    """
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
