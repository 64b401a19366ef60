"""Indexes a chunk by its words of four residues."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, CODES, SAME_MASS_CODE, STANDARD_RESIDUES, encode
from gpusearch.compiled import Array, hot
from gpusearch.database.sequences import Chunk

WORD_LENGTH = 4
BYTES_PER_RESIDUE = 7

_DISTINCT = np.unique(SAME_MASS_CODE[encode(STANDARD_RESIDUES)])
BASE = len(_DISTINCT) + 1
# A code's digit in a word's number; 0 for separators and rare residues, which no seed holds.
DIGIT = np.zeros(CODES, np.uint8)
DIGIT[_DISTINCT] = np.arange(1, BASE)
DIGIT = DIGIT[SAME_MASS_CODE]


class WordIndex(NamedTuple):
    residues: Array  # the chunk's
    first: Array  # int32 by word number; the last is the count
    start: Array  # int32, ascending within a word
    flanks: Array  # uint16: the code before the word · CODES + the code after it


def index_words(chunk: Chunk) -> WordIndex:
    """The words that start in the chunk, in the targets and in each copy of decoys."""
    residues, count = chunk.residues(), len(chunk.owned) * (chunk.decoys + 1)
    index = WordIndex(
        residues,
        np.zeros(BASE**WORD_LENGTH + 1, np.int32),
        np.empty(count, np.int32),
        np.empty(count, np.uint16),
    )
    _fill(index, len(chunk.targets), chunk.owned.start, chunk.owned.stop)
    return index


@hot
def _fill(index: WordIndex, stride: int, begin: int, end: int) -> None:
    """A counting sort: one sweep counts, and a second, from the back, fills."""
    residues, first, top = index.residues, index.first, np.uint64(BASE ** (WORD_LENGTH - 1))
    for is_filling in (False, True):
        for copy in range(len(residues) - stride, -1, -stride):
            word = np.uint64(0)
            for at in range(copy + end + WORD_LENGTH - 2, copy + begin - 1, -1):
                word = word // np.uint64(BASE) + top * DIGIT[np.uint64(residues[np.uint64(at)] & CODE_MASK)]
                if at >= copy + end:
                    continue
                if is_filling:
                    first[word] -= 1
                    entry = np.uint64(first[word])
                    index.start[entry] = at
                    before, after = residues[np.uint64(at - 1)], residues[np.uint64(at + WORD_LENGTH)]
                    index.flanks[entry] = (before & CODE_MASK) * CODES + (after & CODE_MASK)
                else:
                    first[word] += 1
        if not is_filling:
            for number in range(1, len(first)):
                first[number] += first[number - 1]
