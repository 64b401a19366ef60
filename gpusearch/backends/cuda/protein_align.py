"""Launches kernels/protein_align.cu."""

import numpy as np

from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.protein_align import (
    CHANNELS,
    MASS_UNITS,
    NO_SCORE,
    Costs,
    Ladders,
    ProteinQueries,
)
from gpusearch.compiled import Array

_THREADS = 128
_BLOCKS_PER_MULTIPROCESSOR = 8


def protein_align(device: Device, queries: ProteinQueries, ladders: Ladders, costs: Costs, top: int) -> Array:
    """`top` is at most 384."""
    spectra, proteins = len(queries.precursors), len(ladders.met)
    longest = int(np.diff(ladders.offsets).max(initial=1))
    blocks = device.limits.multiprocessors * _BLOCKS_PER_MULTIPROCESSOR
    blocks = max(1, min(blocks, spectra * proteins, device.memory_bytes // (4 * 8 * longest)))
    *database, caps = (device.upload(array) for array in ladders)
    ends = device.allocate((blocks, 2 * longest), np.int32)
    shared = (*database, proteins, caps, len(caps), *costs, longest, ends)

    def work(first: int, last: int) -> list[DeviceArray]:
        count = last - first
        windows = device.upload_rows(CHANNELS * first, CHANNELS * last, *queries[:4])
        precursors = device.upload(queries.precursors[first:last])
        pairs = device.allocate((count, proteins, 3), np.int32)
        best = device.allocate((count, top, 4), np.int32)
        device.launch("protein_align", blocks, _THREADS, *windows, precursors, count, *shared, pairs)
        device.launch("protein_align.best_proteins", count, _THREADS, pairs, proteins, top, best)
        return [best]

    item_bytes = 12 * (np.diff(queries.offsets[::CHANNELS]).astype(np.int64) + proteins) + 16 * top + 40
    return device.in_batches(spectra, item_bytes, work)[0]


def example(size: int, seed: int = 0, proteins: int = 12, longest: int = 150) -> Example:
    """Each spectrum holds fragments of a stretch of one protein; residues of few masses make for ties."""
    random = np.random.default_rng(seed)
    lengths = random.integers(1, longest + 1, proteins)
    prefixes = [np.cumsum([0, *random.choice([57, 71, 113, 128], n) * MASS_UNITS]) for n in lengths]
    ladders = Ladders(
        np.cumsum([0, *lengths + 1]),
        np.concatenate(prefixes),
        random.integers(0, 2, proteins, np.int32),
        random.integers(0, 60, proteins, np.int32),
        np.array([-17, 42][: random.integers(3)], np.int64) * MASS_UNITS,
    )
    channels, precursors = [np.zeros((3, 0), np.int64)], []
    for _ in range(size):
        ladder = prefixes[random.integers(proteins)]
        first = random.integers(2) * random.integers(len(ladder) - 1)
        ladder = ladder[first : random.integers(first + 2, len(ladder) + 1) if random.integers(2) else None]
        ladder = ladder - ladder[0] + random.choice([0, 0, 42 * MASS_UNITS])
        for masses in (ladder, ladder, ladder[-1] - ladder, ladder[-1] - ladder):
            centres = np.sort(random.choice(masses, random.integers(0, 12)))
            centres = centres[centres > 0] + random.choice([0, 0, 0, 40])
            widths, weights = random.integers([[0], [1]], [[200], [50]], (2, len(centres)))
            channels.append(np.stack([centres - 30, centres - 30 + widths, weights]))
        mass = random.choice([0, 1, 1, 1]) * (ladder[-1] + random.choice([0, 1026, -2052, 16_380, -40_000]))
        precursors.append([mass, 60, -2, 3, 70, random.choice([NO_SCORE + 1, 0, 150])])
    low, high, weight = np.concatenate(channels, axis=1).astype(np.int32)
    queries = ProteinQueries(
        np.cumsum([each.shape[1] for each in channels], dtype=np.int32),
        low,
        high,
        weight,
        np.array(precursors, np.int32).reshape(-1, 6),
    )
    return (queries, ladders, Costs(20, 16, 13, 200 * MASS_UNITS)), {"top": 4}
