"""Finds segments to align by seeds: words read off the spectrum, looked up and extended."""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.cpu.align import Anchors
from gpusearch.backends.cpu.extend import SEED_BITS, Effort, extend
from gpusearch.backends.cpu.lattice import Changes, Grid, Readings
from gpusearch.backends.cpu.seeds import seeds
from gpusearch.backends.cpu.shuffle import shuffle
from gpusearch.backends.cpu.words import words
from gpusearch.compiled import Array
from gpusearch.database.sequences import Chunk
from gpusearch.database.words import BYTES_PER_RESIDUE, WORD_LENGTH
from gpusearch.tiers.aligner import Aligner
from gpusearch.tiers.ranking import Search
from gpusearch.tiers.shortlist import Shortlist

SEEDS, SEGMENTS = 120, 60

_UNSEEN_POINTS = 16
_EFFORT = Effort(least_flanks=85, drop=64, least_score=64, unseen=_UNSEEN_POINTS, end_bonus=35)
_SPARE_RESIDUES = 8  # for deletions, and the separators at a segment's ends


@dataclass(frozen=True, eq=False)
class SeedTask:
    ions: Ions
    shapes: Shapes
    readings: Readings
    grid: Grid
    changes: Changes
    seeds: Best
    effort: Effort
    flank: int
    bytes_per_residue: int = BYTES_PER_RESIDUE

    def __call__(self, backend: Backend, chunk: Chunk) -> Shortlist:
        index = backend.run(words, backend.run(shuffle, chunk))
        lattice = self.ions, self.shapes, self.readings, self.grid
        best = backend.run(extend, *lattice, self.changes, self.seeds, index, self.effort, SEGMENTS)
        start = np.maximum((best.place >> SEED_BITS) - self.flank, 0)
        return Shortlist.of(best, chunk, index.residues, start, np.zeros_like(start), 2 * self.flank)

    def merge(self, one: Shortlist, other: Shortlist) -> Shortlist:
        return one.merge(other)


def flank_for(max_length: int) -> int:
    """How many residues a segment has on either side of its anchor."""
    return max_length + _SPARE_RESIDUES


def walled(segments: Array) -> Array:
    """With the separators at which the alignment kernel stops."""
    segments[:, :2] = segments[:, -2:] = 0
    return segments


def seeded_anchors(search: Search, aligner: Aligner, changes: Changes) -> tuple[Anchors, Array]:
    """The anchors, and where in the database each one's segment starts."""
    lattice = aligner.seen.ions, aligner.seen.shapes, aligner.readings, aligner.grid
    found = search.backend.run(seeds, *lattice, WORD_LENGTH, _UNSEEN_POINTS, SEEDS)
    effort = _EFFORT if changes.loose_end else _EFFORT._replace(end_bonus=0)
    flank = flank_for(search.space.rules.max_length)
    shortlist = search.runner.run(
        "homology", SeedTask(*lattice, changes, found, effort, flank), search.decoys
    )
    filled = shortlist.filled()
    reading, point = filled[0].astype(np.int32), shortlist.detail[filled].astype(np.int32)
    return Anchors(
        reading, point, np.full_like(point, flank), walled(shortlist.residues[filled])
    ), shortlist.position[filled]
