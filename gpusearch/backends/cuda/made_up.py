"""Seeded arguments for the search kernels, for their examples and tests. Nothing here was measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusearch.backends.arrays import (
    ERROR_STEPS,
    HEAVIEST_WEIGHT,
    IONS_PER_SIDE,
    SPREAD_SHIFT,
    SPREADS_PER_CHARGE,
    Forest,
    Ions,
    Pairs,
    Queries,
    Shapes,
    Windows,
)
from gpusearch.chemistry.masses import (
    CODE_MASK,
    RESIDUE_MASS,
    STANDARD_RESIDUES,
    UNITS_PER_DA,
    by_code,
    encode,
    to_units,
)
from gpusearch.compiled import Array
from gpusearch.database.digestion import (
    COST_SHIFT,
    INDEX_SHIFT,
    LENGTH_BITS,
    LENGTH_MASK,
    MOD_BITS,
    MOD_MASK,
    PEPTIDOFORM,
    SLOT_BITS,
    PeptideIndex,
)
from gpusearch.spectra.preprocess import SCORED_PEAKS

_MODS_PER_PEPTIDOFORM = 2


@dataclass(frozen=True)
class MadeUp:
    """An index of random peptidoforms, and `size` simulated queries, each with the ions of one and noise."""

    size: int
    seed: int = 0
    peptidoforms: int = 600
    lengths: tuple[int, int] = (5, 24)
    bin_shift: int = 8
    window_da: float = 0.4  # to either side
    letters: str = STANDARD_RESIDUES
    mods_da: tuple[float, ...] = (15.995, 79.966, -17.027)

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @cached_property
    def shapes(self) -> Shapes:
        sd = np.tile(np.linspace(0.6, 2.5, SPREADS_PER_CHARGE), 3) * (1 << self.bin_shift)
        sd *= np.repeat([1, 2, 3], SPREADS_PER_CHARGE)
        weight, steps = np.ogrid[: HEAVIEST_WEIGHT + 1, :ERROR_STEPS]
        bump = (110 * (weight + 10) // (HEAVIEST_WEIGHT + 10) - steps).clip(0).astype(np.uint8)
        reach, sharpness = (5 * sd).astype(np.int32), np.ceil(8 * UNITS_PER_DA / sd).astype(np.int32)
        return Shapes(reach, sharpness, (90 - 10 * np.log(sd)).astype(np.int32), bump, self.bin_shift, -18)

    @cached_property
    def index(self) -> PeptideIndex:
        random, (shortest, longest) = self.random, self.lengths
        half = random.choice(encode(self.letters), self.peptidoforms // 4 + longest)
        # Peptides occur twice, and residues carry flags.
        residues = np.tile(half, 2) | random.integers(0, 2, 2 * len(half), np.uint8) << 7
        start = random.integers(0, len(residues) - longest, self.peptidoforms)
        length = random.integers(shortest, longest + 1, self.peptidoforms)
        sites = np.sort(random.integers(0, length, (_MODS_PER_PEPTIDOFORM, self.peptidoforms)), axis=0)
        numbers = random.integers(1, len(self.mods_da) + 1, sites.shape)
        slots = (sites << MOD_BITS | numbers) << SLOT_BITS * np.arange(_MODS_PER_PEPTIDOFORM)[:, None]
        slots *= np.arange(_MODS_PER_PEPTIDOFORM)[:, None] < random.integers(
            -1, _MODS_PER_PEPTIDOFORM + 1, self.peptidoforms
        )
        peptidoforms = np.zeros(self.peptidoforms, PEPTIDOFORM)
        peptidoforms["span"] = start << LENGTH_BITS | length
        peptidoforms["marks"] = (
            slots.sum(axis=0) | random.choice([0, 0, 24, 255], self.peptidoforms) << COST_SHIFT
        )
        masses = to_units(by_code(RESIDUE_MASS)), to_units(np.array([0, *self.mods_da]))
        index = PeptideIndex(residues, *masses, peptidoforms, np.zeros(0))
        peptidoforms["mass"] = pairs_of(
            index, np.zeros(self.peptidoforms), np.arange(self.peptidoforms)
        ).masses.sum(axis=1)
        peptidoforms = peptidoforms[np.argsort(peptidoforms["mass"] >> INDEX_SHIFT, kind="stable")]
        peptidoforms = peptidoforms[peptidoforms["mass"] > 0]
        first = np.append(0, np.cumsum(np.bincount(peptidoforms["mass"] >> INDEX_SHIFT))).astype(np.int32)
        return index._replace(peptidoforms=peptidoforms, first=first)

    @cached_property
    def true_entry(self) -> Array:
        """The entry of the index that each query was simulated from."""
        return self.random.integers(0, len(self.index.peptidoforms), self.size)

    @cached_property
    def queries(self) -> Queries:
        mass = self.index.peptidoforms["mass"][self.true_entry] + self.random.integers(
            -300, 300, self.size, np.int32
        )
        return Queries(
            np.arange(self.size, dtype=np.int32), self.random.integers(1, 5, self.size, np.int32), mass
        )

    @cached_property
    def ions(self) -> Ions:
        random, shape = self.random, (self.size, 2, IONS_PER_SIDE)
        prefixes = pairs_of(self.index, np.arange(self.size), self.true_entry).masses.cumsum(axis=1)
        true = np.stack([prefixes, prefixes[:, -1:] - prefixes], axis=1)
        true = np.take_along_axis(true, random.integers(0, true.shape[2], shape), axis=2)
        true += random.integers(-3 << self.bin_shift, 3 << self.bin_shift, shape)
        noise = random.random(shape) * prefixes[:, -1:, None]
        mass = np.where(random.random(shape) < 0.3, true, noise).clip(40 * UNITS_PER_DA).astype(np.int32)
        count = random.integers(0, 3 * IONS_PER_SIDE // 2, shape[:2], np.int32).clip(0, IONS_PER_SIDE)
        filled = np.arange(IONS_PER_SIDE) < count[..., None]
        mass = np.sort(np.where(filled, mass, np.iinfo(np.int32).max), axis=2)
        weight = (random.random(shape) ** 2 * (HEAVIEST_WEIGHT + 1)).astype(np.int32) * filled
        spread = np.minimum(mass >> SPREAD_SHIFT, SPREADS_PER_CHARGE - 1)
        spread += SPREADS_PER_CHARGE * random.integers(0, 3, shape, np.int32)
        place = np.argsort(np.argsort(-weight, axis=2, kind="stable"), axis=2)
        small = weight, spread, random.integers(0, SCORED_PEAKS, shape), place
        return Ions(count, mass * filled, *((column * filled).astype(np.uint8) for column in small))

    @cached_property
    def windows(self) -> Windows:
        """Each query has one to three adjacent precursor windows."""
        counts, reach = self.random.integers(1, 4, self.size), int(self.window_da * UNITS_PER_DA)
        offsets = np.append(0, np.cumsum(counts))
        nth = np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts)
        centre = np.repeat(self.queries.mass, counts) + nth * (2 * reach + 1)
        sharpness = self.random.integers(1, 2000, len(nth))
        columns = offsets, (centre - reach).clip(0), centre + reach, centre, sharpness, -20 * nth
        return Windows(*(column.astype(np.int32) for column in (*columns, np.arange(ERROR_STEPS))))

    def pairs(self, each: int) -> Pairs:
        """For each query, its own peptidoform and others of like mass."""
        apart = self.random.integers(-40, 40, (self.size, each)) * (np.arange(each) > 0)
        entries = (self.true_entry[:, None] + apart).clip(0, len(self.index.peptidoforms) - 1)
        return pairs_of(self.index, np.repeat(np.arange(self.size), each), entries.ravel())

    def forest(self, features: int, outputs: int, trees: int = 24, depth: int = 6) -> Forest:
        """Return random trees, with thresholds of every magnitude."""
        random, shape = self.random, (trees, (1 << depth) - 1)
        threshold = np.exp(random.uniform(-1, 7, shape)) * random.choice([-1, 1, 1], shape)
        leaves = random.integers(-300, 400, (trees, 1 << depth, outputs), np.int16)
        return Forest(random.integers(0, features, shape, np.uint8), threshold.astype(np.int32), leaves)


def pairs_of(index: PeptideIndex, query: Array, entries: Array) -> Pairs:
    peptidoforms = index.peptidoforms[entries]
    length = peptidoforms["span"] & LENGTH_MASK
    column = np.arange(length.max(initial=1))
    codes = index.residues.take((peptidoforms["span"] >> LENGTH_BITS)[:, None] + column, mode="clip")
    codes = (codes & CODE_MASK) * (column < length[:, None])
    masses = index.residue_mass[codes]
    for slot in range(_MODS_PER_PEPTIDOFORM):
        marks = peptidoforms["marks"] >> slot * SLOT_BITS
        masses[np.arange(len(peptidoforms)), marks >> MOD_BITS & LENGTH_MASK] += index.mod_mass[
            marks & MOD_MASK
        ]
    return Pairs(query.astype(np.int32), length, codes, masses)
