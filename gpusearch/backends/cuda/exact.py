"""Launches kernels/exact.cu."""

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes, Windows
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import Example
from gpusearch.database.digestion import PeptideIndex


def exact(
    device: Device, ions: Ions, shapes: Shapes, windows: Windows, index: PeptideIndex, top: int
) -> Best:
    ranges = records.peptidoform_ranges(index, windows.low, windows.high)
    shared = (
        records.upload_shapes(device, shapes),
        device.upload(windows.falloff),
        *records.upload_index(device, index),
    )

    def work(first: int, last: int) -> list[DeviceArray]:
        count = last - first
        batch = (
            records.upload_ions(device, ions, slice(first, last)),
            *records.upload_windows(device, windows, first, last),
            device.upload(ranges[windows.offsets[first] : windows.offsets[last]], np.int32),
        )
        best = device.allocate((count, top), records.CANDIDATE)
        device.launch(
            "exact", records.blocks_of_warps(count), records.THREADS, *batch, count, *shared, top, best
        )
        return [best]

    window_bytes = np.diff(windows.offsets).astype(np.int64) * (records.WINDOW.itemsize + 8)
    item_bytes = records.IONS.itemsize + window_bytes + top * records.CANDIDATE.itemsize + 4
    return records.best_of(*device.in_batches(len(ions.count), item_bytes, work))


def example(size: int) -> Example:
    case = MadeUp(size, peptidoforms=min(2000 * size, 300_000), window_da=4.0)
    return (case.ions, case.shapes, case.windows, case.index, 5), {}
