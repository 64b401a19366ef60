"""Launches kernels/intensity.cu."""

import numpy as np

from gpusearch.backends.arrays import Ions, Pairs, Queries, Shapes
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.intensity import NETWORK_SHAPES, IntensityNetwork
from gpusearch.compiled import Array
from gpusearch.spectra.preprocess import SCORED_PEAKS


def intensity(
    device: Device, ions: Ions, shapes: Shapes, queries: Queries, amplitudes: Array, pairs: Pairs,
    network: IntensityNetwork,
) -> Array:  # fmt: skip
    width = pairs.codes.shape[1]
    model = records.upload_shapes(device, shapes), *(device.upload(layer, np.int16) for layer in network)

    def work(first: int, last: int) -> list[DeviceArray]:
        count = last - first
        needed, query = np.unique(pairs.query[first:last], return_inverse=True)
        batch = (
            records.upload_ions(device, ions, needed),
            device.upload(queries.charge[needed], np.int32),
            device.upload(amplitudes[queries.spectrum[needed]], np.uint8),
            device.upload(query, np.int32),
            device.upload(pairs.length[first:last], np.int32),
            device.upload(pairs.codes[first:last], np.uint8),
            device.upload(pairs.masses[first:last], np.int32),
        )
        sums, blocks = device.allocate((count, 3), np.int64), -(-count // records.THREADS)
        device.launch("intensity", blocks, records.THREADS, *batch, count, width, *model, sums)
        return [sums]

    is_new_query = np.diff(pairs.query, prepend=-1) != 0
    item_bytes = is_new_query * (records.IONS.itemsize + SCORED_PEAKS + 4) + 5 * width + 32
    return device.in_batches(len(pairs.query), item_bytes, work)[0]


def example(size: int) -> Example:
    case, random = MadeUp(size), np.random.default_rng(0)
    network = IntensityNetwork(*(random.integers(-80, 80, shape, np.int16) for shape in NETWORK_SHAPES))
    amplitudes = random.integers(0, 256, (size, SCORED_PEAKS), np.uint8)
    return (case.ions, case.shapes, case.queries, amplitudes, case.pairs(3), network), {}
