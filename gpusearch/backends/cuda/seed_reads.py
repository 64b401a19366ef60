"""Launches kernels/seed_reads.cu."""

import numpy as np

from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.block_align import PROFILE_WIDTH
from gpusearch.backends.interface.seed_reads import (
    MARGIN,
    SEPARATOR,
    KmerIndex,
    Seeds,
    index_kmers,
    read_kmers,
)
from gpusearch.compiled import Array

_THREADS = 128
_RESIDUE_BYTES = 12 + 2 * PROFILE_WIDTH


def seed_reads(device: Device, seeds: Seeds, kmers: KmerIndex, text: Array, kept: Array) -> Array:
    text_start = kmers.first - MARGIN
    stretch = text[text_start : kmers.last + MARGIN]
    resident = [device.upload(array) for array in (kmers.offsets, kmers.place, kmers.context, stretch)]

    def work(first: int, last: int) -> list[DeviceArray]:
        rows = device.upload_rows(first, last, seeds.offsets, seeds.kmer, seeds.context, seeds.profile)
        rule, best = device.upload(seeds.rule[first:last]), device.upload(kept[first:last])
        device.launch(
            "seed_reads", last - first, _THREADS, *rows, rule, *resident, text_start, kept.shape[1], best
        )
        return [best]

    return device.in_batches(len(kept), _RESIDUE_BYTES * np.diff(seeds.offsets) + 8 * kept.shape[1], work)[0]


def example(size: int, seed: int = 0) -> Example:
    """The text has only four different residues, so that hits are many."""
    random = np.random.default_rng(seed)
    text = np.pad(random.integers(0, 4, 12_000, np.uint8), MARGIN, constant_values=SEPARATOR)
    text[random.integers(0, len(text), 60)] = SEPARATOR
    offsets = np.append(0, np.cumsum(random.integers(1, 20, size))).astype(np.int32)
    seeds = Seeds(
        offsets,
        *read_kmers(random.integers(0, 4, offsets[-1], np.uint8), offsets),
        random.integers(-30, 30, (offsets[-1], PROFILE_WIDTH), np.int16),
        random.integers(0, 3, size, np.uint8),
    )
    return (seeds, index_kmers(text, MARGIN, len(text) - MARGIN), text, np.zeros((size, 10), np.int64)), {}
