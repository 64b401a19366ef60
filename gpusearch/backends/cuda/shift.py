"""Launches kernels/shift.cu."""

import numpy as np

from gpusearch.backends.arrays import Ions, Pairs, Shapes, Windows
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.shift import PRIOR_SHIFT, Shifted, ShiftPrior
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.compiled import Array


def shift(
    device: Device, ions: Ions, shapes: Shapes, windows: Windows, window_mass: Array, pairs: Pairs,
    prior: ShiftPrior,
) -> Shifted:  # fmt: skip
    offsets, width = np.searchsorted(pairs.query, np.arange(len(ions.count) + 1)), pairs.masses.shape[1]
    tables = records.upload_shapes(device, shapes), device.upload(windows.falloff)
    priors = prior.lowest, device.upload(prior.points), len(prior.points), prior.nowhere

    def work(first: int, last: int) -> list[DeviceArray]:
        batch = (
            records.upload_ions(device, ions, slice(first, last)),
            *records.upload_windows(device, windows, first, last),
            device.upload(window_mass[windows.offsets[first] : windows.offsets[last]]),
            windows.offsets[first],
            *device.upload_rows(first, last, offsets, pairs.length, pairs.masses),
        )
        best = device.allocate((offsets[last] - offsets[first], len(Shifted._fields)), np.int32)
        blocks = records.blocks_of_warps(last - first)
        device.launch("shift", blocks, records.THREADS, *batch, width, last - first, *tables, *priors, best)
        return [best]

    window_bytes = np.diff(windows.offsets).astype(np.int64) * (records.WINDOW.itemsize + 4)
    item_bytes = records.IONS.itemsize + window_bytes + np.diff(offsets) * (4 * width + 16) + 12
    (best,) = device.in_batches(len(ions.count), item_bytes, work)
    return Shifted(*np.ascontiguousarray(best.T))


def made_up_prior(case: MadeUp, range_da: tuple[int, int] = (-100, 150)) -> ShiftPrior:
    lowest, highest = (end * UNITS_PER_DA for end in range_da)
    return ShiftPrior(lowest, case.random.integers(-90, -50, highest - lowest >> PRIOR_SHIFT, np.int16), 24)


def example(size: int) -> Example:
    case = MadeUp(size)
    return (
        case.ions,
        case.shapes,
        case.windows,
        case.windows.centre,
        case.pairs(100),
        made_up_prior(case),
    ), {}
