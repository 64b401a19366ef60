"""The reads of an assembly with their repeats merged, and the one vote of each spectrum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.reads.readset import ReadSet, best_of_each_spectrum, ranges

SHORTEST_READ = 5


class DistinctReads(NamedTuple):
    reads: ReadSet  # with the mean confidences of their repeats
    quality: Array  # the mean confidence of each
    # For each read as it was given: its spectrum, and its index in `reads`.
    spectrum: Array
    candidate: Array

    def votes(self, score: Array) -> Array:
        """Return how many spectra vote for each read. Each votes for its best-scoring candidate."""
        best = np.unique(best_of_each_spectrum(self.spectrum, score[self.candidate]))
        return np.bincount(self.candidate[best], minlength=len(self.reads))

    def weights(self, votes: Array) -> Array:
        """Repeated spectra repeat their errors, so n votes weigh only 1 + ln n times the read's quality."""
        return np.asarray((votes > 0) * (1 + np.log(np.maximum(votes, 1))) * self.quality)


def merge_repeats(reads: ReadSet) -> DistinctReads:
    """Merge identical reads, and return them in an order that depends on their content alone."""
    order = np.argsort(reads.content_hashes(), kind="stable")
    reads = reads.take(order[reads.lengths[order] >= SHORTEST_READ])
    which = reads.sequence_numbers()
    distinct = reads.take(np.unique(which, return_index=True)[1])
    residue = ranges(distinct.offsets[which], reads.lengths)[1]
    confidence = np.bincount(residue, reads.confidence) / np.repeat(np.bincount(which), distinct.lengths)
    quality = np.add.reduceat(confidence, distinct.offsets[:-1]) / distinct.lengths
    return DistinctReads(
        replace(distinct, confidence=confidence.astype(np.float32)), quality, reads.spectrum, which
    )
