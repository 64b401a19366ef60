"""Seeded arguments for the kernels that walk on lattices, for their examples and tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.cuda.made_up import MadeUp, pairs_of
from gpusearch.backends.interface.align import Anchors
from gpusearch.backends.interface.lattice import STEP_SHIFT, Changes, Grid, PrecursorHypotheses, to_steps
from gpusearch.backends.interface.seeds import seeds
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.backends.interface.tag_index import tag_index
from gpusearch.chemistry.masses import CODE_MASK, CODES, SAME_MASS_CODE, UNITS_PER_DA, encode, to_units
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import LENGTH_BITS
from gpusearch.database.sequence_tags import TAG_LENGTH, TagIndex
from gpusearch.database.sequences import MARGIN, Chunk

_FLANK = 24


@dataclass(frozen=True)
class MadeUpRelatives(MadeUp):
    """The database holds the queries' peptides, with a tenth of their residues changed."""

    lengths: tuple[int, int] = (6, 12)
    bin_shift: int = 11
    mods_da: tuple[float, ...] = (0.0,)
    steps_per_da: float = 16.0
    terminals_da: tuple[float, ...] = (0.0, 42.011, -17.027)
    residues: int = 1000

    @cached_property
    def grid(self) -> Grid:
        """The last alphabet entry is the first residue with a modification."""
        code = np.unique(SAME_MASS_CODE[encode(self.letters)])
        mass = np.append(self.index.residue_mass[code], self.index.residue_mass[code[0]] + 16 * UNITS_PER_DA)
        step = int((UNITS_PER_DA << STEP_SHIFT) / self.steps_per_da)
        steps, terminal = (
            np.rint(units * ((1 << STEP_SHIFT) / step)).astype(np.int32)
            for units in (mass, to_units(np.array([self.terminals_da, np.minimum(self.terminals_da, 0)])))
        )
        prior = self.random.integers(-60, -35, len(mass), np.int32)
        points = np.where(terminal, -24, 0).astype(np.int32)
        return Grid(
            step, 4 - min(int(terminal.min()), 0), np.append(code, code[0]), steps, prior, terminal, points
        )

    @cached_property
    def hypotheses(self) -> PrecursorHypotheses:
        """There are as many as queries, but the last two belong to the same query."""
        query = np.arange(self.size, dtype=np.int32).clip(0, max(self.size - 2, 0))
        return PrecursorHypotheses(
            query, self.queries.mass[query], self.random.integers(1, 5, self.size, np.int32)
        )

    @property
    def lattice(self) -> tuple[Ions, Shapes, PrecursorHypotheses, Grid]:
        return self.ions, self.shapes, self.hypotheses, self.grid

    @cached_property
    def changes(self) -> Changes:
        random, code = self.random, self.grid.code
        kept = np.full(CODES, -1, np.int32)
        kept[code[:-1]] = np.arange(len(code) - 1)
        kept = kept[SAME_MASS_CODE]
        replace = random.integers(-110, -50, (CODES, len(code)), np.int32)
        replace[kept >= 0, kept[kept >= 0]] = -3
        bonds = random.random((CODES, CODES)) < 0.2
        return Changes(replace, kept, -70, np.array([0, -70, -85], np.int32), bonds, -64)

    @cached_property
    def tags(self) -> TagIndex:
        """The index's residues come first, after the margin."""
        random, known = self.random, self.index.residues & CODE_MASK
        codes = random.choice(encode(self.letters * 8 + "XM*"), len(known) + self.residues + 2 * MARGIN)
        codes[MARGIN:][: len(known)] = np.where(random.random(len(known)) < 0.1, codes[: len(known)], known)
        return CpuBackend().run(
            tag_index,
            CpuBackend().run(shuffle, Chunk(0, codes | (random.random(len(codes)) < 0.1) * np.uint8(CUT), 0)),
        )

    def seeds(self, top: int) -> Best:
        return CpuBackend().run(seeds, *self.lattice, TAG_LENGTH, 16, top)

    def anchors(self, each: int) -> Anchors:
        """Return anchors at true fragmentation sites and termini. One in three is off by one residue."""
        hypothesis = np.repeat(np.arange(self.size, dtype=np.int32), each)
        entries = self.true_entry[self.hypotheses.query[hypothesis]]
        pairs = pairs_of(self.index, hypothesis, entries)
        site = self.random.integers(0, pairs.length + 1)
        prefix = (pairs.masses * (np.arange(pairs.masses.shape[1]) < site[:, None])).sum(axis=1)
        place = MARGIN + (self.index.peptidoforms["span"][entries] >> LENGTH_BITS) + site
        segments = self.tags.residues[place[:, None] + np.arange(-_FLANK, _FLANK)]
        segments[:, :2] = segments[:, -2:] = 0
        point = to_steps(prefix, self.grid) + self.grid.pad
        residue = _FLANK + self.random.choice([-1, 0, 0, 0, 0, 1], len(site))
        return Anchors(hypothesis, point.astype(np.int32), residue.astype(np.int32), segments)
