"""Fills the tables of kernels/lattice.cuh, for the launchers that walk on them."""

import numpy as np

from gpusearch.backends.arrays import Ions, Shapes
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses, to_steps
from gpusearch.compiled import Array

FILL_THREADS = 512
HYPOTHESIS_THREADS = 256  # in a block that searches one hypothesis
SPARE_CANDIDATES = HYPOTHESIS_THREADS + 128  # places in its pool, beyond the best

_BYTES_PER_POINT = 6


class Lattices:
    """The tables of a batch of hypotheses. `kernel` names the file whose entry point `fill` computes them."""

    def __init__(
        self,
        device: Device,
        kernel: str,
        ions: Ions,
        shapes: Shapes,
        hypotheses: PrecursorHypotheses,
        grid: Grid,
    ) -> None:
        self._device, self._entry, self._ions, self._hypotheses = device, f"{kernel}.fill", ions, hypotheses
        self._margin = int(grid.steps.max())
        self._shapes = records.upload_shapes(device, shapes)
        derived = {
            "letters": len(grid.steps),
            "terminals": grid.terminal.shape[1],
            "shortest": max(grid.steps.min(), 1),
            "longest": self._margin,
            "farthest_terminal": grid.terminal.max() + grid.pad,
        }
        self._grid = records.upload_one(device, records.GRID, grid._asdict() | derived)
        self.size = to_steps(hypotheses.mass, grid) + 2 * grid.pad + 1
        self.bytes_each = _BYTES_PER_POINT * (self.size + self._margin) + records.IONS.itemsize

    def filled(self, chosen: slice | Array) -> tuple[DeviceArray, ...]:
        """The first four arguments of a kernel: these hypotheses, the grid, and their gains and bests."""
        device, size = self._device, self.size[chosen]
        needed, query = np.unique(self._hypotheses.query[chosen], return_inverse=True)
        columns = {
            "first_point": np.cumsum(size + self._margin) - size,
            "size": size,
            "query": query,
            "mass": self._hypotheses.mass[chosen],
            "slack": self._hypotheses.slack[chosen],
        }
        points = int((size + self._margin).sum())
        hypotheses = device.upload(records.packed(records.HYPOTHESIS, columns, slice(None)))
        arrays = hypotheses, self._grid, device.allocate(points, np.int16), device.allocate(points, np.uint32)
        ions = records.upload_ions(device, self._ions, needed)
        device.launch(self._entry, len(size), FILL_THREADS, ions, self._shapes, *arrays)
        return arrays


def upload_changes(device: Device, changes: Changes) -> DeviceArray:
    return records.upload_one(device, records.CHANGES, changes._asdict() | {"skip": changes.delete})


def pool_bytes(top: int) -> int:
    return (top + SPARE_CANDIDATES) * records.CANDIDATE.itemsize
