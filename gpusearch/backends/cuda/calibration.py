"""Launches kernels/calibration.cu."""

import numpy as np

from gpusearch.backends.arrays import Ions, Shapes, Windows
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.calibration import Calibration, Gaps
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.spectra.preprocess import POINTS_PER_NAT


def calibration(device: Device, ions: Ions, shapes: Shapes, windows: Windows, gaps: Gaps) -> Calibration:
    on_device = records.upload_shapes(device, shapes)
    odds = device.upload(gaps.odds), len(gaps.odds) - 1, gaps.shift, gaps.near, gaps.origin
    exp, counts = device.upload(gaps.exp), np.diff(windows.offsets).astype(np.int64)

    def work(first: int, last: int) -> list[DeviceArray]:
        queries = np.repeat(np.arange(last - first, dtype=np.int32), counts[first:last])
        _, batch = records.upload_windows(device, windows, first, last)
        mass, z = device.allocate(len(queries), np.int32), device.allocate(len(queries), np.float64)
        device.launch(
            "calibration", records.blocks_of_warps(len(queries)), records.THREADS,
            records.upload_ions(device, ions, slice(first, last)), on_device, batch, device.upload(queries),
            len(queries), *odds, exp, mass, z,
        )  # fmt: skip
        return [mass, z]

    item_bytes = records.IONS.itemsize + counts * (records.WINDOW.itemsize + 16)
    return Calibration(*device.in_batches(len(counts), item_bytes, work))


def made_up_gaps(case: MadeUp, origin: int = 0) -> Gaps:
    shift = case.bin_shift + 2
    odds = np.exp(case.random.uniform(-30, -3, 1500 * UNITS_PER_DA >> shift)).astype(np.float32)
    odds[-1] = 0
    return Gaps(odds, shift, 4 << case.bin_shift, origin, np.exp(np.arange(512) / POINTS_PER_NAT))


def example(size: int) -> Example:
    case = MadeUp(size)
    return (case.ions, case.shapes, case.windows, made_up_gaps(case)), {}
