"""Launches kernels/block_align.cu."""

import numpy as np

from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.block_align import (
    BLOCKS,
    LETTERS,
    LONGEST_BLOCK,
    PROFILE_WIDTH,
    BlockAlignments,
    BlockScores,
    ReadPlacements,
    ReadProfiles,
    step_offsets,
)
from gpusearch.compiled import Array

_THREADS = 64
_PAIR_BYTES, _STEP_BYTES = 24, 5


def block_align(
    device: Device,
    reads: ReadProfiles,
    scores: BlockScores,
    text: Array,
    pairs: ReadPlacements,
    band: int,
    trace: bool,
) -> BlockAlignments:
    offsets = step_offsets(reads, pairs, trace)
    resident = [
        device.upload(item) if isinstance(item, np.ndarray) else item for item in (*reads, *scores, text)
    ]

    def work(first: int, last: int) -> list[DeviceArray]:
        count, steps = last - first, offsets[last] - offsets[first]
        inputs = (device.upload(column[first:last]) for column in pairs)
        outputs = [
            device.allocate(count, np.int32),
            device.zeros(steps, np.uint8),
            device.zeros(steps, np.int32),
        ]
        arguments = (
            *resident,
            *inputs,
            count,
            band,
            trace,
            *device.upload_rows(first, last, offsets),
            *outputs,
        )
        device.launch("block_align", -(-count // _THREADS), _THREADS, *arguments)
        return outputs

    score, step, end = device.in_batches(len(pairs.read), _PAIR_BYTES + _STEP_BYTES * np.diff(offsets), work)
    return BlockAlignments(score, offsets, step, end)


def example(size: int, seed: int = 0) -> Example:
    """Few masses and coarse scores, so that long blocks and ties are common."""
    random = np.random.default_rng(seed)
    offsets = np.append(0, np.cumsum(random.integers(1, 20, size))).astype(np.int32)
    residues, rows = offsets[-1], 5

    def scores(low: int, high: int, *shape: int, dtype: type = np.int16) -> Array:
        return (10 * random.integers(low, high, shape)).astype(dtype)

    reads = ReadProfiles(
        offsets,
        scores(-4, 4, residues, PROFILE_WIDTH),
        scores(50, 56, residues, dtype=np.int32),
        scores(-3, 7, residues, LONGEST_BLOCK),
        random.integers(0, rows, (residues, 3), np.int32),
    )
    letters = scores(48, 58, LETTERS, dtype=np.int32), scores(-1, 2, LETTERS, dtype=np.int32)
    table = BlockScores(scores(-14, 0, rows, BLOCKS), *letters, 10, LONGEST_BLOCK, -20, -10, -30, -10)
    low = random.integers(0, 100, 8 * size, np.int32)
    pairs = ReadPlacements(
        random.integers(0, size, len(low), np.int32),
        low + random.integers(-8, 20, len(low), np.int32),
        low,
        low + random.integers(0, 40, len(low), np.int32),
    )
    return (reads, table, random.integers(0, LETTERS, 140, np.uint8), pairs, 4, True), {}
