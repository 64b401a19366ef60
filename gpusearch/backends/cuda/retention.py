"""Launches kernels/retention.cu."""

import numpy as np

from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.retention import (
    END_DISTANCES,
    HIDDEN_UNITS,
    LENGTH_CLASSES,
    NEIGHBOURS,
    RetentionNetwork,
)
from gpusearch.compiled import Array


def retention(device: Device, tokens: Array, length: Array, network: RetentionNetwork) -> Array:
    width = tokens.shape[1]
    # Transposed, the dense layer gives neighbouring threads neighbouring weights.
    layers = [device.upload(layer, np.int16) for layer in network._replace(dense=network.dense.T)]

    def work(first: int, last: int) -> list[DeviceArray]:
        batch = device.upload(tokens[first:last], np.uint8), device.upload(length[first:last], np.int32)
        result = device.allocate(last - first, np.int32)
        arguments = *batch, width, network.window.shape[1], *layers, result
        device.launch("retention", last - first, HIDDEN_UNITS, *arguments)
        return [result]

    return device.in_batches(len(length), np.full(len(length), width + 8), work)[0]


def example(size: int) -> Example:
    random, token_count, count = np.random.default_rng(0), 30, 5 * size
    rows = (2 * NEIGHBOURS + 1, token_count), (END_DISTANCES,), (END_DISTANCES,), (LENGTH_CLASSES,)
    shapes = [(*leading, HIDDEN_UNITS) for leading in (*rows, (HIDDEN_UNITS,), (), (), ())]
    network = RetentionNetwork(*(random.integers(-200, 200, shape, np.int16) for shape in shapes))
    tokens = random.integers(0, token_count, (count, 31), np.uint8)
    return (tokens, random.integers(1, 31, count, np.int32), network), {}
