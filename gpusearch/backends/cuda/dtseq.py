"""Launches kernels/dtseq.cu."""

import numpy as np

from gpusearch.backends.arrays import ERROR_STEPS, HEAVIEST_WEIGHT, IONS_PER_SIDE, Ions, Shapes
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.dtseq import LONGEST, Paths, Steps, Targets

_THREADS = 128
_INTS_PER_ARC = 15


def dtseq(
    device: Device, ions: Ions, shapes: Shapes, targets: Targets, steps: Steps, beam: int, top: int
) -> Paths:
    most = int(np.maximum(targets.mass, targets.high).max(initial=0))
    lightest, heaviest = int(steps.mass.min()), int(steps.mass.max())
    stride, most_arcs = (most * steps.scale >> 32) + 4, (most // lightest + 2) * beam
    shared = (
        *map(device.upload, (shapes.reach, shapes.sharpness, shapes.bump)),
        *(shapes.bin_shift, int(shapes.reach.max())),
        *map(device.upload, (steps.mass, steps.cost, steps.bounds)),
        *(
            steps.scale,
            steps.mirror,
            steps.near,
            lightest,
            heaviest,
            int(np.diff(steps.bounds).max()),
            beam,
            top,
        ),
    )

    def work(first: int, last: int) -> list[DeviceArray]:
        count, query = last - first, targets.query[first:last]
        inputs = [
            *(device.upload(column[query]) for column in (ions.count, ions.mass, ions.weight, ions.spread)),
            *(device.upload(column[first:last]) for column in targets[1:]),
        ]
        tables = device.allocate((count, 3, stride), np.int32)
        arcs = device.allocate((count, most_arcs, _INTS_PER_ARC), np.int32)
        outputs = [
            device.allocate((count, top), np.int32),
            device.zeros((count, top), np.uint8),
            device.zeros((count, top, LONGEST), np.uint8),
        ]
        device.launch("dtseq", count, _THREADS, *inputs, *shared, tables, stride, arcs, most_arcs, *outputs)
        return outputs

    target_bytes = 4 * (3 * stride + _INTS_PER_ARC * most_arcs) + top * (LONGEST + 5) + 12 * IONS_PER_SIDE
    return Paths(*device.in_batches(len(targets.query), target_bytes, work))


def example(size: int, seed: int = 0, residues: int = 9, beam: int = 24) -> Example:
    """Few residues and coarse weights make ties, merged states and peaks that fit both sides common."""
    random, dalton = np.random.default_rng(seed), 1 << 16
    masses = np.array([57, 71, 75, 89, 114, 128], np.int32) * dalton
    steps = Steps(
        np.concatenate([masses + 14 * dalton, masses[3:], masses]),
        -8 * random.integers(2, 6, 15, np.int32),
        np.array([0, 6, 9, 15], np.int32),
        scale=1 << 17,
        mirror=18 * dalton,
        near=dalton // 2,
    )
    shape = (size, 2, IONS_PER_SIDE)
    ions = Ions(np.zeros(shape[:2], np.int32), np.zeros(shape, np.int32), *np.zeros((4, *shape), np.uint8))
    whole = np.zeros(size, np.int32)
    for query in range(size):
        ends = np.cumsum([masses[1], *random.choice(masses, residues - 2), masses[-1]])
        whole[query], prefixes = ends[-1], ends[:-1]
        noise = random.integers(50, ends[-1] // dalton - 50, 2 * residues) * dalton
        peaks = np.concatenate([prefixes, ends[-1] - prefixes + steps.mirror, noise])
        peaks = np.unique(peaks[random.random(len(peaks)) < 0.7])[:IONS_PER_SIDE]
        ions.count[query] = len(peaks)
        ions.mass[query, :, : len(peaks)] = peaks, peaks - steps.mirror
        ions.weight[query] = 16 * random.integers(0, 5, shape[1:])
    falling = np.outer(np.arange(HEAVIEST_WEIGHT + 1), np.linspace(1, 0, ERROR_STEPS)).astype(np.uint8)
    reach, sharpness, bonus = np.array([[dalton // 3], [60], [0]], np.int32)
    shapes = Shapes(reach, sharpness, bonus, falling, bin_shift=13, miss=0)
    targets = Targets(np.arange(size, dtype=np.int32), whole, whole - dalton // 4, whole + dalton // 4)
    return (ions, shapes, targets, steps, beam, 12), {}
