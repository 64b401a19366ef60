"""Launches kernels/tag_index.cu. The index stays on the device, for `extend`."""

from typing import Any

import numpy as np

from gpusearch.backends import CpuBackend
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device
from gpusearch.backends.cuda.shuffle import made_up_chunk
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.database.sequence_tags import BASE, TAG_LENGTH, TagIndex
from gpusearch.database.sequences import Copies


def tag_index(device: Device, copies: Copies) -> TagIndex:
    size = len(copies.residues)
    grid = records.blocks_of_tiles(size), records.THREADS
    chunk = device.upload(copies.residues), size, copies.stride, copies.first, copies.last
    counts = device.zeros(BASE**TAG_LENGTH, np.int32)
    device.launch("tag_index.count", *grid, *chunk, counts)
    first = records.firsts(device.download(counts))
    places: list[Any] = [device.allocate(first[-1], kind) for kind in (np.int32, np.uint16)]
    device.launch("tag_index", *grid, *chunk, device.upload(first), *places)
    return TagIndex(copies.residues, first, *places)


def in_order(index: TagIndex) -> TagIndex:
    order = np.lexsort((index.start, records.bins_of(index.first)))
    return index._replace(start=index.start[order], flanks=index.flanks[order])


def example(size: int) -> Example:
    return (CpuBackend().run(shuffle, made_up_chunk(size)),), {}
