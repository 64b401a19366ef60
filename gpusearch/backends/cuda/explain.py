"""Launches kernels/explain.cu."""

import numpy as np

from gpusearch.backends.arrays import IonTypes, Pairs
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.evidence import PROTON_UNITS, WATER_UNITS
from gpusearch.backends.interface.explain import SATELLITE_MASSES, PeakLists
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.compiled import Array


def explain(device: Device, peaks: PeakLists, peptides: Pairs, max_charge: Array, series: IonTypes) -> Array:
    width = peptides.masses.shape[1]
    ions = device.upload(series.side, np.int32), device.upload(series.offset, np.int32), len(series.side)
    of_spectra = peaks.bias, peptides.length, peptides.masses, max_charge

    def work(first: int, last: int) -> list[DeviceArray]:
        count = last - first
        batch = (
            *device.upload_rows(first, last, peaks.offsets, peaks.mz),
            *(device.upload(column[first:last], np.int32) for column in of_spectra),
        )
        marks = device.zeros(int(peaks.offsets[last] - peaks.offsets[first]), np.int32)
        arguments = *batch, count, width, *peaks.tolerance.tolist(), *ions, marks
        device.launch("explain", -(-count // records.WARPS), records.THREADS, *arguments)
        return [marks]

    item_bytes = 8 * np.diff(peaks.offsets) + 4 * width + 24
    return device.in_batches(len(max_charge), item_bytes, work)[0].astype(np.bool_)


def example(size: int) -> Example:
    """Each spectrum holds some of its peptide's b and y ions, satellites of such ions, and noise."""
    random, count, width, each = np.random.default_rng(0), 2 * size, 24, 50
    length = random.integers(7, width + 1, count, np.int32)
    masses = random.integers(57 * UNITS_PER_DA, 186 * UNITS_PER_DA, (count, width), np.int32)
    masses *= np.arange(width) < length[:, None]
    max_charge = random.integers(1, 4, count, np.int32)
    prefixes = np.take_along_axis(masses.cumsum(1), random.integers(0, length[:, None] - 1, (count, each)), 1)
    suffixes = masses.sum(1, keepdims=True) - prefixes + WATER_UNITS
    fragments = np.where(random.random((count, each)) < 0.5, prefixes, suffixes)
    satellites = fragments + random.choice(SATELLITE_MASSES, (count, each))
    ions = np.hstack([fragments, satellites]) // random.integers(1, 3, (count, 2 * each)) + PROTON_UNITS
    noise = random.integers(100 * UNITS_PER_DA, 2000 * UNITS_PER_DA, (count, each))
    error = UNITS_PER_DA // 100
    mz = np.sort(np.hstack([ions + random.integers(-2 * error, 2 * error, ions.shape), noise]))
    peaks = PeakLists(
        mz.ravel().astype(np.int32),
        np.arange(count + 1, dtype=np.int64) * mz.shape[1],
        random.integers(-80, 80, (count, 2), np.int32),
        np.array([error, 170], np.int32),
    )
    peptides = Pairs(np.arange(count, dtype=np.int32), length, np.zeros(masses.shape, np.uint8), masses)
    series = IonTypes(*np.array([[0, 1], [1, 1], [0, WATER_UNITS]], np.int32))
    return (peaks, peptides, max_charge, series), {}
