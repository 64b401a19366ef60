"""Launches kernels/scan.cu."""

import numpy as np

from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.scan import HIGHEST_SCORE, Hits, checked, hits_of, margin
from gpusearch.chemistry.masses import CODES
from gpusearch.compiled import Array

_THREADS = 128
_SHORT_COLUMNS = 32
_BLOCKS_PER_MULTIPROCESSOR = 16
_SHORTEST_STRETCH = 512  # residues for a thread, against the margin that it reads first


def scan(
    device: Device,
    scores: Array,
    offsets: Array,
    gaps: Array,
    residues: Array,
    top: int,
    owned: range | None = None,
    floor: Array | None = None,
) -> Hits:
    owned, floor = checked(scores, offsets, gaps, residues, top, owned, floor)
    words = device.upload(np.pad(residues, (0, -len(residues) % 8)).view(np.uint64))
    # Profiles of like length share a block. Few profiles fill the device by sharing out the residues.
    lengths = np.diff(offsets).astype(np.int64)
    order = np.argsort(lengths, kind="stable")
    ends = np.append(0, np.cumsum(lengths[order]))
    scores = scores[np.repeat(offsets[order] - ends[:-1], lengths[order]) + np.arange(ends[-1])]
    short_count = int((lengths <= _SHORT_COLUMNS).sum())
    wanted = -(-2 * _BLOCKS_PER_MULTIPROCESSOR * device.limits.multiprocessors // max(len(order), 1))
    parts = max(min(wanted, len(owned) // (_THREADS * _SHORTEST_STRETCH)), 1)
    stretch = _whole_words(-(-(len(owned) + 8) // (parts * _THREADS)))
    walk = words, len(words), owned.start, owned.stop, stretch, _whole_words(margin(offsets, gaps)), top

    def work(first: int, last: int) -> list[DeviceArray]:
        count, rows = last - first, order[first:last]
        starts, table = device.upload_rows(first, last, ends, scores)
        costs, floors = device.upload(gaps[rows], np.int32), device.upload(floor[rows])
        keys, best = (
            device.allocate((count, parts * top), np.uint64),
            device.allocate((count, top), np.uint64),
        )
        split = min(max(short_count - first, 0), count)
        for entry, low, high in (("scan", 0, split), ("scan.scan_long", split, count)):
            profiles = table, starts[low:], costs[low:], floors[low:], high - low
            device.launch(entry, (-(-(high - low) // 2), parts), _THREADS, *profiles, *walk, keys[low:])
        key_offsets = device.upload(np.arange(count + 1, dtype=np.int64) * parts * top)
        device.launch("largest", count, _THREADS, key_offsets, keys, top, best)
        return [best]

    (best,) = device.in_batches(len(order), CODES * lengths[order] + 8 * top * (parts + 1) + 28, work)
    return hits_of(best[np.argsort(order)])


def _whole_words(residues: int) -> int:
    return -(-residues // 8) * 8


def example(size: int) -> Example:
    random = np.random.default_rng(0)
    lengths = np.append(40, random.integers(8, 31, max(size - 1, 0)))
    scores = random.integers(-12, HIGHEST_SCORE // 40 + 1, (lengths.sum(), CODES), np.int8)
    residues = random.integers(1, 27, 1000 * size, np.uint8)
    residues[random.random(len(residues)) < 0.003] = 0
    gaps = random.integers(6, 20, (len(lengths), 2), np.int32)
    return (scores, np.append(0, np.cumsum(lengths)), gaps, residues), {"top": 50}
