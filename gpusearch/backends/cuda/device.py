"""The seam between launchers and a device: allocate, copy, launch, and cut work into batches.

All that can be decided without hardware is decided here, so a GPU and the tests' emulation share it.
Kernels run in the order of their launches; only copies overlap them.
"""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpusearch.backends.cuda.sources import Parameter, entry_points, read_source
from gpusearch.compiled import Array
from gpusearch.errors import BackendError

Shape = int | tuple[int, ...]
Dimensions = tuple[int, int, int]
_ACCEPTS = {"b": "b", "i": "biu", "u": "biu", "f": "iuf"}  # kinds of NumPy number, for each kind of parameter


class DeviceMemoryError(BackendError):
    """The device has no room for an array."""


@dataclass(frozen=True)
class Limits:
    """The defaults are those of sm_75, the oldest GPU that we support."""

    grid: Dimensions = (2**31 - 1, 65535, 65535)
    block: Dimensions = (1024, 1024, 64)
    block_threads: int = 1024
    shared_bytes: int = 64 << 10  # static and dynamic together, for one block
    multiprocessors: int = 40


@dataclass(frozen=True)
class Allocation:
    address: int
    nbytes: int
    owner: Any  # frees the memory when it is dropped


@dataclass(frozen=True)
class DeviceArray:
    """A C-ordered array on the device. A slice of its rows is a view."""

    allocation: Allocation
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int = 0

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def address(self) -> int:
        return self.allocation.address + self.offset

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> "DeviceArray":
        first, last, step = rows.indices(len(self))
        if step != 1:
            raise ValueError("a view on the device has no stride")
        offset = self.offset + first * math.prod(self.shape[1:]) * self.dtype.itemsize
        return replace(self, shape=(max(last - first, 0), *self.shape[1:]), offset=offset)


@dataclass(frozen=True)
class Launch:
    """A checked launch: each argument is a DeviceArray, or a NumPy scalar of the parameter's type."""

    source: str
    entry: str
    grid: Dimensions
    block: Dimensions
    shared_bytes: int
    arguments: tuple[Any, ...]


