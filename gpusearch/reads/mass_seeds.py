"""Seeds by mass, for reads whose errors have left them no k-mer in common with their homologue.

A sequencing error keeps the mass of its block. So from the enzyme's cleavage site up to the first mutation, a
read and its homologue reach the same masses wherever a block ends.
"""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends.interface.block_align import ReadPlacements
from gpusearch.compiled import Array
from gpusearch.reads.readset import UNKNOWN, ReadSet, ResidueType, ranges
from gpusearch.reads.text import ProteinText

_LENGTHS = np.arange(2, 21)  # the residues from a site whose summed masses are indexed
_IMPASSABLE_DA = 1e4  # the mass of an unknown residue, or of a protein's end
_FORWARD, _BACKWARD = 1, -1
_SCRAMBLE = 0x9E3779B1
_LEAST_SHARED = 2


@dataclass(frozen=True, eq=False)
class MassSeeds:
    """The masses that are reached from each of some cleavage sites, towards either terminus."""

    text: ProteinText
    sites: Array  # the position of the residue after each
    ladders: dict[int, tuple[Array, Array]]  # by direction: the masses, ascending, and the site of each

    @classmethod
    def index(cls, text: ProteinText, sites: Array, alphabet: list[ResidueType]) -> "MassSeeds":
        residue_da = np.append([residue.mass_da for residue in alphabet[:UNKNOWN]], 2 * [_IMPASSABLE_DA])
        ladders = {}
        for direction in (_FORWARD, _BACKWARD):
            steps = direction * np.arange(_LENGTHS[-1]) - (direction == _BACKWARD)
            masses_da = np.cumsum(residue_da[text.codes[sites[:, None] + steps]], axis=1)[:, _LENGTHS - 1]
            order = np.argsort(masses_da, axis=None)
            ladders[direction] = masses_da.ravel()[order], order // len(_LENGTHS)
        return cls(text, sites, ladders)

    def placements(self, reads: ReadSet, tolerance_da: float, count: int) -> ReadPlacements:
        """Place each read's start, and then its end, at the `count` sites that share most of its masses."""
        # A hash breaks ties, since the order of the sites would favour the targets.
        tie_break = (self.sites * _SCRAMBLE & 0xFFFFFFFF) / 2**32
        read, diagonal = [], []
        for n, residues_da in enumerate(np.split(reads.masses_da, reads.offsets[1:-1])):
            for direction, (masses_da, site) in self.ladders.items():
                reached_da = np.cumsum(residues_da[::direction])
                low, high = (np.searchsorted(masses_da, reached_da + side * tolerance_da) for side in (-1, 1))
                shared = np.bincount(site[ranges(low, high - low)[1]])
                best = np.flatnonzero(shared >= _LEAST_SHARED)
                best = best[np.argsort(-shared[best] - tie_break[best])[:count]]
                read.append(np.full(len(best), n))
                diagonal.append(self.sites[best] - (direction == _BACKWARD) * len(residues_da))
        placed = np.concatenate(read)
        return self.text.pairs(placed, np.concatenate(diagonal), reads.lengths[placed])
