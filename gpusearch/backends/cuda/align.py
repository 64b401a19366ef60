"""Launches kernels/align.cu."""

import numpy as np

from gpusearch.backends.arrays import Ions, Shapes
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.lattice import Lattices, upload_changes
from gpusearch.backends.cuda.made_up_relatives import MadeUpRelatives
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.align import Anchors, Beam, Halves
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses
from gpusearch.errors import BackendError

WIDEST_BEAM = 256  # a state names its parent in a byte

_STATE_BYTES = 8
_SHARED_BYTES = 16 << 10  # for a block, unless one warp needs more


def align(
    device: Device, ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses, grid: Grid, changes: Changes,
    anchors: Anchors, beam: Beam,
) -> Halves:  # fmt: skip
    if beam.width > WIDEST_BEAM:
        raise BackendError(f"align: a beam of {beam.width} is wider than the {WIDEST_BEAM} that a GPU takes")
    lattices = Lattices(device, "align", ions, shapes, hypotheses, grid)
    costs = upload_changes(device, changes)
    warps = min(max(_SHARED_BYTES // (records.WARP * beam.width * _STATE_BYTES), 1), records.WARPS)
    threads, states = warps * records.WARP, beam.max_length * beam.width
    segment_length = anchors.segments.shape[1]

    def work(first: int, last: int) -> list[DeviceArray]:
        count, rows = last - first, slice(first, last)
        needed, hypothesis = np.unique(anchors.hypothesis[rows], return_inverse=True)
        batch = records.packed(records.ANCHOR, anchors._asdict(), rows)
        batch["hypothesis"] = hypothesis
        places = device.upload(batch), device.upload(anchors.segments[rows]), segment_length, count
        histories = device.allocate((states, 2 * count), np.uint64)
        halves = [device.allocate((count, 2, beam.keep), records.ENDING)]
        halves += [device.zeros((count, 2, beam.keep, beam.max_length), np.uint8) for _ in range(2)]
        device.launch(
            "align", -(-2 * count // threads), threads, *lattices.filled(needed), *places, costs, *beam,
            histories, *halves, shared_bytes=threads * beam.width * _STATE_BYTES,
        )  # fmt: skip
        return halves

    side_bytes = states * _STATE_BYTES + beam.keep * (records.ENDING.itemsize + 2 * beam.max_length)
    lattice_bytes = (np.diff(anchors.hypothesis, prepend=-1) != 0) * lattices.bytes_each[anchors.hypothesis]
    item_bytes = lattice_bytes + 2 * side_bytes + segment_length + records.ANCHOR.itemsize
    endings, *paths = device.in_batches(len(anchors.point), item_bytes, work)
    return Halves(*records.unpacked(endings, Halves._fields[:3]), *paths)


def example(size: int) -> Example:
    case = MadeUpRelatives(size)
    return (*case.lattice, case.changes, case.anchors(40), Beam(10, 112, 1, 20)), {}
