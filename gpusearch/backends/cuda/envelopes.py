"""Launches kernels/envelopes.cu."""

import numpy as np

from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.envelopes import (
    ENVELOPE_CHARGES,
    ENVELOPE_COLUMNS,
    ENVELOPE_ISOTOPES,
    ISOTOPE_SPACING_DA,
    SurveyPeaks,
)
from gpusearch.compiled import Array
from gpusearch.spectra.excerpts import SURVEY_SCANS, offsets_of

_THREADS = 32  # one warp
# The kernel's three workspaces, as the number and the type of their elements for each centroid.
_ROOMS = (
    (3, np.float64),
    (2 * ENVELOPE_CHARGES, np.float64),
    (1 + ENVELOPE_CHARGES * (1 + ENVELOPE_ISOTOPES), np.int32),
)
_CENTROID_BYTES = 9 + sum(count * np.dtype(kind).itemsize for count, kind in _ROOMS)


def envelopes(device: Device, peaks: SurveyPeaks, limit: int) -> Array:
    def work(first: int, last: int) -> list[DeviceArray]:
        windows = device.upload(peaks.window_mz[first:last]), device.upload(peaks.weight[first:last])
        rows = device.upload_rows(first, last, peaks.offsets, peaks.mz, peaks.intensity, peaks.scan)
        rooms = [device.allocate(count * len(rows[1]), kind) for count, kind in _ROOMS]
        found = device.zeros((last - first, limit, len(ENVELOPE_COLUMNS)), np.float64)
        device.launch("envelopes", last - first, _THREADS, *windows, *rows, limit, *rooms, found)
        return [found]

    row_bytes = 8 * (limit * len(ENVELOPE_COLUMNS) + SURVEY_SCANS + 3)
    return device.in_batches(
        len(peaks.window_mz), _CENTROID_BYTES * np.diff(peaks.offsets) + row_bytes, work
    )[0]


def example(size: int) -> Example:
    """Windows of 4 m/z, each with six envelopes of four isotopes in every survey scan."""
    random = np.random.default_rng(0)
    centres, shape = random.uniform(400, 1200, size), (size, 6, 1, 1)
    isotope = np.arange(4)[:, None]
    mz = centres[:, None, None, None] + random.uniform(-3, 2, shape)
    mz = mz + isotope * ISOTOPE_SPACING_DA / random.integers(1, 5, shape)
    mz = (mz * random.normal(1, 2e-6, (size, 6, 4, SURVEY_SCANS))).astype(np.float32)
    intensity = random.lognormal(10, 1, shape) * 0.6**isotope * random.lognormal(0, 0.3, mz.shape)
    order = np.argsort(mz.reshape(size, -1), axis=1, kind="stable")
    flat = (order + order.shape[1] * np.arange(size)[:, None]).ravel()
    peaks = SurveyPeaks(
        centres[:, None] + [-2.0, 2.0],
        np.full((size, SURVEY_SCANS), 1 / SURVEY_SCANS),
        offsets_of(np.full(size, order.shape[1])),
        mz.ravel()[flat],
        intensity.astype(np.float32).ravel()[flat],
        (flat % SURVEY_SCANS).astype(np.uint8),
    )
    return (peaks,), {"limit": 5}
