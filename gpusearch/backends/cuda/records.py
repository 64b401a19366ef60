"""The search kernels' arrays as the C structs that a device reads: one copy each, and few arguments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusearch.backends.arrays import (
    ERROR_STEPS,
    HEAVIEST_WEIGHT,
    IONS_PER_SIDE,
    SPREADS_PER_CHARGE,
    Best,
    Forest,
    Ions,
    Shapes,
    Windows,
)
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.interface.seeds import LETTER_BITS
from gpusearch.chemistry.masses import CODES
from gpusearch.compiled import Array
from gpusearch.database.digestion import INDEX_SHIFT, MOD_MASK, PEPTIDOFORM, TERMINI, PeptideIndex
from gpusearch.spectra.preprocess import SCORED_PEAKS

WARP = 32
WARPS = 4  # in a block whose warps each take one item
THREADS = WARPS * WARP
TILE = 32  # the places of a chunk that one thread takes


def _struct(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


_SIDES, _SPREADS = (2, IONS_PER_SIDE), 3 * SPREADS_PER_CHARGE
PEAKS = _struct(
    count="i4", mz=("i4", SCORED_PEAKS), height=("i2", SCORED_PEAKS), isotope=("i2", SCORED_PEAKS),
    rank=("u1", SCORED_PEAKS), charge=("u1", SCORED_PEAKS),
)  # fmt: skip
IONS = _struct(
    count=("i4", 2), mass=("i4", _SIDES), weight=("u1", _SIDES), spread=("u1", _SIDES),
    peak_rank=("u1", _SIDES), place=("u1", _SIDES),
)  # fmt: skip
SHAPES = _struct(
    bin_shift="i4", miss="i4", widest="i4", reach=("i4", _SPREADS), sharpness=("i4", _SPREADS),
    bonus=("i4", _SPREADS), bump=("u1", (HEAVIEST_WEIGHT + 1, ERROR_STEPS)),
)  # fmt: skip
ION_TYPE = _struct(side="i4", charge="i4", offset="i4")
WINDOW = _struct(low="i4", high="i4", centre="i4", sharpness="i4", prior="i4")
SPLIT = _struct(threshold="i4", feature="i4")
MASSES = _struct(residue=("i4", CODES), mod=("i4", MOD_MASK + 1))
RULES = _struct(
    residue_mass=("i4", CODES), mod_mass=("i4", MOD_MASK + 1), fitting=("i4", (len(TERMINI), CODES)),
    forced="i4", max_mods="i4", min_length="i4", max_length="i4", missed_cleavages="i4",
    nonenzymatic_ends="i4", nonenzymatic_end_cost="i4",
)  # fmt: skip
CANDIDATE = _struct(key="i8", place="i8", detail="i8", score="i4", is_repeat="i4")
_LETTERS, _TERMINALS = 1 << LETTER_BITS, (2, MOD_MASK + 1)
GRID = _struct(
    step="i4", pad="i4", letters="i4", terminals="i4", shortest="i4", longest="i4", farthest_terminal="i4",
    steps=("i4", _LETTERS), prior=("i4", _LETTERS), code=("u1", _LETTERS), terminal=("i4", _TERMINALS),
    terminal_points=("i4", _TERMINALS),
)  # fmt: skip
CHANGES = _struct(
    insert="i4", nonenzymatic_end="i4", skip=("i4", 3), kept=("i4", CODES), replace=("i4", (CODES, _LETTERS)),
    bonds=("u1", (CODES, CODES)),
)  # fmt: skip
HYPOTHESIS = _struct(first_point="i8", size="i4", query="i4", mass="i4", slack="i4")
ANCHOR = _struct(hypothesis="i4", point="i4", residue="i4")
ENDING = _struct(score="i4", link="u2", length="u1", terminal="u1")
TAGGED_PRECURSOR = _struct(
    mass="i4", slack="i4", least_anchor="i4", least_score="i4", low="i4", high="i4", centre="i4",
    sharpness="i4", prior="i4",
)  # fmt: skip
SPLICING_RULES = _struct(
    residue_mass=("i4", CODES), terminal_mass=("i4", (2, CODES)), mod_mass=("i4", MOD_MASK + 1),
    fitting=("i4", (3, CODES)), cuts=("u1", (2, CODES, CODES)), ends=("u1", (2, CODES, CODES)),
    lightest_extra="i4", heaviest_extra="i4", shortest_intron="i4", longest_intron="i4", max_mods="i4",
    min_length="i4", max_length="i4", missed_cleavages="i4", nonenzymatic_ends="i4",
    nonenzymatic_end_cost="i4", mod_count="i4",
)  # fmt: skip
STRUCTS = {
    "Peaks": PEAKS,
    "Ions": IONS,
    "Shapes": SHAPES,
    "IonType": ION_TYPE,
    "Window": WINDOW,
    "Split": SPLIT,
    "Masses": MASSES,
    "PackedPeptidoform": PEPTIDOFORM,
    "DigestionRules": RULES,
    "Candidate": CANDIDATE,
    "Grid": GRID,
    "Changes": CHANGES,
    "Hypothesis": HYPOTHESIS,
    "Anchor": ANCHOR,
    "Ending": ENDING,
    "TaggedPrecursor": TAGGED_PRECURSOR,
    "SplicingRules": SPLICING_RULES,
}


def packed(struct: np.dtype[Any], columns: Mapping[str, Any], rows: slice | Array) -> Array:
    """One struct for each of these rows, from the columns that its fields name."""
    names = struct.names or ()
    records = np.zeros(len(columns[names[0]][rows]), struct)
    for name in names:
        records[name] = columns[name][rows]
    return records


def unpacked(records: Array, names: tuple[str, ...]) -> list[Array]:
    return [np.ascontiguousarray(records[name]) for name in names]


def best_of(candidates: Array) -> Best:
    return Best(*unpacked(candidates, Best._fields))


def blocks_of_warps(items: int) -> int:
    return -(-items // WARPS)


def blocks_of_tiles(places: int) -> int:
    return -(-places // (TILE * THREADS))


def firsts(counts: Array) -> Array:
    """Where each bin of an index starts; the last is the count of all."""
    first = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=first[1:])
    return first


def bins_of(first: Array) -> Array:
    """The bin of each entry of an index."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def upload_ions(device: Device, ions: Ions, queries: slice | Array) -> DeviceArray:
    return device.upload(packed(IONS, ions._asdict(), queries))


