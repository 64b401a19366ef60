"""`doctor`: what this machine offers, what to install, and whether every kernel works on its GPU."""

import platform
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from typing import Any, NamedTuple

from gpusearch import __version__
from gpusearch.backends import Backend, CpuBackend, open_backend
from gpusearch.backends.cuda import twins
from gpusearch.backends.cuda.backend import CudaBackend
from gpusearch.backends.cuda.gpu import Gpu, driver_version, install_hint
from gpusearch.backends.cuda.sources import kernel_names
from gpusearch.backends.kernel import kernel_named
from gpusearch.errors import BackendError, InputError
from gpusearch.execution.progress import stage

_VECTOR_UNITS = {"avx512bw": "AVX-512", "avx2": "AVX2", "neon": "NEON", "sse4.1": "SSE4.1"}
_CUPY_PACKAGES = ("cupy-cuda13x", "cupy-cuda12x", "cupy")


class KernelTiming(NamedTuple):
    kernel: str
    cpu_seconds: float
    gpu_seconds: float | None  # including transfers to and from the GPU; None where it did not run
    problem: str


@dataclass
class Diagnosis:
    """What `doctor` found. Print it to get text for a bug report.

    Attributes:
        facts: Versions and hardware, by name.
        advice: Lines that say what to install in order to use a GPU.
        timings: The result for each kernel, if a benchmark was asked for.
    """

    facts: dict[str, str]
    advice: list[str]
    timings: list[KernelTiming] = field(default_factory=list)

    @property
    def failed(self) -> bool:
        """Whether any kernel failed on the GPU, or gave a different result from the CPU."""
        return any(timing.problem for timing in self.timings)

    def __str__(self) -> str:
        lines = [f"{name + ':':15}{value}" for name, value in self.facts.items()]
        lines += ["", *self.advice] if self.advice else []
        if self.timings:
            lines += ["", "| Kernel | CPU, ms | GPU, ms | Ratio | Result |", "|---|--:|--:|--:|---|"]
        for kernel, cpu, gpu, problem in self.timings:
            speed = "- | -" if gpu is None else f"{gpu * 1000:.1f} | {cpu / gpu:.1f}"
            result = problem or ("no GPU" if gpu is None else "same as the CPU")
            lines.append(f"| {kernel} | {cpu * 1000:.1f} | {speed} | {result} |")
        return "\n".join(lines)


def doctor(
    *, benchmark: bool = False, size: int = 1000, backend: str | Backend = "auto", threads: int | None = None
) -> Diagnosis:
    """Describe this machine's processor and GPU, and say what to install in order to use the GPU.

    Args:
        benchmark: Whether to time every kernel on the CPU and on the GPU, and to compare their results.
        size: The number of simulated spectra for each kernel in the benchmark.
        backend: "auto", "cpu" or "cuda".
        threads: The number of CPU threads. None uses all cores.

    Returns:
        The diagnosis, which prints as text.
    """
    if size < 1:
        raise InputError(f"size: {size} is less than 1")
    chosen = open_backend(backend, threads)
    driver, cupy = driver_version(), _installed(*_CUPY_PACKAGES)
    facts = {
        "gpusearch": __version__,
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "Libraries": ", ".join(_installed("numpy", "numba")),
        "Processor": f"{_processor()}; threads: {chosen.threads}",
        "NVIDIA driver": "none" if driver is None else f"for CUDA {driver // 1000}.{driver % 1000 // 10}",
        "CuPy": ", ".join(cupy) or "not installed",
    }
    if isinstance(gpu := getattr(chosen, "device", None), Gpu):
        memory = f"{gpu.total_bytes / (1 << 30):.0f} GB"
        facts["GPU"] = f"{gpu.name}, compute capability {gpu.capability / 10}, {memory}"
    facts["Back end"] = f"{chosen.name} ({chosen.reason})"
    diagnosis = Diagnosis(facts, [] if chosen.name == "cuda" else _advice(driver, cupy))
    if benchmark:
        facts["Benchmark"] = f"about {size:,} simulated spectra a kernel"
        with stage("Timing kernels", len(kernel_names())) as advance:
            for name in kernel_names():
                diagnosis.timings.append(_time_kernel(name, size, chosen))
                advance(1)
    return diagnosis


def _installed(*packages: str) -> list[str]:
    return [f"{name} {found.version}" for name in packages for found in metadata.distributions(name=name)]


def _processor() -> str:
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on some systems
        features = {}
    unit = next((label for name, label in _VECTOR_UNITS.items() if features.get(name)), "unknown vector unit")
    return f"{binding.get_host_cpu_name()}, {unit}"


def _advice(driver: int | None, cupy: list[str]) -> list[str]:
    if driver is None:
        return [
            "Everything runs on the CPU. To use a GPU of compute capability 7.5 or later,",
            "install NVIDIA's driver, and run this command again.",
        ]
    if driver < 12000:
        return ["Update the NVIDIA driver: CUDA 12 or later is needed."]
    if len(cupy) > 1 or (cupy and "cuda13" in cupy[0] and driver < 13000):
        names = " ".join(package.split()[0] for package in cupy)
        return [f"CuPy does not suit this driver: pip uninstall {names} && {install_hint(driver)}"]
    return [f"In your clone of gpusearch, this installs CuPy and its CUDA libraries: {install_hint(driver)}"]


def _time_kernel(name: str, size: int, backend: Backend) -> KernelTiming:
    cpu_seconds, expected = _timed(name, size, partial(CpuBackend(backend.threads).run, kernel_named(name)))
    if not isinstance(backend, CudaBackend):
        return KernelTiming(name, cpu_seconds, None, "")
    try:
        gpu_seconds, result = _timed(name, size, partial(backend.run, kernel_named(name)))
    except BackendError as error:
        return KernelTiming(name, cpu_seconds, None, f"FAILED: {error}")
    problem = "" if twins.agree(backend.device, name, result, expected) else "FAILED: differs from the CPU"
    return KernelTiming(name, cpu_seconds, gpu_seconds, problem)


def _timed(name: str, size: int, run: Callable[..., Any]) -> tuple[float, Any]:
    """Return the seconds and the result of a kernel's second run, since the first run compiles it."""
    args, kwargs = twins.example(name, size)
    run(*deepcopy(args), **deepcopy(kwargs))
    started = time.perf_counter()
    result = run(*args, **kwargs)
    return time.perf_counter() - started, result
