"""The `cuda` back end: finds each kernel's launcher by name, and checks it against the CPU at first use."""

from dataclasses import dataclass, field
from threading import RLock

from gpusearch import __version__
from gpusearch.backends import CpuBackend
from gpusearch.backends.cuda.compiler import cache_path, remember
from gpusearch.backends.cuda.device import Device
from gpusearch.backends.cuda.gpu import driver_version, open_gpu
from gpusearch.backends.cuda.sources import read_source
from gpusearch.backends.cuda.twins import check_kernel
from gpusearch.backends.kernel import Arguments, HostKernel, Kernel, Result
from gpusearch.compiled import thread_count


@dataclass
class CudaBackend:
    device: Device
    threads: int = 1
    reason: str = "asked for"
    name: str = "cuda"
    self_check: bool = False
    _checked: set[str] = field(default_factory=set, repr=False)
    _lock: RLock = field(default_factory=RLock, repr=False)  # one call at a time has the whole budget

    def run(
        self, kernel: Kernel[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        if isinstance(kernel, HostKernel):
            return CpuBackend(self.threads).run(kernel, *args, **kwargs)
        with self._lock, thread_count(self.threads):
            if self.self_check and kernel.name not in self._checked:
                self._check(kernel.name)
            try:
                return kernel.implementation("cuda")(self.device, *args, **kwargs)
            finally:
                self.device.synchronize()

    def _check(self, name: str) -> None:
        """Compare a kernel with the CPU's, once for each GPU, driver and source, since that compiles both."""
        passed = cache_path("passed", self.device.name, driver_version(), __version__, read_source(name))
        if not passed.exists():
            check_kernel(self.device, name)
            remember(passed, b"")
        self._checked.add(name)


def open_cuda(threads: int, memory_bytes: int, device: int = 0) -> CudaBackend:
    """Open GPU number `device`. Raise BackendError, saying what is missing, unless it gets a kernel right."""
    gpu = open_gpu(device, memory_bytes)
    check_kernel(gpu, "largest")
    return CudaBackend(gpu, threads, reason=f"{gpu.name} passed its self-check", self_check=True)