class Device(ABC):
    def __init__(self, name: str, memory_bytes: int, limits: Limits) -> None:
        self.name = name
        self.memory_bytes = memory_bytes  # the budget: it sizes batches, and refuses nothing
        self.limits = limits
        self.used_bytes = 0
        self._in_use: list[Launch] = []  # keeps arrays from being reused while a kernel may touch them

    def allocate(self, shape: Shape, dtype: DTypeLike) -> DeviceArray:
        """An array that holds garbage."""
        sizes = tuple(int(size) for size in (shape if isinstance(shape, tuple) else (shape,)))
        nbytes = math.prod(sizes) * np.dtype(dtype).itemsize
        allocation = self._allocate(nbytes)
        self._count(nbytes)
        weakref.finalize(allocation, self._count, -nbytes)
        return DeviceArray(allocation, sizes, np.dtype(dtype))

    def zeros(self, shape: Shape, dtype: DTypeLike) -> DeviceArray:
        array = self.allocate(shape, dtype)
        if array.nbytes:
            self._clear(array)
        return array

    def upload(self, host: Array | DeviceArray, dtype: DTypeLike | None = None) -> DeviceArray:
        """What an earlier kernel left on the device stays there."""
        if isinstance(host, DeviceArray):
            return host
        host = np.ascontiguousarray(host, dtype)
        array = self.allocate(host.shape, host.dtype)
        if array.nbytes:
            self._copy_in(array, host)
        return array

    def upload_rows(self, first: int, last: int, offsets: Array, *flat: Array) -> tuple[DeviceArray, ...]:
        """Rows `first:last` of ragged arrays: their offsets, counted from 0 again, then each array."""
        start, stop = offsets[first], offsets[last]
        return self.upload(offsets[first : last + 1] - start), *(self.upload(a[start:stop]) for a in flat)

    def download(self, array: DeviceArray) -> Array:
        """Wait for all launches so far, and copy."""
        return self._collect([array], self._fence())[0]

    def launch(self, kernel: str, blocks: Shape, threads: Shape, *args: Any, shared_bytes: int = 0) -> None:
        """Start the entry point `NAME` of kernels/NAME.cu, or another one as `NAME.entry`.

        Arrays must have the type that the kernel declares; numbers are converted if they fit.
        An empty grid does nothing.
        """
        file, _, entry = kernel.partition(".")
        source, entry = self._source(file), entry or file
        parameters = entry_points(source)[entry]
        if len(args) != len(parameters):
            raise TypeError(f"{kernel} takes {len(parameters)} arguments, not {len(args)}")
        arguments = tuple(_checked(kernel, *pair) for pair in zip(parameters, args, strict=True))
        launch = Launch(source, entry, _padded(blocks), _padded(threads), int(shared_bytes), arguments)
        if 0 not in launch.grid:
            self._check_limits(launch)
            self._in_use.append(launch)
            self._launch(launch)

    def in_batches(
        self,
        count: int,
        item_bytes: Array | int,
        work: Callable[[int, int], Sequence[DeviceArray | Array]],
        most: int = 1 << 30,
    ) -> tuple[Array, ...]:
        """Run `work(first, last)` over `count` items; return its outputs, each joined along its rows.

        `work` uploads, launches and returns arrays. A batch has at most `most` items, and their
        `item_bytes` fill half of what the budget has left, because the next batch is uploaded while this
        one runs. When the device is out of memory, the batch is halved and `work` is called again.
        """
        ends = np.cumsum(np.broadcast_to(item_bytes, count), dtype=np.int64)
        room = max(self.memory_bytes - self.used_bytes, self.memory_bytes // 4) // 2
        done: list[list[Array]] = []
        running: list[tuple[Sequence[DeviceArray | Array], tuple[Any, list[Launch]]]] = []
        first = 0
        while first < count or not (done or running):
            fitting = int(np.searchsorted(ends, room + (ends[first - 1] if first else 0), "right"))
            last = min(max(fitting, first + 1), first + most, count)
            try:
                running.append((work(first, last), self._fence()))
                first, keep = last, 1
            except DeviceMemoryError:
                if last - first <= 1 and not running:
                    raise
                most, keep = max((last - first) // 2, 1), 0
                self.synchronize()
            while len(running) > keep:
                done.append(self._collect(*running.pop(0)))
        done += [self._collect(*batch) for batch in running]
        return tuple(np.concatenate(p) if len(p) > 1 else p[0] for p in zip(*done, strict=True))

    def synchronize(self) -> None:
        self._collect([], self._fence())

    def _fence(self) -> tuple[Any, list[Launch]]:
        launches, self._in_use = self._in_use, []
        return self._record(), launches

    def _collect(self, arrays: Sequence[DeviceArray | Array], fence: tuple[Any, list[Launch]]) -> list[Array]:
        self._wait(fence[0])
        return [self._to_host(array) if isinstance(array, DeviceArray) else array for array in arrays]

    def _to_host(self, array: DeviceArray) -> Array:
        host = np.empty(array.shape, array.dtype)
        if array.nbytes:
            self._copy_out(array, host)
        return host

    def _count(self, nbytes: int) -> None:
        self.used_bytes += nbytes

    def _check_limits(self, launch: Launch) -> None:
        limits = self.limits
        sizes = zip(launch.grid + launch.block, limits.grid + limits.block, strict=True)
        if (
            any(not 1 <= size <= most for size, most in sizes)
            or math.prod(launch.block) > limits.block_threads
        ):
            raise BackendError(f"{launch.entry}: {launch.grid} blocks of {launch.block} exceed {self.name}")
        if not 0 <= launch.shared_bytes <= limits.shared_bytes:
            raise BackendError(f"{launch.entry}: {launch.shared_bytes} shared bytes exceed {self.name}")

    def _source(self, file: str) -> str:
        return read_source(file)

    @abstractmethod
    def _allocate(self, nbytes: int) -> Allocation:
        """Raises DeviceMemoryError."""

    @abstractmethod
    def _clear(self, array: DeviceArray) -> None: ...

    @abstractmethod
    def _copy_in(self, array: DeviceArray, host: Array) -> None:
        """Later launches see the copy, and `host` may change as soon as this returns."""

    @abstractmethod
    def _copy_out(self, array: DeviceArray, host: Array) -> None:
        """Copy now, without waiting for kernels."""

    @abstractmethod
    def _launch(self, launch: Launch) -> None: ...

    @abstractmethod
    def _record(self) -> Any:
        """An event that follows all work so far."""

    @abstractmethod
    def _wait(self, event: Any) -> None: ...


def _padded(shape: Shape) -> Dimensions:
    x, y, z = (*shape, 1, 1)[: max(len(shape), 3)] if isinstance(shape, tuple) else (shape, 1, 1)
    return int(x), int(y), int(z)


def _checked(kernel: str, parameter: Parameter, value: Any) -> Any:
    """CUDA takes arguments as raw bytes, so a wrong type would pass in silence."""
    dtype = parameter.dtype
    if parameter.is_pointer:
        if isinstance(value, DeviceArray) and (dtype is None or value.dtype == dtype):
            return value
    elif dtype is not None and np.isscalar(value) and np.asarray(value).dtype.kind in _ACCEPTS[dtype.kind]:
        if dtype.kind in "iu" and not np.iinfo(dtype).min <= np.asarray(value).item() <= np.iinfo(dtype).max:
            raise BackendError(f"{kernel}: {parameter.name} = {value!s} overflows {parameter.c_type}")
        return dtype.type(value)
    given = f"{type(value).__name__} {getattr(value, 'dtype', '')}".strip()
    wanted = parameter.c_type + "*" * parameter.is_pointer
    raise TypeError(f"{kernel}: {parameter.name} is {wanted}, but got {given}")