def upload_one(device: Device, struct: np.dtype[Any], values: Mapping[str, Any]) -> DeviceArray:
    """Upload one struct. An array may be smaller than its field."""
    record = np.zeros(1, struct)
    for name in struct.names or ():
        corner = tuple(slice(size) for size in (1, *np.shape(values[name])))
        record[name][corner] = values[name]
    return device.upload(record)


def upload_shapes(device: Device, shapes: Shapes) -> DeviceArray:
    return upload_one(device, SHAPES, shapes._asdict() | {"widest": shapes.reach.max()})


def upload_windows(device: Device, windows: Windows, first: int, last: int) -> tuple[DeviceArray, ...]:
    """Upload the windows of the queries `first:last`. Return their offsets, from 0, and the windows."""
    offsets = windows.offsets[first : last + 1]
    records = packed(WINDOW, windows._asdict(), slice(offsets[0], offsets[-1]))
    return device.upload(offsets - offsets[0], np.int32), device.upload(records)


def upload_splits(device: Device, forest: Forest) -> tuple[DeviceArray, int, int]:
    """Upload the trees' splits. Return them, the number of trees, and the number of nodes in each."""
    splits = np.zeros(forest.feature.shape, SPLIT)
    splits["threshold"], splits["feature"] = forest.threshold, forest.feature
    return device.upload(splits), len(splits), splits.shape[1]


def upload_index(device: Device, index: PeptideIndex) -> tuple[DeviceArray, ...]:
    """Upload the peptidoforms, residues and masses of an index."""
    masses = upload_one(device, MASSES, {"residue": index.residue_mass, "mod": index.mod_mass})
    return device.upload(index.peptidoforms), device.upload(index.residues), masses


def peptidoform_ranges(index: PeptideIndex, low: Array, high: Array) -> Array:
    """Return the first and the end entry of the index for each range of masses, as int32 [range, 2]."""
    bins = np.stack([low >> INDEX_SHIFT, (high >> INDEX_SHIFT) + 1], axis=1)
    return np.asarray(index.first[np.clip(bins, 0, len(index.first) - 1)])
