"""The enzyme's specificity, learned from the terminal residues of the reads."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.block_align import AS_READ, START, BlockAlignments
from gpusearch.backends.interface.seed_reads import SEPARATOR
from gpusearch.compiled import Array
from gpusearch.reads.readset import ReadSet
from gpusearch.reads.scoring import FREQUENCY, UNITS_PER_BIT, to_score

_PRIOR_READS = 30  # a pseudocount: with fewer reads, little specificity is learned
_UNSPECIFIC = 0.2  # the share of ends that are nonenzymatic, or where the database differs
_PROTEIN_END_BITS = 2.0  # the score of a match that ends at a protein's terminus
_SITE_BITS = 1.5  # a residue with this score marks a cleavage site


class Flanks(NamedTuple):
    """Scores for the database residues on either side of a match, indexed by residue code.

    A peptide starts where another one ended. So the residue before it is distributed like the reads' last
    residues, and the residue after it like their first.
    """

    before: Array
    after: Array

    @classmethod
    def of(cls, reads: ReadSet) -> "Flanks":
        """Each sequence counts once, since its repeats say nothing more about the enzyme."""
        distinct = {reads.codes[start:end].tobytes() for start, end in pairwise(reads.offsets.tolist())}
        ends = np.array([(sequence[-1], sequence[0]) for sequence in distinct], np.int64).reshape(-1, 2)
        return cls(_scores(ends[:, 0]), _scores(ends[:, 1]))

    def sites(self, codes: Array) -> Array:
        """Return the position of the residue after each likely cleavage site, and each protein's ends."""
        is_cut = np.maximum(self.before[codes[:-1]], self.after[codes[1:]]) > _SITE_BITS * UNITS_PER_BIT
        return np.flatnonzero(is_cut & ((codes[:-1] != SEPARATOR) | (codes[1:] != SEPARATOR))) + 1

    def score(self, codes: Array, found: BlockAlignments) -> Array:
        """Return the summed score of the two flanking residues of each traced alignment."""
        first = found.offsets[:-1]
        steps = np.flatnonzero(found.step != START)
        opening = np.append(steps, 0)[np.searchsorted(steps, first)]
        start = found.end[opening] - np.where(found.step[opening] == AS_READ, 1, found.step[opening] & 15)
        end = np.maximum.reduceat(found.end, first)
        return np.asarray(self.before[codes[start - 1]] + self.after[codes[end]])


def _scores(codes: Array) -> Array:
    counts = np.bincount(codes, minlength=len(FREQUENCY))[:-1]
    odds = (counts / FREQUENCY[:-1] + _PRIOR_READS) / (counts.sum() + _PRIOR_READS)
    bits = np.log2(_UNSPECIFIC + (1 - _UNSPECIFIC) * odds)
    return to_score(np.append(bits, [0.0, _PROTEIN_END_BITS]))
