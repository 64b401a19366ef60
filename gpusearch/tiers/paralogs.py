"""Whether a spectrum aligns well at more than one place, as it does among paralogs and repeats."""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.sequences import COPY_SHIFT
from gpusearch.tiers.ranking import equal_pairs


def best_elsewhere(spectrum: Array, position: Array, score: Array, chosen: Array, length: Array) -> Array:
    """Return for each chosen anchor the best score of its spectrum at another place in the same copy.

    The first three arrays describe all anchors, sorted by spectrum. `length` is that of each chosen peptide.
    """
    own, other = equal_pairs(spectrum[chosen], spectrum)
    is_same_copy = position[other] >> COPY_SHIFT == position[chosen][own] >> COPY_SHIFT
    is_elsewhere = is_same_copy & (np.abs(position[other] - position[chosen][own]) > length[own])
    best = np.full(len(chosen), -np.inf)
    np.maximum.at(best, own[is_elsewhere], score[other[is_elsewhere]])
    return best
