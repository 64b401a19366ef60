"""Launches kernels/score.cu."""

import numpy as np

from gpusearch.backends.arrays import Forest, Ions, Pairs, Queries, Shapes
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.score import LEVELS, SITE_FEATURES, TERMS
from gpusearch.compiled import Array


def score(
    device: Device, ions: Ions, shapes: Shapes, queries: Queries, pairs: Pairs, forest: Forest
) -> tuple[Array, Array]:
    width = pairs.codes.shape[1]
    model = (
        records.upload_shapes(device, shapes),
        *records.upload_splits(device, forest),
        device.upload(forest.leaves),
    )

    def work(first: int, last: int) -> list[DeviceArray]:
        count = last - first
        needed, query = np.unique(pairs.query[first:last], return_inverse=True)
        batch = (
            records.upload_ions(device, ions, needed),
            device.upload(queries.charge[needed]),
            device.upload(query, np.int32),
            device.upload(pairs.length[first:last], np.int32),
            device.upload(pairs.codes[first:last], np.uint8),
            device.upload(pairs.masses[first:last], np.int32),
        )
        results = [device.allocate((count, len(TERMS)), np.int32), device.zeros((count, width), np.uint8)]
        blocks = -(-count // records.THREADS)
        device.launch("score", blocks, records.THREADS, *batch, count, width, *model, *results)
        return results

    is_new_query = np.diff(pairs.query, prepend=-1) != 0
    item_bytes = is_new_query * records.IONS.itemsize + 6 * width + 4 * len(TERMS) + 12
    terms, support = device.in_batches(len(pairs.query), item_bytes, work)
    return terms, support


def example(size: int) -> Example:
    case = MadeUp(size)
    forest = case.forest(len(SITE_FEATURES), LEVELS**2)
    return (case.ions, case.shapes, case.queries, case.pairs(5), forest), {}
