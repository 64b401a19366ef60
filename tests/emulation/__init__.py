"""The emulated device: the real `cuda` back end and the real kernels, run on the host."""

import ctypes
from functools import cache
from threading import Lock

import numpy as np

from gpusearch.backends.cuda.backend import CudaBackend
from gpusearch.backends.cuda.device import Allocation, Device, DeviceArray, DeviceMemoryError, Limits
from gpusearch.errors import BackendError
from tests.emulation.build import library

GARBAGE = 0xA5
_ALIGNMENT = 256
_one_grid_at_a_time = Lock()


@cache
def _emulator(source):
    emulate = ctypes.CDLL(library(source)).emulate
    emulate.restype = ctypes.c_char_p
    return emulate


class EmulatedDevice(Device):
    """`memory_bytes` is the budget, and beyond `capacity_bytes` the device is out of memory.

    `sources` maps names to CUDA source, for kernels that are not in kernels/.
    """

    def __init__(self, memory_bytes=1 << 30, capacity_bytes=8 << 30, limits=None, sources=None):
        super().__init__("the emulated device", memory_bytes, limits or Limits(multiprocessors=2))
        self.capacity_bytes = capacity_bytes
        self.sources = sources or {}
        self.peak_bytes = 0
        self.launches = 0

    def sizes(self, launch):
        return np.array(
            [*launch.grid, *launch.block, launch.shared_bytes, self.limits.shared_bytes], np.uint32
        )

    def _source(self, file):
        return self.sources.get(file) or super()._source(file)

    def _allocate(self, nbytes):
        if self.used_bytes + nbytes > self.capacity_bytes:
            raise DeviceMemoryError(f"{self.name} is out of memory")
        self.peak_bytes = max(self.peak_bytes, self.used_bytes + nbytes)
        memory = np.full(nbytes + 2 * _ALIGNMENT, GARBAGE, np.uint8)
        start = -memory.ctypes.data % _ALIGNMENT
        return Allocation(memory.ctypes.data + start, nbytes, memory[start:])

    def _clear(self, array):
        ctypes.memset(array.address, 0, array.nbytes)

    def _copy_in(self, array, host):
        ctypes.memmove(array.address, host.ctypes.data, array.nbytes)

    def _copy_out(self, array, host):
        ctypes.memmove(host.ctypes.data, array.address, array.nbytes)

    def _launch(self, launch):
        self.launches += 1
        values = [
            np.array(np.uint64(a.address) if isinstance(a, DeviceArray) else a) for a in launch.arguments
        ]
        run_grid(launch.source, launch.entry, self.sizes(launch), values)
        for array in launch.arguments:
            if isinstance(array, DeviceArray):
                after = array.allocation.owner[array.allocation.nbytes :]
                assert (after == GARBAGE).all(), f"{launch.entry} wrote past the end of an array"

    def _record(self):
        return None

    def _wait(self, event):
        pass


def run_grid(source, entry, sizes, values):
    """`values` are the kernel's arguments, each an array of one element."""
    pointers = np.array([value.ctypes.data for value in values], np.uint64)
    with _one_grid_at_a_time:
        failure = _emulator(source)(entry.encode(), sizes.ctypes, pointers.ctypes)
    if failure:
        raise BackendError(f"{entry}: {failure.decode()}")


def emulated_backend(memory_bytes=1 << 30, threads=1, **options):
    return CudaBackend(EmulatedDevice(memory_bytes, **options), threads, reason="emulated")
