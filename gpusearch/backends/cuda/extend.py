"""Launches kernels/extend.cu."""

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.lattice import HYPOTHESIS_THREADS, Lattices, pool_bytes, upload_changes
from gpusearch.backends.cuda.made_up_relatives import MadeUpRelatives
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.extend import Effort
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses
from gpusearch.database.sequence_tags import TagIndex

SEED_BYTES = 24


def extend(
    device: Device, ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses, grid: Grid,
    changes: Changes, seeds: Best, index: TagIndex, effort: Effort, top: int,
) -> Best:  # fmt: skip
    lattices, seed_count = Lattices(device, "extend", ions, shapes, hypotheses, grid), seeds.score.shape[1]
    database = upload_changes(device, changes), *map(device.upload, index)
    shared_bytes = pool_bytes(top) + seed_count * SEED_BYTES

    def work(first: int, last: int) -> list[DeviceArray]:
        rows = slice(first, last)
        tags = (
            device.upload(seeds.score[rows]),
            device.upload(seeds.place[rows], np.int32),
            device.upload(seeds.detail[rows]),
        )
        best = device.allocate((last - first, top), records.CANDIDATE)
        arguments = *lattices.filled(rows), *tags, seed_count, *database, *effort, shapes.miss, top, best
        device.launch("extend", last - first, HYPOTHESIS_THREADS, *arguments, shared_bytes=shared_bytes)
        return [best]

    item_bytes = lattices.bytes_each + 16 * seed_count + top * records.CANDIDATE.itemsize
    return records.best_of(*device.in_batches(len(hypotheses.query), item_bytes, work))


def example(size: int) -> Example:
    case = MadeUpRelatives(size, letters="GASPVTLK", residues=min(20_000 * size, 200_000))
    return (*case.lattice, case.changes, case.seeds(100), case.tags, Effort(-200, 96, -400, 16, 35), 60), {}
