"""The enzyme, as the reads themselves show it."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.block_align import AS_READ, START, BlockAlignments
from gpusearch.compiled import Array
from gpusearch.reads.readset import ReadSet
from gpusearch.reads.scoring import FREQUENCY, to_score

_PRIOR_READS = 30
_UNSPECIFIC = 0.2  # ends that the enzyme did not make, or where the database differs
_PROTEIN_END_BITS = 2.0


class Flanks(NamedTuple):
    """Scores for the letters on either side of a match. A peptide starts where another one ended, so the
    letter before it is drawn like the reads' last letters, and the one after it like their first."""

    before: Array
    after: Array

    @classmethod
    def of(cls, reads: ReadSet) -> "Flanks":
        return cls(_scores(reads.codes[reads.offsets[1:] - 1]), _scores(reads.codes[reads.offsets[:-1]]))

    def score(self, letters: Array, found: BlockAlignments) -> Array:
        """For each of some traced alignments."""
        first = found.offsets[:-1]
        steps = np.flatnonzero(found.step != START)
        opening = np.append(steps, 0)[np.searchsorted(steps, first)]
        start = found.end[opening] - np.where(found.step[opening] == AS_READ, 1, found.step[opening] & 15)
        end = np.maximum.reduceat(found.end, first)
        return np.asarray(self.before[letters[start - 1]] + self.after[letters[end]])


def _scores(letters: Array) -> Array:
    counts = np.bincount(letters, minlength=len(FREQUENCY))[:-1]
    odds = (counts / FREQUENCY[:-1] + _PRIOR_READS) / (counts.sum() + _PRIOR_READS)
    bits = np.log2(_UNSPECIFIC + (1 - _UNSPECIFIC) * odds)
    return to_score(np.append(bits, [0.0, _PROTEIN_END_BITS]))
