"""Launches kernels/evidence.cu."""

import numpy as np

from gpusearch.backends.arrays import Forest, Ions, IonTypes, Queries, Shapes
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.evidence import PEAK_FEATURES, WATER_UNITS
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.spectra.preprocess import NO_PEAK, SCORED_PEAKS, Peaks

TYPES_AT_ONCE = 8  # their leaves come in one load

_THREADS = -(-SCORED_PEAKS // records.WARP) * records.WARP


def evidence(
    device: Device, peaks: Peaks, queries: Queries, forest: Forest, types: IonTypes, shapes: Shapes
) -> Ions:
    trees, leaves_each, type_count = forest.leaves.shape
    leaves = np.pad(forest.leaves, ((0, 0), (0, 0), (0, -type_count % TYPES_AT_ONCE)))
    leaves = leaves.reshape(trees * leaves_each, leaves.shape[2] // TYPES_AT_ONCE, TYPES_AT_ONCE)
    model = (
        *records.upload_splits(device, forest),
        device.upload(leaves.transpose(1, 0, 2)),
        device.upload(records.packed(records.ION_TYPE, types._asdict(), slice(None))),
        type_count,
        records.upload_shapes(device, shapes),
    )

    def work(first: int, last: int) -> list[DeviceArray]:
        batch = (
            device.upload(records.packed(records.PEAKS, peaks._asdict(), queries.spectrum[first:last])),
            device.upload(queries.charge[first:last]),
            device.upload(queries.mass[first:last]),
        )
        ions, room = device.zeros(last - first, records.IONS), 4 * type_count * SCORED_PEAKS
        device.launch("evidence", last - first, _THREADS, *batch, *model, ions, shared_bytes=room)
        return [ions]

    (ions,) = device.in_batches(len(queries.mass), records.PEAKS.itemsize + records.IONS.itemsize + 8, work)
    return Ions(*records.unpacked(ions, Ions._fields))


def made_up_peaks(case: MadeUp) -> Peaks:
    """Near whole masses, so that many have partners."""
    random, shape = case.random, (case.size, SCORED_PEAKS)
    count = random.integers(0, 2 * SCORED_PEAKS, case.size, np.int32).clip(0, SCORED_PEAKS)
    filled = np.arange(SCORED_PEAKS) < count[:, None]
    nominal = (random.random(shape) * (case.queries.mass[:, None] / UNITS_PER_DA + 50)).astype(np.int32) + 2
    mz = nominal * UNITS_PER_DA + random.integers(-1500, 1500, shape, np.int32)
    mz = np.sort(np.where(filled, mz, np.iinfo(np.int32).max), axis=1)
    height = np.where(filled, random.integers(-120, 1, shape, np.int16), NO_PEAK)
    rank = np.argsort(np.argsort(-height, axis=1, kind="stable"), axis=1).astype(np.uint8)
    charge = random.integers(-8, 5, shape).clip(0).astype(np.uint8)
    isotope = np.where(charge, random.integers(-40, 20, shape, np.int16), NO_PEAK)
    return Peaks(count, *(column * filled for column in (mz, height, rank, charge, isotope)))


def example(size: int) -> Example:
    case = MadeUp(size)
    types = IonTypes(*np.array([[0, 1, 0, 1], [1, 1, 2, 2], [0, WATER_UNITS] * 2], np.int32))
    return (made_up_peaks(case), case.queries, case.forest(len(PEAK_FEATURES), 4), types, case.shapes), {}
