"""Launches kernels/largest.cu."""

import numpy as np

from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.compiled import Array

_THREADS = 128


def largest(device: Device, keys: Array, offsets: Array, top: int) -> Array:
    def work(first: int, last: int) -> list[DeviceArray]:
        rows = device.upload_rows(first, last, offsets, keys)
        best = device.allocate((last - first, top), np.uint64)
        device.launch("largest", last - first, _THREADS, *rows, top, best)
        return [best]

    return device.in_batches(len(offsets) - 1, 8 * (np.diff(offsets) + top + 1), work)[0]


def example(size: int) -> Example:
    random = np.random.default_rng(0)
    offsets = np.append(0, np.cumsum(random.integers(0, 3000, size)))
    return (random.integers(1, 1 << 63, offsets[-1], np.uint64), offsets), {"top": 10}
