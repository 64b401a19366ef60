"""Finds a kernel's twins, its CPU and CUDA implementations, and compares their results on its example."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any

import numpy as np

from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.kernel import kernel_named
from gpusearch.errors import BackendError

Example = tuple[tuple[Any, ...], dict[str, Any]]
CHECK_SIZE = 4


def launcher(name: str) -> Callable[..., Any]:
    return kernel_named(name).implementation("cuda")


def cpu_twin(name: str) -> Callable[..., Any]:
    return kernel_named(name).implementation("cpu")


def example(name: str, size: int) -> Example:
    """Seeded arguments for about `size` spectra, from the launcher's module."""
    return import_module(f"gpusearch.backends.cuda.{name}").example(size)


def identical(one: Any, other: Any) -> bool:
    """Whether two results have the same types, shapes and bits."""
    if is_dataclass(one) and type(one) is type(other):
        return all(identical(getattr(one, f.name), getattr(other, f.name)) for f in fields(one))
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(identical, one, other))
    one, other = np.asarray(one), np.asarray(other)
    return (one.dtype, one.shape) == (other.dtype, other.shape) and one.tobytes() == other.tobytes()


def fetched(device: Device, result: Any) -> Any:
    """Return the result, with the arrays that the kernel left on the device copied back."""
    if isinstance(result, DeviceArray):
        return device.download(result)
    if not isinstance(result, tuple):
        return result
    return getattr(result, "_make", tuple)(fetched(device, part) for part in result)


def agree(device: Device, name: str, result: Any, expected: Any) -> bool:
    """Where a kernel leaves some order open, its launcher's module has `in_order` to settle it."""
    in_order = getattr(import_module(f"gpusearch.backends.cuda.{name}"), "in_order", lambda same: same)
    return identical(in_order(fetched(device, result)), in_order(expected))


def check_kernel(device: Device, name: str, size: int = CHECK_SIZE) -> None:
    args, kwargs = example(name, size)
    expected = cpu_twin(name)(*deepcopy(args), **deepcopy(kwargs))
    if not agree(device, name, launcher(name)(device, *args, **kwargs), expected):
        raise BackendError(
            f"{device.name} and the CPU disagree in the kernel {name}; "
            "use --backend cpu, and report what `gpusearch doctor --benchmark` prints"
        )
