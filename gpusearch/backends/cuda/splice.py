"""Launches kernels/splice.cu."""

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes, Windows
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.made_up_introns import MadeUpIntrons
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.splice import SpliceSites, SplicingRules, TaggedPrecursors, extra_mass_range
from gpusearch.database.sequence_tags import TagIndex


def splice(
    device: Device, ions: Ions, shapes: Shapes, windows: Windows, precursors: TaggedPrecursors,
    rules: SplicingRules, sites: SpliceSites, index: TagIndex, top: int,
) -> Best:  # fmt: skip
    tags = precursors.tag.shape[1]
    ranges = (
        index.first[np.stack([precursors.tag, precursors.tag + 1], axis=2)] * (precursors.tag >= 0)[..., None]
    )
    columns = precursors._asdict() | {
        name: getattr(windows, name)[precursors.window] for name in records.WINDOW.names or ()
    }
    lightest, heaviest = extra_mass_range(rules)
    derived = {"mod_count": len(rules.mod_mass), "lightest_extra": lightest, "heaviest_extra": heaviest}
    shared = (
        records.upload_shapes(device, shapes), device.upload(windows.falloff),
        records.upload_one(device, records.SPLICING_RULES, rules._asdict() | derived),
        *map(device.upload, (rules.codons, rules.intron_points, sites.bases, sites.codes, sites.points)),
        len(sites.bases), device.upload(sites.boundaries), sites.donors, len(sites.boundaries),
        device.upload(sites.separators), len(sites.separators), sites.offset, sites.decoys_per_target,
        device.upload(index.start),
    )  # fmt: skip

    def work(first: int, last: int) -> list[DeviceArray]:
        rows, count = slice(first, last), last - first
        batch = (
            records.upload_ions(device, ions, precursors.query[rows]),
            device.upload(records.packed(records.TAGGED_PRECURSOR, columns, rows)),
            device.upload(ranges[rows], np.int32),
            device.upload(precursors.outside[rows]),
        )
        best = device.allocate((count, top), records.CANDIDATE)
        blocks = records.blocks_of_warps(count)
        device.launch("splice", blocks, records.THREADS, *batch, count, tags, *shared, top, best)
        return [best]

    item_bytes = records.IONS.itemsize + records.TAGGED_PRECURSOR.itemsize + 16 * tags
    item_bytes += top * records.CANDIDATE.itemsize
    return records.best_of(*device.in_batches(len(precursors.query), item_bytes, work))


def example(size: int) -> Example:
    return (*MadeUpIntrons(size, codons=min(100 * size, 20_000)).arguments(), 8), {}
