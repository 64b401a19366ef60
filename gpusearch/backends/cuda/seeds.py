"""Launches kernels/seeds.cu."""

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.lattice import HYPOTHESIS_THREADS, Lattices, pool_bytes
from gpusearch.backends.cuda.made_up_relatives import MadeUpRelatives
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.lattice import Grid, PrecursorHypotheses
from gpusearch.database.sequence_tags import TAG_LENGTH

_UNFINISHED_BYTES = 16


def seeds(
    device: Device,
    ions: Ions,
    shapes: Shapes,
    hypotheses: PrecursorHypotheses,
    grid: Grid,
    length: int,
    unseen: int,
    top: int,
) -> Best:
    lattices = Lattices(device, "seeds", ions, shapes, hypotheses, grid)
    most_starts = lattices.size // (hypotheses.slack + 1) + 1  # starts are more than the slack apart
    shared_bytes = pool_bytes(top) + length * HYPOTHESIS_THREADS * _UNFINISHED_BYTES

    def work(first: int, last: int) -> list[DeviceArray]:
        offsets = np.append(0, np.cumsum(most_starts[first:last]))
        starts = device.upload(offsets), device.allocate(offsets[-1], np.int32)
        best = device.allocate((last - first, top), records.CANDIDATE)
        arguments = *lattices.filled(slice(first, last)), *starts, shapes.miss, length, unseen, top, best
        device.launch("seeds", last - first, HYPOTHESIS_THREADS, *arguments, shared_bytes=shared_bytes)
        return [best]

    item_bytes = lattices.bytes_each + 4 * most_starts + top * records.CANDIDATE.itemsize
    return records.best_of(*device.in_batches(len(hypotheses.query), item_bytes, work))


def example(size: int) -> Example:
    return (*MadeUpRelatives(size).lattice, TAG_LENGTH, 16, 100), {}
