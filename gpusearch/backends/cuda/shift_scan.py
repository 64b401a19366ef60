"""Launches kernels/shift_scan.cu."""

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.shift_scan import coarse_shift
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.compiled import Array
from gpusearch.database.digestion import PeptideIndex

GROUP_QUERIES = 128
BLOCK_PEPTIDOFORMS = 64

_LARGEST_SLAB = 1 << 16  # peptidoforms whose scores wait on the device at once, for each group
_SLABS_IN_BUDGET = 64


def shift_scan(
    device: Device, ions: Ions, shapes: Shapes, low: Array, high: Array, index: PeptideIndex, top: int
) -> Best:
    order, shift = np.argsort(low, kind="stable"), coarse_shift(shapes)
    ranges = records.peptidoform_ranges(index, low[order], high[order])
    bins, first_peptidoform, last_peptidoform = _groups(ions, order, ranges, int(shapes.reach.max()), shift)
    slab = _slab(device, int((last_peptidoform - first_peptidoform).max(initial=0)))
    on_device = records.upload_shapes(device, shapes)
    peptidoforms, residues, masses = records.upload_index(device, index)

    def work(first: int, last: int) -> list[DeviceArray]:
        rows, some = slice(first * GROUP_QUERIES, last * GROUP_QUERIES), slice(first, last)
        queries, starts = order[rows], np.append(0, np.cumsum(2 * bins[some]))
        count, threads = len(queries), records.THREADS
        groups = device.upload(
            np.stack([starts[:-1], bins[some], first_peptidoform[some], last_peptidoform[some]], axis=1)
        )
        bounds = device.upload(np.stack([low[queries], high[queries]], axis=1), np.int32)
        wanted = bounds, device.upload(ranges[rows], np.int32), count
        table = device.zeros((starts[-1], GROUP_QUERIES), np.uint8)
        scores = device.allocate(((last - first) * GROUP_QUERIES, slab), np.uint8)
        best = device.allocate((count, top), records.CANDIDATE)
        painted = records.upload_ions(device, ions, queries), count, groups, on_device, shift, table
        device.launch("shift_scan.paint", -(-2 * count // threads), threads, *painted)
        for skipped in range(0, int((last_peptidoform[some] - first_peptidoform[some]).max(initial=1)), slab):
            part, grid = (groups, skipped, slab), (slab // BLOCK_PEPTIDOFORMS, last - first)
            device.launch(
                "shift_scan", grid, threads, *part, table, shift, peptidoforms, residues, masses, scores
            )
            blocks = records.blocks_of_warps(count)
            device.launch(
                "shift_scan.pick", blocks, threads, *part, scores, *wanted, peptidoforms, residues, top, best
            )
        return [best]

    group_bytes = GROUP_QUERIES * (2 * bins + slab + records.IONS.itemsize + top * records.CANDIDATE.itemsize)
    (best,) = device.in_batches(len(bins), group_bytes, work, most=device.limits.grid[1])
    return records.best_of(best[np.argsort(order)])


def _groups(ions: Ions, order: Array, ranges: Array, widest: int, shift: int) -> tuple[Array, ...]:
    """For each group: the bins of its tables, and the range of peptidoforms that its queries want."""
    starts = np.arange(0, len(order), GROUP_QUERIES)
    heaviest = np.maximum.reduceat(ions.mass.max(axis=(1, 2))[order], starts).astype(np.int64)
    peptidoforms = np.minimum.reduceat(ranges[:, 0], starts), np.maximum.reduceat(ranges[:, 1], starts)
    return ((heaviest + widest) >> shift) + 2, *peptidoforms


def _slab(device: Device, peptidoforms: int) -> int:
    affordable = max(device.memory_bytes // (_SLABS_IN_BUDGET * GROUP_QUERIES), _LARGEST_SLAB // 64)
    return -(-min(max(peptidoforms, 1), affordable, _LARGEST_SLAB) // BLOCK_PEPTIDOFORMS) * BLOCK_PEPTIDOFORMS


def example(size: int) -> Example:
    case = MadeUp(size, peptidoforms=min(1000 * size, 300_000), lengths=(5, 14))
    low, high = (case.queries.mass - 500 * UNITS_PER_DA).clip(0), case.queries.mass + 250 * UNITS_PER_DA
    return (case.ions, case.shapes, low, high, case.index, 40), {}
