"""Finds segments to align by seeds: sequence tags from the spectrum, looked up and extended."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Best, Ions, Shapes
from gpusearch.backends.interface.align import Anchors
from gpusearch.backends.interface.extend import SEED_BITS, Effort, extend
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses
from gpusearch.backends.interface.seeds import seeds
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.backends.interface.tag_index import tag_index
from gpusearch.compiled import Array
from gpusearch.database.sequence_tags import BYTES_PER_RESIDUE, TAG_LENGTH
from gpusearch.database.sequences import Chunk
from gpusearch.records import stored_as
from gpusearch.tiers.aligner import Aligner
from gpusearch.tiers.context import SearchContext
from gpusearch.tiers.shortlist import Shortlist

SEEDS, SEGMENTS = 120, 60

_UNSUPPORTED_SITE_POINTS = 16
_EFFORT = Effort(least_flanks=85, drop=64, least_score=64, unseen=_UNSUPPORTED_SITE_POINTS, end_bonus=35)
_SPARE_RESIDUES = 8  # for deletions, and the separators at a segment's ends


Placed = tuple[Anchors, Array]  # anchors, and the database position at which each one's segment starts


@stored_as("SeedTask")
@dataclass(frozen=True, eq=False)
class SeedTask:
    ions: Ions
    shapes: Shapes
    hypotheses: PrecursorHypotheses
    grid: Grid
    changes: Changes
    seeds: Best
    effort: Effort
    flank: int
    bytes_per_residue: int = BYTES_PER_RESIDUE

    def __call__(self, backend: Backend, chunk: Chunk) -> Shortlist:
        index = backend.run(tag_index, backend.run(shuffle, chunk))
        lattice = self.ions, self.shapes, self.hypotheses, self.grid
        best = backend.run(extend, *lattice, self.changes, self.seeds, index, self.effort, SEGMENTS)
        start = np.maximum((best.place >> SEED_BITS) - self.flank, 0)
        return Shortlist.of(best, chunk, index.residues, start, np.zeros_like(start), 2 * self.flank)

    def merge(self, one: Shortlist, other: Shortlist) -> Shortlist:
        return one.merge(other)


def flank_for(max_length: int) -> int:
    """How many residues a segment has on either side of its anchor."""
    return max_length + _SPARE_RESIDUES


def walled(segments: Array) -> Array:
    """Put the separators at which the alignment kernel stops at both ends of each segment."""
    segments[:, :2] = segments[:, -2:] = 0
    return segments


def joined(one: Placed, other: Placed) -> Placed:
    """Return the anchors of both, by hypothesis. One that both hold is listed once."""
    anchors = Anchors(*map(np.concatenate, zip(one[0], other[0], strict=True)))
    position = np.concatenate([one[1], other[1]])
    keys = pd.MultiIndex.from_arrays([anchors.hypothesis, position + anchors.residue, anchors.point])
    kept = np.flatnonzero(~keys.duplicated())
    kept = kept[np.argsort(anchors.hypothesis[kept], kind="stable")]
    return Anchors(*(column[kept] for column in anchors)), position[kept]


def seeded_anchors(search: SearchContext, aligner: Aligner, changes: Changes, most: int) -> Placed:
    """Return the `most` best anchors of each precursor hypothesis."""
    found = search.backend.run(seeds, *aligner.lattice, TAG_LENGTH, _UNSUPPORTED_SITE_POINTS, SEEDS)
    effort = _EFFORT if changes.nonenzymatic_end else _EFFORT._replace(end_bonus=0)
    flank = flank_for(search.space.rules.max_length)
    shortlist = search.runner.run(
        "homology", SeedTask(*aligner.lattice, changes, found, effort, flank), search.decoys_per_target
    )
    filled = shortlist.filled(most)
    hypothesis, point = filled[0].astype(np.int32), shortlist.detail[filled].astype(np.int32)
    return Anchors(
        hypothesis, point, np.full_like(point, flank), walled(shortlist.residues[filled])
    ), shortlist.position[filled]
