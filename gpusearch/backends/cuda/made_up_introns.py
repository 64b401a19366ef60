"""Seeded arguments for the `splice` kernel, for its example and tests. Nothing here was measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusearch.backends.arrays import Ions, Shapes, Windows
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.twins import cpu_twin
from gpusearch.backends.interface.splice import (
    INTRON_STEP_SHIFT,
    NO_SITE,
    SpliceSites,
    SplicingRules,
    TaggedPrecursors,
    reading_frames,
)
from gpusearch.chemistry.masses import CODES, RESIDUE_MASS, UNITS_PER_DA, by_code, encode, to_units
from gpusearch.database.sequence_tags import TAG_LENGTH, TagIndex, tag_numbers
from gpusearch.database.strands import BASE_MASK, TABLE_SHIFT

_SHORTEST_INTRON, _LONGEST_INTRON, _MAX_LENGTH, _TAGS = 5, 90, 12, 3
_MODS_DA = (0, 15.995, -17.027, 42.011)


@dataclass(frozen=True)
class MadeUpIntrons:
    """Random bases, codes, rules and splice sites. Precursor windows are wide, so that many partners fit."""

    size: int
    seed: int = 0
    codons: int = 400  # that the chunk owns in each frame
    decoys_per_target: int = 2
    nonenzymatic_ends: int = 1
    max_mods: int = 2

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @property
    def margin(self) -> int:
        return (self.decoys_per_target + 1) * _LONGEST_INTRON + 9 * _MAX_LENGTH

    @cached_property
    def rules(self) -> SplicingRules:
        random = self.random
        codons = random.choice(encode("GASPVKMIL" * 4 + "*X"), (3, 1 << 3 * TABLE_SHIFT))
        codons[0] = 0
        mod_bits = 2 << np.arange(len(_MODS_DA) - 1)
        return SplicingRules(
            to_units(by_code(RESIDUE_MASS)), to_units(random.choice([0, 0, 0, 28.031], (2, CODES))),
            to_units(np.array(_MODS_DA)), ((random.random((3, CODES, 3)) < 0.15) @ mod_bits).astype(np.int32),
            (random.random((2, CODES, CODES)) < 0.15).astype(np.uint8),
            (random.random((2, CODES, CODES)) < 0.6).astype(np.uint8), codons,
            random.integers(-150, -50, (_LONGEST_INTRON >> INTRON_STEP_SHIFT) + 1, np.int32),
            _SHORTEST_INTRON, _LONGEST_INTRON, self.max_mods, 6, _MAX_LENGTH, 2, self.nonenzymatic_ends, 64,
        )  # fmt: skip

    @cached_property
    def sites(self) -> SpliceSites:
        random, count = self.random, 3 * self.codons + 2 * self.margin
        bases = (1 << random.integers(0, 4, count) | random.integers(1, 3, count) << TABLE_SHIFT).astype(
            np.uint8
        )
        bases *= random.random(count) > 0.004
        first, second, third = (np.roll(bases, -nth).astype(np.int64) & BASE_MASK for nth in range(3))
        codes = self.rules.codons[
            bases >> TABLE_SHIFT, (first << TABLE_SHIFT | second) << TABLE_SHIFT | third
        ]
        codes *= (second > 0) & (third > 0)
        points = np.where(random.random((2, count)) < 0.2, random.integers(0, 100, (2, count)), NO_SITE)
        return SpliceSites.of(bases, codes, points.astype(np.int8), 1 << 33, self.decoys_per_target)

    def arguments(
        self,
    ) -> tuple[Ions, Shapes, Windows, TaggedPrecursors, SplicingRules, SpliceSites, TagIndex]:
        spectra = MadeUp(
            self.size, self.seed, lengths=(9, _MAX_LENGTH), bin_shift=13, window_da=20, letters="GASPVK"
        )
        random, sites, shape = self.random, self.sites, (self.size, _TAGS)
        start = random.integers(self.margin, len(sites.bases) - self.margin, shape)
        codes = sites.codes[start[..., None] + 3 * np.arange(-2, TAG_LENGTH + 2)]
        flanks = self.rules.residue_mass[np.stack([codes[..., 1::-1], codes[..., -2:]], axis=2)]
        outside = (flanks * (np.arange(2) < random.integers(0, 3, (*shape, 2, 1)))).sum(axis=3)
        outside += random.choice(self.rules.mod_mass, outside.shape) + random.integers(
            -900, 900, outside.shape
        )
        window = spectra.windows.offsets[:-1]
        columns = (
            np.arange(self.size), window, spectra.windows.centre[window],
            np.full(self.size, UNITS_PER_DA // 80),
            random.integers(-140, -60, self.size), random.integers(-600, -200, self.size),
            np.where(random.random(shape) < 0.9, tag_numbers(codes[..., 2:-2]), -1), outside,
        )  # fmt: skip
        precursors = TaggedPrecursors(*(np.asarray(column, np.int32) for column in columns))
        index = cpu_twin("tag_index")(reading_frames(sites, self.margin))
        return spectra.ions, spectra.shapes, spectra.windows, precursors, self.rules, sites, index
