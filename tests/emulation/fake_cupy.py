"""A stand-in for the few calls of CuPy that `Gpu` makes, with streams that are as unkind as CUDA allows.

Work runs only when something waits for it, but at once on the streams named in `eager`. So a missing wait,
or a buffer that is reused too soon, gives a wrong result. It shows our order of work, and not CuPy's.
"""

import ctypes
import weakref
from collections import defaultdict, deque
from types import SimpleNamespace

import numpy as np

from gpusearch.backends.cuda.device import Limits
from tests.emulation import GARBAGE, run_grid

LIMITS = Limits()
PROPERTIES = {
    "name": b"Fake GPU",
    "major": 8,
    "minor": 6,
    "totalGlobalMem": 8 << 30,
    "maxGridSize": LIMITS.grid,
    "maxThreadsDim": LIMITS.block,
    "maxThreadsPerBlock": LIMITS.block_threads,
    "sharedMemPerBlockOptin": LIMITS.shared_bytes,
    "multiProcessorCount": 2,
}


class Scope:
    def __init__(self, id=0):
        self.id = id

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


class Stream(Scope):
    def __init__(self, is_eager):
        self.is_eager, self.queue, self.done = is_eager, deque(), 0

    def add(self, step):
        self.queue.append(step)
        if self.is_eager:
            self.synchronize()

    def run_to(self, count):
        while self.done < count:
            self.queue.popleft()()
            self.done += 1

    def synchronize(self):
        self.run_to(self.done + len(self.queue))

    def record(self, event):
        event.record(self)
        return event

    def wait_event(self, event):
        self.add(event.synchronize)


class Event:
    def __init__(self, block=False, disable_timing=False):
        self.synchronize = lambda: None

    def record(self, stream):
        count = stream.done + len(stream.queue)
        self.synchronize = lambda: stream.run_to(count)


class Pointer:
    def __init__(self, ptr):
        self.ptr = ptr

    def __add__(self, offset):
        return Pointer(self.ptr + offset)

    def copy_from_host_async(self, mem, size, stream):
        stream.add(lambda ptr=self.ptr: ctypes.memmove(ptr, mem, size))

    def copy_to_host_async(self, mem, size, stream):
        stream.add(lambda ptr=self.ptr: ctypes.memmove(mem, ptr, size))

    def memset_async(self, value, size, stream):
        stream.add(lambda ptr=self.ptr: ctypes.memset(ptr, value, size))


class MemoryPool:
    """Like CuPy's, it hands out a freed block again at once."""

    def __init__(self, capacity, error):
        self.capacity, self.error, self.blocks, self.free = capacity, error, [], defaultdict(list)

    def malloc(self, size):
        size = 1 << max(size - 1, 511).bit_length()
        if size > self.capacity:
            raise self.error(size, 0)
        if not self.free[size]:
            self.blocks.append(np.full(size, GARBAGE, np.uint8))
            self.free[size].append(self.blocks[-1].ctypes.data)
        pointer = Pointer(self.free[size].pop())
        weakref.finalize(pointer, self.free[size].append, pointer.ptr)
        return pointer


class Module:
    def load(self, source):
        self.source = source

    def get_function(self, entry):
        def function(grid, block, args, shared_mem, stream):
            sizes = np.array([*grid, *block, shared_mem, LIMITS.shared_bytes], np.uint32)
            stream.add(lambda: run_grid(self.source, entry, sizes, [np.array(value) for value in args]))

        function.ptr = 0
        return function


def fake_cupy(real, eager=(), capacity=1 << 30):
    """`eager` counts streams from 0 as they are created. Errors and constants are `real` CuPy's."""
    numbers = iter(range(100))
    driver, runtime = real.cuda.driver, real.cuda.runtime
    constants = {name: getattr(driver, name) for name in dir(driver) if name.startswith("CU")}
    cuda = SimpleNamespace(
        Device=Scope,
        Event=Event,
        Module=Module,
        Stream=lambda non_blocking: Stream(next(numbers) in eager),
        MemoryPool=lambda: MemoryPool(capacity, real.cuda.memory.OutOfMemoryError),
        alloc_pinned_memory=bytearray,
        memory=real.cuda.memory,
        driver=SimpleNamespace(funcGetAttribute=lambda *_: 0, funcSetAttribute=lambda *_: None, **constants),
        runtime=SimpleNamespace(
            CUDARuntimeError=runtime.CUDARuntimeError,
            getDeviceProperties=lambda index: PROPERTIES,
            memGetInfo=lambda: (8 << 30, 8 << 30),
        ),
    )
    return SimpleNamespace(cuda=cuda)
